"""The directions in which families leave the exponential: what Pitman efficiency is taken along."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import Floats
from gpustat.asymptotics.limits import Score
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.resolve import find_in_file, is_scipy_distribution, scipy_family
from gpustat.errors import GpustatError

LogDensity = Callable[[float, Floats], Floats]  # of the parameter and the lifetimes

_X = np.exp(np.arange(-40, 4.4, 0.05))
_WEIGHTS = 0.05 * _X * np.exp(-_X)
# Past this, a density underflows; and the null has no mass there to speak of.
_FARTHEST = 150.0
# A family's name, or one of the functions that FORMS describes.
FamilySpec: TypeAlias = str | Callable[..., Any]
FORMS = (
    "a function density(x, theta=...), or family(theta=...) that returns a scipy.stats distribution, "
    "exponential at the default; or score(x)"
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
        varied = next(iter(values), None)
        if varied in (None, "scale", "loc"):
            raise GpustatError(f"{spec} has no shape to vary: give it first, as in scipy:weibull_min:c=1.")
        return _differentiated(lambda t, x: family.logpdf(x, **{**values, varied: t}), values[varied], spec)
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
    defaults = usercode.numeric_defaults(function)
    required = len(inspect.signature(function).parameters) - len(defaults)
    values = {**defaults, **parsing.parameters(text, label, list(defaults))}
    if required > 1 or not (defaults or required):
        raise GpustatError(
            f"an efficiency needs the family's density, which {label} does not give. Give {FORMS}."
        )
    if not defaults:
        return _checked(label, partial(_call, label, function))
    varied = next(iter(values))

    def log_density(theta: float, x: Floats) -> Floats:
        arguments = {**values, varied: theta}
        if required:
            return np.asarray(np.log(function(x, **arguments)))
        distribution = function(**arguments)
        return np.asarray(distribution.logpdf(x))

    return _differentiated(log_density, values[varied], label)


def _call(label: str, function: Callable[..., Any], *arguments: Any) -> Floats:
    with usercode.running(f"the family {label}"), np.errstate(all="ignore"):
        return np.asarray(function(*arguments), dtype=float)


def _differentiated(log_density: LogDensity, theta: float, label: str) -> Direction:
    """The differences are taken above `theta`, which may be the least value that it can have."""
    at = partial(_call, label, log_density)
    ages = np.array([0.01, 0.5, 1.0, 3.0])
    log_rate = at(theta, np.array([1e-100]))[0]
    rate = np.exp(log_rate)
    if not (
        np.isfinite(log_rate) and np.allclose(at(theta, ages / rate), log_rate - ages, rtol=0, atol=1e-6)
    ):
        raise GpustatError(
            f"{label} is not an exponential density at the parameter {theta:g}. An efficiency is a limit "
            "there, so give the value at which it is."
        )

    def score(x: Floats) -> Floats:
        x = np.minimum(x, _FARTHEST) / rate
        terms = [weight * at(theta + k * 1e-5, x) for k, weight in enumerate((-11 / 6, 3, -3 / 2, 1 / 3))]
        return np.asarray(np.nan_to_num(np.sum(terms, axis=0) / 1e-5, posinf=0, neginf=0))

    return _checked(label, score)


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
    if spread**2 - (values * (_X - 1) @ _WEIGHTS) ** 2 <= 1e-8 * max(spread**2, 1e-4):
        raise GpustatError(
            f"{label} stays exponential to first order in its parameter, so no test has an efficiency along "
            "it."
        )
    return Direction(label, score)
