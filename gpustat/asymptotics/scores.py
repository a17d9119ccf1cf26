"""The directions in which families leave the exponential: what Pitman efficiency is taken along."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import Floats
from gpustat.asymptotics.limits import Score
from gpustat.distributions.curves import read_curve, required_arguments
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.resolve import UsersFamily, find_in_file, is_scipy_distribution, scipy_family
from gpustat.errors import GpustatError
from gpustat.notices import warn

LogCurve = Callable[..., Floats]  # a density or a survival function, of the lifetimes and the parameters

_X = np.exp(np.arange(-40, 4.4, 0.05))
_WEIGHTS = 0.05 * _X * np.exp(-_X)
# Past this, a density underflows; and the null has no mass there to speak of.
_FARTHEST = 150.0
NEARBY = 0.01  # a step in each parameter, after which the two kinds of curve differ
# A family's name, or one of the functions that FORMS describes.
FamilySpec: TypeAlias = str | Callable[..., Any]
FORMS = (
    "a function density(x, theta=...) or survival(x, theta=...), or family(theta=...) that returns a "
    "scipy.stats distribution, exponential at the default; or score(x)"
)


class Direction(NamedTuple):
    label: str
    score: Score  # the derivative of the log density in the parameter, at the unit exponential


def resolve_directions(alt: Any, folder: Path = Path()) -> list[Direction]:
    specs = parsing.specifications(alt, folder)
    if not specs:
        raise GpustatError("alt is empty: give at least one value.")
    directions: dict[str, Direction] = {}
    for spec in specs:
        label, score = _direction(spec, folder)
        while not isinstance(spec, str) and label in directions:  # two lambdas, say
            label += "'"
        directions[label] = Direction(label, score)
    return list(directions.values())


def _direction(spec: Any, folder: Path) -> Direction:
    if not isinstance(spec, str):
        return _from_function(spec, getattr(spec, "__name__", "family"))
    if reference := usercode.Reference.parse(spec := spec.strip(), folder):
        return _from_function(find_in_file(reference, "family"), spec, reference.parameters)
    if spec.lower().startswith("scipy:"):
        family, values = scipy_family(spec)
        varied = [name for name in values if name not in ("scale", "loc")]
        if not varied:
            raise GpustatError(f"{spec} has no shape to vary: give one, as in scipy:weibull_min:c=1.")
        return _along_one_of(varied, values, lambda x, **own: family.logpdf(x, **own), spec)
    name, _, rest = spec.partition(":")
    name = parsing.choice(name, "family", FAMILIES)
    if (score := FAMILIES[name].score) is None:
        usable = ", ".join(key for key, family in FAMILIES.items() if family.score)
        raise GpustatError(
            f"{name} has no parameter that leads away from the exponential: choose from {usable}."
        )
    if rest:
        raise GpustatError(f"efficiency is a limit at the exponential, so write {name}, not {spec}.")
    return Direction(name, score)


def _from_function(function: Any, label: str, text: str = "") -> Direction:
    if is_scipy_distribution(function) or not callable(function):
        raise GpustatError(f"{label} is not a family of distributions. Give {FORMS}.")
    family = UsersFamily(function, label, text)
    named = {**getattr(function, "keywords", {}), **family.named}  # a partial names them too
    values = {**family.defaults, **family.named}
    if family.is_curve and not values and len(required_arguments(function)) == 1:
        return _checked(label, partial(_call, label, function))
    if not (values and (family.is_curve or not required_arguments(function))):
        raise GpustatError(
            f"an efficiency needs the family's density and its parameter, which {label} does not give. "
            f"Give {FORMS}."
        )
    varied = sorted(values, key=lambda name: list(named).index(name) if name in named else len(named))
    if len(values) > 1 and not named:
        warn(
            f"{label} has the parameters {', '.join(values)}, and the first that leads away from the "
            f"exponential is varied. To choose, name one, as in {label}:{varied[-1]}={values[varied[-1]]:g}."
        )
    if not family.is_curve:
        return _along_one_of(varied, values, lambda x, **own: family.member(**own).logpdf(x), label)

    # At the exponential a density and a survival function are alike, so a neighbour is read.
    with np.errstate(all="ignore"):
        nearby = family.member(**{name: value + NEARBY for name, value in values.items()})
        is_density = read_curve(nearby, label).is_density
    return _along_one_of(varied, values, lambda x, **own: np.log(family.member(**own)(x)), label, is_density)


def _call(label: str, function: Callable[..., Any], *arguments: Any, **values: float) -> Floats:
    with usercode.running(f"the family {label}"), np.errstate(all="ignore"):
        return np.asarray(function(*arguments, **values), dtype=float)


def _along_one_of(
    names: list[str], values: dict[str, float], log_curve: LogCurve, label: str, is_density: bool = True
) -> Direction:
    """Along the first of these parameters that does more than change the scale."""
    at = partial(_call, label, log_curve, **values)
    ages, level = np.array([0.01, 0.5, 1.0, 3.0]), at(np.array([1e-100]))[0]
    rate = np.exp(level) if is_density else -at(np.array([1e-3]))[0] / 1e-3
    if not (0 < rate < np.inf and np.allclose(at(ages / rate), level - ages, rtol=0, atol=1e-6)):
        raise GpustatError(
            f"{label} is not exponential at {parsing.spelled(values)}. An efficiency is a limit there, so "
            "give the values at which it is."
        )

    def slope(name: str, step: float, x: Floats) -> Floats:
        """The differences are taken above the parameter's value, which may be the least that it can have."""
        weights = -11 / 6, 3, -3 / 2, 1 / 3
        terms = [weight * at(x / rate, **{name: values[name] + k * step}) for k, weight in enumerate(weights)]
        return np.asarray(np.nan_to_num(np.sum(terms, axis=0) / step, posinf=0, neginf=0))

    def score(name: str, x: Floats) -> Floats:
        if is_density:
            return slope(name, 1e-5, np.minimum(x, _FARTHEST))
        return _score_from_survival(partial(slope, name, 1e-3), x)

    scores = (partial(score, name) for name in names)
    return _checked(label, next(filter(_leaves_the_exponential, scores), partial(score, names[0])))


def _score_from_survival(slope: Score, x: Floats) -> Floats:
    """If ln S moves by g(x), then ln f moves by g(x) - g'(x).

    Near 0 and far out, a survival function has too few digits for that. There the score is continued.
    """

    def score(x: Floats) -> Floats:
        return slope(x) - (slope(1.001 * x) - slope(0.999 * x)) / (0.002 * x)

    least, step = score(np.array([1e-6, 1e-5]))
    return np.asarray(score(np.clip(x, 1e-6, 25)) + (step - least) * np.minimum(np.log10(x / 1e-6), 0))


def _leaves_the_exponential(score: Score) -> bool:
    values = score(_X)
    variance = values**2 @ _WEIGHTS
    return bool(variance - (values * (_X - 1) @ _WEIGHTS) ** 2 > 1e-6 * max(variance, 1e-6))


def _checked(label: str, score: Score) -> Direction:
    values = score(_X)
    if values.shape != _X.shape or not np.all(np.isfinite(values)):
        raise GpustatError(f"the family {label} must give one finite value for each lifetime. Give {FORMS}.")
    spread = np.sqrt(values**2 @ _WEIGHTS)
    if not abs(values @ _WEIGHTS) <= 1e-3 * spread:
        raise GpustatError(
            f"the score of {label} has mean {values @ _WEIGHTS:.3g} and not 0, so it is not that of a "
            f"density which integrates to 1. Give {FORMS}."
        )
    if not _leaves_the_exponential(score):
        raise GpustatError(
            f"{label} stays exponential to first order in its parameter, so no test has an efficiency along "
            "it."
        )
    return Direction(label, score)
