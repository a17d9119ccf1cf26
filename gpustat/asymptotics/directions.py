"""The directions in which families leave the exponential: what Pitman efficiency is taken along."""

import math
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import Floats
from gpustat.asymptotics.score import Score
from gpustat.distributions.curves import read_curve
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.hazards import FARTHEST
from gpustat.distributions.resolve import UsersFamily, find_in_file, is_scipy_distribution, scipy_family
from gpustat.errors import GpustatError
from gpustat.notices import warn

LogCurve = Callable[..., Floats]  # a density or a survival function, of the lifetimes and the parameters

# A step in a parameter is sized to change the log curve by this much, whatever the parameter's unit.
CHANGE, DIFFERENCE_ERROR = 1e-4, 1e-7
TYPICAL = np.geomspace(1e-3, 20, 2000)  # in mean lives: where that change is looked for
# A family's name, or one of the functions that FORMS describes.
FamilySpec: TypeAlias = str | Callable[..., Any]
FORMS = (
    "a function density(x, theta=...) or survival(x, theta=...), or family(theta=...) that returns a "
    "scipy.stats distribution, exponential at the default; or score(x)"
)


class Direction(NamedTuple):
    """A family of distributions that passes through the exponential, as its label and its score there."""

    label: str
    score: Score
    built_in: bool = False


def resolve_directions(alt: Any, folder: Path = Path()) -> list[Direction]:
    specs = parsing.specifications(alt, folder)
    if not specs:
        raise GpustatError("alt is empty: give at least one value.")
    directions: dict[str, Direction] = {}
    for spec in specs:
        direction = _direction(spec, folder)
        label = direction.label
        while not isinstance(spec, str) and label in directions:  # two lambdas, say
            label += "'"
        directions[label] = direction._replace(label=label)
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
        return _Family(spec, lambda x, **own: family.logpdf(x, **own), values).along_one_of(varied)
    name, _, rest = spec.partition(":")
    name = parsing.choice(name, "family", FAMILIES)
    if FAMILIES[name].score is None:
        usable = ", ".join(key for key, family in FAMILIES.items() if family.score)
        raise GpustatError(
            f"{name} has no parameter that leads away from the exponential: choose from {usable}."
        )
    if rest:
        raise GpustatError(f"efficiency is a limit at the exponential, so write {name}, not {spec}.")
    return Direction(name, built_in_score(name), built_in=True)


@cache
def built_in_score(family: str) -> Score:
    function = FAMILIES[family].score
    assert function is not None
    return Score.of(function)


def _from_function(function: Any, label: str, text: str = "") -> Direction:
    if is_scipy_distribution(function) or not callable(function):
        raise GpustatError(f"{label} is not a family of distributions. Give {FORMS}.")
    family = UsersFamily(function, label, text)
    named = {**getattr(function, "keywords", {}), **family.named}  # a partial names them too
    values = {**family.defaults, **family.named}
    if family.is_curve and not values and len(usercode.required_arguments(function)) == 1:
        return _checked(label, Score.of(partial(_finite_values, label, function)))
    if not (values and (family.is_curve or not usercode.required_arguments(function))):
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
        return _Family(label, lambda x, **own: family.member(**own).logpdf(x), values).along_one_of(varied)

    curve = _Family(label, lambda x, **own: np.log(family.member(**own)(x)), values)
    # At the exponential a density and a survival function are alike, so a neighbour is read.
    nearby = family.member(**{name: value + 100 * curve.steps[name] for name, value in values.items()})
    with np.errstate(all="ignore"):
        return curve.along_one_of(varied, read_curve(nearby, label).is_density)


def _call(label: str, function: Callable[..., Any], *arguments: Any, **values: float) -> Floats:
    with usercode.running(f"the family {label}"), np.errstate(all="ignore"):
        return np.asarray(function(*arguments, **values), dtype=float)


def _finite_values(label: str, score: Callable[..., Any], x: Floats) -> Floats:
    values = _call(label, score, x.copy())
    if values.shape != x.shape or not np.all(np.isfinite(values[x < 80])):
        raise GpustatError(f"the family {label} must give one finite value for each lifetime. Give {FORMS}.")
    return np.nan_to_num(values, posinf=0, neginf=0)  # a formula may overflow where no lifetime reaches


class _Family:
    """A user's family near its exponential member, whose score is found by numerical differences."""

    def __init__(self, label: str, log_curve: LogCurve, values: dict[str, float]) -> None:
        self.label, self.values = label, values
        self.log_curve = partial(_call, label, log_curve, **values)
        self.level = self.log_curve(np.array([1e-100]))[0]
        self.mean_life = self._find_mean_life()
        if not np.all(self._is_exponential_at(np.array([0.01, 0.5, 1.0, 3.0]))):
            raise GpustatError(
                f"{label} is not exponential at {parsing.spelled(values)}. An efficiency is a limit there, "
                "so give the values at which it is."
            )
        # A survival function that is written as 1 - F loses its digits long before it would underflow.
        ages = np.arange(3, FARTHEST + 1)
        self.reach = float(ages[np.logical_and.accumulate(self._is_exponential_at(ages))][-1])
        self.steps = {name: self._find_step(name) for name in values}

    def _find_mean_life(self) -> float:
        """The log of an exponential's curve falls by 1 in each mean life."""
        times = np.geomspace(1e-60, 1e60, 400)
        with np.errstate(all="ignore"):
            falls = self.level - self.log_curve(times)
            place = np.argmax(falls > 0.5)
            return float(times[place] / falls[place])

    def _is_exponential_at(self, ages: Floats) -> Any:
        with np.errstate(all="ignore"):
            return np.abs(self.log_curve(ages * self.mean_life) - (self.level - ages)) < 1e-6

    def _relative_change(self, name: str, step: float, ages: Floats) -> Floats:
        """The relative change in the curve when one parameter moves by a step.

        This is used in place of the change in its logarithm, because it is linear in a mixture's weight.
        """
        times = ages * self.mean_life
        moved = self.log_curve(times, **{name: self.values[name] + step})
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.expm1(moved - self.log_curve(times)), posinf=0)

    def _size_of_change(self, name: str, step: float) -> float:
        return float(np.max(np.abs(self._relative_change(name, step, TYPICAL)) * np.exp(-TYPICAL / 2)))

    def _find_step(self, name: str) -> float:
        """A power of two, so that adding it is exact. It is 0 if the curve has no first-order change."""
        for power in range(-200, 200, 2):
            step = 2.0**power
            if (change := self._size_of_change(name, step)) > CHANGE / 2:
                return step if self._size_of_change(name, 2 * step) < 2.4 * change else 0.0
        return 0.0

    def _slope(self, name: str, ages: Floats) -> Floats:
        """The derivative in the family's parameter, by finite differences.

        The differences are taken above the parameter's value, which may be the least that it can have.
        """
        step = self.steps[name]
        once, twice, thrice = (self._relative_change(name, k * step, ages) for k in (1, 2, 3))
        return (3 * once - 3 / 2 * twice + thrice / 3) / step

    def along_one_of(self, names: list[str], is_density: bool = True) -> Direction:
        """The direction of the first of these parameters that does more than change the scale."""
        tabulate = Score.of if is_density else Score.from_survival
        for name in names:
            if self.steps[name]:
                score = tabulate(partial(self._slope, name), self.reach, DIFFERENCE_ERROR)
                if _leaves_the_exponential(score):
                    return _checked(self.label, score)
        raise _stays_exponential(self.label)


def _leaves_the_exponential(score: Score) -> bool:
    return score.best_efficiency(scale_known=False) > 1e-3 * math.sqrt(score.information.value)


def _stays_exponential(label: str) -> GpustatError:
    return GpustatError(
        f"{label} stays exponential to first order in its parameter, so no test has an efficiency along it."
    )


def _checked(label: str, score: Score) -> Direction:
    if not score.along_scale.is_finite:
        raise GpustatError(
            f"{label} has so heavy a tail that its mean is infinite, or nearly so, and no efficiency can be "
            "derived along it: `gpustat power` compares tests against any distribution."
        )
    mean_size = np.sum(np.abs(score.damped) * score.root_density * score.weights)
    if not abs(score.mean) <= 1e-3 * mean_size:
        raise GpustatError(
            f"the score of {label} has mean {score.mean:.3g} and not 0, so it is not that of a "
            f"density which integrates to 1. Give {FORMS}."
        )
    if not _leaves_the_exponential(score):
        raise _stays_exponential(label)
    return Direction(label, score)
