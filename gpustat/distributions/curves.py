"""A distribution from a user's density or survival function, as a table of its cumulative hazard."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpustat import usercode
from gpustat.arrays import HOST, Floats
from gpustat.distributions.distribution import Distribution, digest
from gpustat.distributions.hazards import CumulativeHazard, hazard_from_shares
from gpustat.distributions.transform import Transform, interpolate, table_hazards, tabulate
from gpustat.errors import GpustatError
from gpustat.notices import note, warn

Curve = Callable[[Floats], Floats]
Masses = Callable[[Floats, Floats], Floats]  # the probability between each pair of times

# The first panels are 1% wide, and span any unit of time. A narrower peak than about 0.05% may be missed,
# which the total mass then shows.
EDGES = np.exp(np.arange(-460, 460, 0.01))
LEVEL_EDGES = 100  # a curve has levelled off if it is the same at so many
# Less than this share of lifetimes lies beyond each end of the table, where a power law continues it.
TAIL = 1e-10
# How far any probability may be from its true value: the Monte Carlo error of 10^12 replications.
LARGEST_ERROR = 1e-6
NAMES = {"density": r"dens|pdf", "survival function": r"surv|reliab|(^|_)sf($|_)"}


def is_curve(function: Callable[..., Any]) -> bool:
    """Whether a user's function is a density or a survival function.

    Those take the time, and a sampler (rng, size).
    """
    required = usercode.required_arguments(function)
    return len(required) == 1 or any(name in usercode.TIME_ARGUMENTS for name in required[:1])


def from_curve(function: Callable[..., Any], label: str) -> Distribution:
    with np.errstate(all="ignore"):
        panels = read_curve(function, label)
        inverse = _invert(panels.edges, panels.masses, label)
    named = partial(Distribution, label=label, family=label, hazard=panels.hazard)
    if (cured := 1 - panels.masses.sum()) > LARGEST_ERROR and not panels.is_density:
        sampler = partial(inverse.sample, cured=cured)
        return named("sampler", sampler=sampler, is_our_sampler=True)
    transform = tabulate(inverse.log_lifetime)
    if inverse.is_matched_by(transform):
        assert transform.table is not None
        return named(f"table:{digest(transform.table[7::8])}", transform=transform)
    note(f"{label} has a gap or a sharp bend, so it is drawn outside the kernel, which is slower")
    return named("sampler", sampler=inverse.sample, is_our_sampler=True)


def _values(function: Callable[..., Any], label: str, x: Floats) -> Floats:
    with usercode.running(f"{label}, which is given a NumPy array of times,"):
        values = np.asarray(function(x.copy()), dtype=float)
    if values.shape != x.shape:
        raise GpustatError(f"{label} must give one value for each time, not shape {values.shape}.")
    return values


def _as_density(curve: Curve, x: Floats) -> Floats:
    """A density's values, with NaN as 0. Formulas give NaN beyond their support, and as infinity times 0."""
    return np.nan_to_num(curve(x), posinf=0, neginf=0)


def _as_survival(curve: Curve) -> Curve:
    """The curve, held level at each end where it has levelled off and its formula then overflows."""
    values = curve(EDGES)
    finite = np.flatnonzero(np.isfinite(values))
    first, last = 0, len(EDGES) - 1
    if len(finite) > LEVEL_EDGES:
        start = finite[0]
        stop = start + np.logical_and.accumulate(np.isfinite(values[start:])).sum()
        if np.ptp(values[start : start + LEVEL_EDGES]) < 1e-9:
            first = start
        if np.ptp(values[max(start, stop - LEVEL_EDGES) : stop]) < 1e-9:
            last = stop - 1
    return lambda x: _as_density(curve, np.clip(x, EDGES[first], EDGES[last]))


class Panels(NamedTuple):
    """A user's density or survival function, integrated over panels that adapt to it."""

    is_density: bool  # or else the curve was a survival function
    edges: Floats
    masses: Floats  # the probability between each edge and the next
    hazard: CumulativeHazard


def read_curve(function: Callable[..., Any], label: str) -> Panels:
    """The function's name says which kind of curve it is.

    Failing that, its values do. Some densities, such as e^-x, are survival functions too.
    """
    if missing := usercode.required_arguments(function)[1:]:
        raise GpustatError(
            f"{label} needs a value for {missing[0]}: give it a default, as in {missing[0]}=0.5."
        )
    curve = partial(_values, function, label)
    density, survival = partial(_as_density, curve), _as_survival(curve)
    name = getattr(getattr(function, "func", function), "__name__", "")
    named = [kind for kind, pattern in NAMES.items() if re.search(pattern, name, re.I)]
    values = survival(EDGES)
    if values.min() < -1e-9 * abs(values[np.abs(np.log(EDGES)) < 20].max()):
        raise GpustatError(
            f"{label} is negative at {EDGES[np.argmax(values < 0)]:.3g}, so it is no density or survival "
            "function: make it 0 beyond its last lifetime."
        )
    ends_level = values[-1] < 1e-6 or values[-1] * (1 + 1e-9) > values[-10_000] < 0.999  # at a cured share
    survives = abs(values[0] - 1) < 1e-6 and ends_level and np.all(np.diff(values) < 1e-12)
    fault = "does not fall steadily from 1 to 0 or to a cured share, as a survival function does"
    if named != ["survival function"]:
        edges, masses = _refined(partial(_integrals, density))
        if abs(masses.sum() - 1) < 1e-4:
            if survives and not named and not np.allclose(values, np.exp(-EDGES)):
                warn(
                    f"{label} could be a density or a survival function, and is taken as a density. To "
                    "settle it, put `density` or `survival` in the function's name."
                )
            return Panels(True, edges, masses, _hazard_of_density(density, edges, masses))
        integral = f"integrates to {masses.sum():.5g}, and not to 1 as a density does"
        fault = integral if named == ["density"] else f"{integral}; and it {fault}"
    if survives and named != ["density"]:
        edges, masses = _refined(lambda left, right: np.maximum(survival(left) - survival(right), 0))
        return Panels(False, edges, masses, CumulativeHazard(lambda x: -np.log(survival(x)), 1e-12))
    raise GpustatError(f"{label} {fault}. Give density(x), survival(x) or sampler(rng, size).")


def _hazard_of_density(density: Curve, edges: Floats, masses: Floats) -> CumulativeHazard:
    before, beyond = np.cumsum(np.append(0, masses)), np.cumsum(np.append(masses, 0)[::-1])[::-1]

    def formula(x: Floats) -> Floats:
        x = np.clip(x, edges[0], edges[-1])
        panel = np.clip(np.searchsorted(edges, x) - 1, 0, len(masses) - 1)
        failed = (before[panel] + _integrals(density, edges[panel], x)) / beyond[0]
        surviving = (beyond[panel + 1] + _integrals(density, x, edges[panel + 1])) / beyond[0]
        return hazard_from_shares(failed, surviving)

    # The panels leave out what is 1e-30 of the largest, and are settled to 1e-12 of the whole at a jump.
    return CumulativeHazard(formula, relative_error=1e-8, least_survival=1e-26)


def _integrals(density: Curve, left: Floats, right: Floats) -> Floats:
    """Lobatto's rule, which looks at both ends, so that no jump goes unseen."""
    nodes, weights = (-1, -(0.2**0.5), 0.2**0.5, 1), (1 / 6, 5 / 6, 5 / 6, 1 / 6)
    half = (right - left) / 2
    return np.asarray(
        half * sum(w * density(left + half * (1 + t)) for t, w in zip(nodes, weights, strict=True))
    )


def _refined(masses_between: Masses) -> tuple[Floats, Floats]:
    """Halves panels until each holds little of its tail, and has like halves that add up to it."""
    masses = masses_between(EDGES[:-1], EDGES[1:])
    held = np.flatnonzero(masses > 1e-30 * masses.max())
    if len(held) == 0 or not np.isfinite(masses.sum()):
        return EDGES, masses
    first, stop = max(0, held[0] - 1), held[-1] + 2
    edges, masses = EDGES[first : stop + 1], masses[first:stop]
    unsettled = np.full(len(masses), True)
    for _ in range(45):
        tails = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
        split = np.flatnonzero(unsettled | ((masses > 1e-3 * tails) & (masses > 1e-3 * TAIL * masses.sum())))
        middles = (edges[split] + edges[split + 1]) / 2
        if len(split) == 0 or len(masses) > 10**6:
            break
        lower, upper = masses_between(edges[split], middles), masses_between(middles, edges[split + 1])
        unsettled = np.full(len(masses), False)
        total = masses.sum()
        is_uneven = np.abs(lower - upper) > LARGEST_ERROR / 4 * total
        unsettled[split] = is_uneven | (np.abs(lower + upper - masses[split]) > 1e-12 * total)
        masses[split] = upper
        edges, masses = np.insert(edges, split + 1, middles), np.insert(masses, split, lower)
        unsettled = np.insert(unsettled, split, unsettled[split])
    return edges, masses


@dataclass(frozen=True, eq=False)
class InverseHazard:
    """A table of ln(lifetime) against ln(cumulative hazard), close enough to join by straight lines."""

    log_hazards: Floats
    log_times: Floats

    def log_lifetime(self, hazard: Floats) -> Floats:
        return np.asarray(np.interp(np.log(hazard), self.log_hazards, self.log_times))

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], cured: float = 0.0) -> Floats:
        lifetimes = np.exp(self.log_lifetime(rng.exponential(size=size)))
        return np.where(rng.random(size) < cured, np.inf, lifetimes) if cured else lifetimes

    def is_matched_by(self, transform: Transform) -> bool:
        hazards = table_hazards(np.linspace(-0.499999, 0.499999, 15))
        log_times = interpolate(HOST, transform.table, np.log(hazards))
        reached = np.exp(np.interp(log_times, self.log_times, self.log_hazards))
        has_its_probability = np.abs(np.exp(-reached) - np.exp(-hazards)) < LARGEST_ERROR
        # At a pole of the density, the last digits of a time move its probability by more than that.
        return bool(np.all(has_its_probability | (np.abs(log_times - self.log_lifetime(hazards)) < 1e-9)))


def _invert(edges: Floats, masses: Floats, label: str) -> InverseHazard:
    masses = masses / masses.sum()
    if masses.max() > 2e-3:
        raise GpustatError(
            f"{label} has a jump at {edges[masses.argmax()]:.4g}, so its lifetimes would tie: to simulate "
            "that, give a sampler(rng, size)."
        )
    failed, left = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
    kept = (failed > TAIL) & (left > TAIL)
    log_hazards = np.log(hazard_from_shares(failed, left)[kept])
    log_times = np.log(edges[1:-1][kept])

    def continued(end: int, log_hazard: float) -> float:
        inner = np.searchsorted(log_hazards, log_hazards[end] + (1.0 if end == 0 else -0.05))
        inner = np.clip(inner, 1, len(log_hazards) - 2)
        slope = (log_times[inner] - log_times[end]) / (log_hazards[inner] - log_hazards[end])
        return float(log_times[end] + slope * (log_hazard - log_hazards[end]))

    return InverseHazard(
        np.concatenate([[-38.0], log_hazards, [4.0]]),
        np.concatenate([[continued(0, -38.0)], log_times, [continued(-1, 4.0)]]),
    )
