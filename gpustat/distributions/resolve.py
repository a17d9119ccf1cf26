"""From what a user writes after --alt to a distribution."""

import hashlib
import inspect
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import HOST, Floats
from gpustat.distributions.curves import from_curve, is_curve
from gpustat.distributions.distribution import Distribution, Sampler, digest, member
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.hazards import CumulativeHazard
from gpustat.distributions.resampling import BOOTSTRAP, Resampler, is_resampler
from gpustat.distributions.transform import Transform, interpolate, table_hazards, tabulate
from gpustat.errors import GpustatError, mistyped, unknown

MAX_SHAPE = 1e6
# In these, textbooks call the parameter the shape, so weibull:shape=2 is weibull:theta=2.
THETA_IS_THE_SHAPE = ("weibull", "gamma", "invgamma")


class ScipyDistribution(Protocol):
    """A distribution of scipy.stats with its parameters set, such as `scipy.stats.gamma(2)`."""

    def support(self) -> Any: ...


# The text is that of the command line, as in "weibull:2".
DistributionSpec: TypeAlias = str | ScipyDistribution | Sampler | Callable[..., Any]
Null: TypeAlias = Distribution | Resampler
T = TypeVar("T", Distribution, Null)


def resolve_distributions(alt: Any, folder: Path = Path()) -> list[Distribution]:
    """The distributions that the user's `alt` asks for. Files are looked for in `folder`."""
    return _each_labelled(alt, folder, "alt", resolve_distribution)


def resolve_nulls(null: Any, folder: Path = Path()) -> Sequence[Null | None]:
    """The nulls that the user's `null` asks for. None stands for the default, which rows do not name."""
    return [None] if null is None else _each_labelled(null, folder, "null", _resolve)


def _each_labelled(specs: Any, folder: Path, option: str, resolve: Callable[[Any, Path], T]) -> list[T]:
    """Resolves each of the user's distributions once, and gives each a label of its own."""
    by_label: dict[str, T] = {}
    for spec in parsing.specifications(specs, folder):
        found = resolve(spec, folder)
        label, copy = found.label, 1
        while not isinstance(spec, str) and by_label.get(label, found) != found:  # two lambdas, say
            copy += 1
            label = f"{found.label} ({copy})"
        by_label[label] = found if label == found.label else replace(found, label=label)
    if not by_label:
        raise GpustatError(f"{option} is empty: give at least one, as in weibull:2.")
    return list(by_label.values())


def resolve_distribution(spec: Any, folder: Path = Path()) -> Distribution:
    found = _resolve(spec, folder)
    if isinstance(found, Resampler):
        raise GpustatError(f"{found.label} is a resampler, so it can only be the null of a power.")
    return found


def _resolve(spec: Any, folder: Path) -> Null:
    if isinstance(spec, str):
        spec = spec.strip()
        if reference := usercode.Reference.parse(spec, folder):
            return _from_file(reference, spec)
        if spec.lower() == BOOTSTRAP.label:
            return BOOTSTRAP
        if spec.lower().startswith("scipy:"):
            family, values = scipy_family(spec)
            with usercode.running(spec):
                scipy_distribution = family(**values)
            return _labelled(_from_scipy(scipy_distribution), spec, f"scipy:{family.name}", values)
        return _named(spec)
    if is_scipy_distribution(spec):
        return _from_scipy(spec)
    if is_resampler(spec):
        return Resampler(spec, _name_of(spec))
    if callable(spec):
        if is_curve(spec):
            return from_curve(spec, _name_of(spec))
        return _from_sampler(spec, getattr(spec, "__name__", "sampler"))
    raise GpustatError(
        "a distribution must be text such as weibull:2, a scipy.stats distribution, a density or a sampler, "
        f"not {spec!r}."
    )


def _name_of(function: Callable[..., Any]) -> str:
    if not isinstance(function, partial):
        return str(getattr(function, "__name__", "curve"))
    values = ",".join(f"{name}={value}" for name, value in function.keywords.items())
    return f"{_name_of(function.func)}:{values}".rstrip(":")


def is_scipy_distribution(value: object) -> bool:
    return hasattr(value, "rvs") or hasattr(value, "iccdf")


def scipy_family(spec: str) -> tuple[Any, dict[str, float]]:
    """The family and the parameters in scipy:fisk:c=3."""
    from scipy import stats

    _, name, text = [*spec.split(":", 2), ""][:3]
    name, _, more = name.partition(",")
    kinds = stats.rv_continuous, stats.rv_discrete
    known = [key for key, value in vars(stats).items() if isinstance(value, kinds)]
    if name not in known:
        meant = mistyped(name, known)
        hint = f" Did you mean {meant!r}?" if meant else ""
        raise GpustatError(f"scipy.stats has no distribution {name!r}.{hint} Write it as in scipy:fisk:c=3.")
    family = getattr(stats, name)
    shapes = (family.shapes or "").replace(",", " ").split()
    values = parsing.parameters(text or more, f"scipy:{name}", [*shapes, "scale", "loc"])
    if missing := [shape for shape in shapes if shape not in values]:
        raise GpustatError(
            f"scipy:{name} needs its parameter {missing[0]}, as in scipy:{name}:{missing[0]}=2."
        )
    return family, values


def find_in_file(reference: usercode.Reference, kind: str) -> Any:
    names = usercode.load_file(reference.path, kind)
    offered = [
        name
        for name, value in names.items()
        if is_scipy_distribution(value) or (inspect.isfunction(value) and value.__globals__ is names)
    ]
    if not reference.name:
        raise GpustatError(
            f"name the {kind}, as in {reference.path}:NAME. The file has: {', '.join(offered) or 'none'}."
        )
    if reference.name not in names:
        raise unknown(f"{kind} in {reference.path}", reference.name, offered)
    return names[reference.name]


class UsersFamily:
    """A distribution, a sampler, a curve, or a function of parameters alone that returns a distribution.

    `text` sets some of its parameters, as in "k=2".
    """

    def __init__(self, found: Any, label: str, text: str = "") -> None:
        self.found, self.label = found, label
        is_function = not is_scipy_distribution(found)
        self.defaults = usercode.numeric_defaults(found) if is_function else {}
        self.is_curve = is_function and is_curve(found)
        required = usercode.required_arguments(found)[1:] if self.is_curve else []
        self.named = parsing.parameters(text, label, [*required, *self.defaults])

    def member(self, **values: float) -> Any:
        """The member of the family that its parameters choose."""
        if is_scipy_distribution(self.found):
            return self.found
        arguments = usercode.as_arguments(self.found, {**self.named, **values})
        if len(self.defaults) < len(usercode.parameters_of(self.found)):
            return partial(self.found, **arguments)
        with usercode.running(self.label):
            return self.found(**arguments)


def _source_digest(path: Path) -> str:
    """A hash of a file and its helpers. A sampler's first draws would not show an edit to its tails."""
    files = [path, *usercode.imported_files(str(path)).values()]
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:16]


def _from_file(reference: usercode.Reference, spec: str) -> Null:
    found = find_in_file(reference, "distribution")
    if not (is_scipy_distribution(found) or inspect.isfunction(found) or isinstance(found, partial)):
        raise GpustatError(
            f"{spec} is neither a scipy.stats distribution nor a function density(x), survival(x) or "
            "sampler(rng, size)."
        )
    family = UsersFamily(found, spec, reference.parameters)
    if is_resampler(found):
        return Resampler(family.member(), spec, _source_digest(reference.path))
    distribution = (
        from_curve(family.member(), spec) if family.is_curve else resolve_distribution(family.member())
    )
    if distribution.sampler:
        distribution = replace(distribution, key=f"sampler {_source_digest(reference.path)}")
    return _labelled(
        distribution, spec, f"{spec.partition('.py')[0]}.py:{reference.name}", family.named or family.defaults
    )


def _labelled(distribution: Distribution, label: str, family: str, values: dict[str, float]) -> Distribution:
    return replace(distribution, label=label, family=family, shape=next(iter(values.values()), None))


def _named(spec: str) -> Distribution:
    name, _, text = spec.partition(":")
    name = parsing.choice(name, "family", [*FAMILIES, "scipy"])
    family = FAMILIES[name]
    if name in THETA_IS_THE_SHAPE:
        text = re.sub(r"\bshape(?=\s*=)", "theta", text)
    values = parsing.parameters(text, name, [family.parameter, "scale"] if family.parameter else ["scale"])
    scale = values.get("scale", 1.0)
    if not 1e-100 <= scale <= 1e100:
        raise GpustatError(f"{spec}: scale must be positive, between 1e-100 and 1e100.")
    shape = values.get(family.parameter or "")
    if family.parameter:
        if shape is None:
            raise GpustatError(f"{name} needs its parameter {family.parameter}, as in {name}:2.")
        if not (1e-12 <= shape <= MAX_SHAPE or shape == family.exponential_at):
            least = "0 or more" if family.exponential_at == 0 else "greater than 0"
            raise GpustatError(f"{spec}: {family.parameter} must be {least} (from 1e-12 to {MAX_SHAPE:g}).")
    return member(name, shape, scale).called(spec)


def _from_sampler(sampler: Sampler, label: str) -> Distribution:
    return Distribution("sampler", label, label, sampler=sampler)


def _from_scipy(scipy_distribution: Any) -> Distribution:
    classic = hasattr(scipy_distribution, "rvs")
    label = str(scipy_distribution)
    if classic:
        keywords = [f"{name}={value}" for name, value in getattr(scipy_distribution, "kwds", {}).items()]
        arguments = ", ".join([*map(str, getattr(scipy_distribution, "args", ())), *keywords])
        family = getattr(scipy_distribution, "dist", scipy_distribution)
        label = f"{getattr(family, 'name', 'distribution')}({arguments})"
    try:
        lowest = float(scipy_distribution.support()[0])
    except (AttributeError, TypeError) as error:
        raise GpustatError(
            f"{label} needs one value for each parameter, as in scipy.stats.gamma(2)."
        ) from error
    if math.isnan(lowest):
        raise GpustatError(f"{label} has a parameter outside its range.")
    if not lowest >= 0:
        raise GpustatError(f"{label} is not a distribution of lifetimes: its support starts at {lowest}.")
    inverses = (
        (scipy_distribution.ppf, scipy_distribution.isf)
        if classic
        else (scipy_distribution.icdf, scipy_distribution.iccdf)
    )
    log_survival = getattr(scipy_distribution, "logsf" if classic else "logccdf", None)
    is_discrete = hasattr(getattr(scipy_distribution, "dist", scipy_distribution), "pmf") and classic
    hazard = None
    if log_survival and not is_discrete:
        hazard = CumulativeHazard(lambda x: -log_survival(x), relative_error=1e-11)
    if transform := _faithful_table(*inverses):
        assert transform.table is not None
        key = f"table:{digest(transform.table[7::8])}"
        return Distribution(key, label, label, transform=transform, hazard=hazard)
    if classic:
        drawn = _from_sampler(lambda rng, size: scipy_distribution.rvs(size=size, random_state=rng), label)
    else:
        drawn = _from_sampler(lambda rng, size: scipy_distribution.sample(size, rng=rng), label)
    return replace(drawn, hazard=hazard)


def _faithful_table(lower: Callable[[Floats], Floats], upper: Callable[[Floats], Floats]) -> Transform | None:
    """A table of the quantile function, if it is smooth enough to be exact to 1e-9."""
    import warnings

    def log_lifetime(hazard: Floats) -> Floats:
        x, small = np.empty_like(hazard), hazard < math.log(2)
        x[small], x[~small] = lower(-np.expm1(-hazard[small])), upper(np.exp(-hazard[~small]))
        return np.log(x)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            transform = tabulate(log_lifetime)
            between = table_hazards(np.array([-0.49, 0.0, 0.49]))
            exact = log_lifetime(between)
        except (ArithmeticError, RuntimeError, ValueError):
            return None
        error = np.abs(interpolate(HOST, transform.table, np.log(between)) - exact)
        # Flat stretches are atoms, whose ties interpolation would break.
        increasing = np.all(np.diff(exact[between > 1e-2][:300]) > 0)
    return transform if increasing and np.all(error < 1e-9) else None
