"""The step to which times were recorded."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Flags, Floats
from gpustat.lifetimes.units import Units

MAX_STEPS = 10**7  # in the largest time; a finer step never matters

# Steps that people round to, as multiples of a finer one: decimal places, halves, weeks, months, hours.
ROUND_MULTIPLES = (2, 4, 5, 7, 10, 12, 20, 24, 25, 30, 50, 60, 100, 500, 1000, 3600, 10**4, 10**5, 10**6)
# A log likelihood ratio. Chance passes it for one of those steps in about one data set in a thousand.
HEAPING_EVIDENCE = 9.0
# A heap is so many times what chance gives. In a huge sample, a density's mere curve would be significant.
LEAST_HEAP = 1.3
LEAST_MULTIPLES = 2  # of a step that must have failures, between the least time and the largest
LEAST_CLUMPING = 1.5  # that shows batches


class Lattice(NamedTuple):
    """The evenly spaced values to which times were rounded, such as whole days."""

    step: float
    slack: float = 0.0  # how far a time may be from a multiple, as when weeks are shown as decimal months
    centred: bool = False  # the times are the midpoints of their steps
    share: float = 1.0  # of the failures that were recorded to this step. The others are finer

    @property
    def is_mixed(self) -> bool:
        return self.share < 1

    def fits(self, times: Floats) -> Flags:
        steps = times / self.step + 0.5 * self.centred
        return np.abs(steps - np.round(steps)) <= 1e-6 + self.slack / self.step


def common_step(times: Floats) -> float | None:
    """The largest number of which all the times are multiples."""
    largest, steps = float(times.max(initial=0)), 1
    ratios = np.unique(times) / (largest or 1)
    while largest and steps <= MAX_STEPS:
        misfit = np.abs(ratios * steps - np.round(ratios * steps)) > 1e-12 * steps
        if not misfit.any():
            return float(f"{largest / steps:.12g}")
        finer = math.lcm(steps, Fraction(ratios[misfit.argmax()]).limit_denominator(MAX_STEPS).denominator)
        if finer == steps:
            break
        steps = finer
    return None


def has_heavy_ties(units: Units) -> bool:
    return len(np.unique(units.failure_times)) < 0.75 * units.failures


def clumping(times: Floats, step: float) -> float:
    """How many times more they tie than their neighbours would suggest. By chance it is near 1."""
    places, counts = np.unique(np.round(times[times > step] / step), return_counts=True)
    beside = counts[1:] @ (counts[:-1] * (np.diff(places) == 1))
    return float(counts @ counts / max(1, beside + counts.sum()))


def find_lattice(units: Units) -> Lattice | None:
    """The step that the failure times fit, if any.

    Survivors do not count, as they may have been seen at any time.
    """
    distinct = np.unique(units.failure_times)
    step, finest = common_step(distinct), common_step(units.exit)
    # A few failures may share a factor by chance.
    if step and finest and (finest / step) ** len(distinct) > 1e-3:
        step = finest
    if has_heavy_ties(units) and len(distinct) >= 4:
        if step and np.all(np.round(distinct / step) % 2 == 1) and len(distinct) >= 6:
            return Lattice(2 * step, centred=True)
        if coarser := _coarser_lattice(distinct, step or 1e-6 * distinct[-1]):
            return coarser
    return Lattice(step) if step else None


def _coarser_lattice(distinct: Floats, resolution: float) -> Lattice | None:
    """A lattice whose step is the smallest gap between the times.

    They must fit it to within their last digit.
    """
    gap, slack = float(np.diff(distinct).min()), 0.501 * resolution
    if gap < 2.5 * resolution:
        return None
    low, high = gap - 2 * slack, gap + 2 * slack
    for time in distinct[distinct > 0].tolist():
        steps = max(1, round(2 * time / (low + high)))
        low, high = max(low, (time - slack) / steps), min(high, (time + slack) / steps)
        if low > high:
            return None
    return Lattice((low + high) / 2, slack + 1e-6 * resolution)


def heaped_lattice(failure_times: Floats, finest: Lattice | None) -> Lattice | None:
    """The longest step on whose multiples far more failures lie than chance would put there.

    That happens when some times are noted in whole units and others to 0.01, or all to two significant
    figures. Among 100 times to 0.01, one whole number is expected; 25 show a second step of 1.
    """
    if finest and (finest.centred or finest.slack):
        return None
    times, found = failure_times, None
    step = finest.step if finest else float(times.max()) / MAX_STEPS**2
    while times.any():
        longer = [step * multiple for multiple in ROUND_MULTIPLES] if finest or found else _round_steps(times)
        trials = [(*_heaping(times, each, step), each) for each in longer]
        # Too short a step would leave a bias and too long a one would not, so a near tie goes to the longer.
        near_best = [trial for trial in trials if trial[0] >= max(trials)[0] - 2]
        evidence, share, best = max(near_best, key=lambda trial: (trial[0] >= HEAPING_EVIDENCE, trial[2]))
        if evidence >= HEAPING_EVIDENCE and (true_step := _converted_step(times, best, step)):
            evidence = _heaping(times, best, true_step)[0]
        if evidence < HEAPING_EVIDENCE:
            break
        # Those on the new step may in turn be heaped on a still longer one.
        step = float(f"{best:.12g}")
        found = Lattice(step, share=min(share * len(times) / len(failure_times), 1 - 1e-9))
        times = times[found.fits(times)]
    return found


def _converted_step(times: Floats, step: float, last_digit: float) -> float | None:
    """A part of the step that all the times fit to their last digit, if there is one.

    Whole hours that are shown as days to 0.001 are multiples of 0.5 once in 12 times, and not once in 500.
    """
    distinct = np.unique(times)[:200]
    for parts in range(2, min(366, int(step / last_digit / 3))):
        if Lattice(step / parts, slack=0.501 * last_digit).fits(distinct).all():
            return step / parts
    return None


def _round_steps(times: Floats) -> list[float]:
    """The steps to try for times that fit none: round numbers of about their size, and the step of those that
    tie.
    """
    top = math.ceil(math.log10(times.max()))
    steps = [first * 10.0**power for power in range(top - 5, top) for first in (1, 5)]
    distinct, repeats = np.unique(times, return_counts=True)
    tied_step = common_step(distinct[repeats > 1])
    return [*steps, tied_step] if tied_step else steps


def _heaping(times: Floats, step: float, finer_step: float) -> tuple[float, float]:
    """The evidence that too many times are multiples of the step, and the share that was recorded to it."""
    on_step = Lattice(step).fits(times)
    # The least and the largest time may be round for other reasons, as a detection limit and a cap are.
    between_the_ends = times[on_step & (times > times.min()) & (times < times.max())]
    if len(np.unique(np.round(between_the_ends[between_the_ends > step / 2] / step))) < LEAST_MULTIPLES:
        return 0.0, 0.0
    # One crowded value, such as a batch that failed together, says nothing of how times were recorded.
    # So it counts for no more than the next most crowded.
    crowds = np.sort(np.unique(np.round(times[on_step] / step), return_counts=True)[1])
    hits, others = int(crowds[:-1].sum() + crowds[-2:-1].sum()), int((~on_step).sum())
    chance = max(finer_step / step, 2e-6)  # the tolerance of `fits` lets that much through
    if finer_step / step > 1e-5:
        chance = max(chance, _share_beside(times, step, finer_step))
    seen = hits / (hits + others)
    if seen < LEAST_HEAP * chance:
        return 0.0, 0.0
    evidence = hits * math.log(seen / chance)
    if others:
        evidence += others * math.log((1 - seen) / (1 - chance))
    # Units that fail in batches make heaps anywhere, some on a multiple by chance. So a batch counts once.
    closed_up = times[~on_step] - finer_step * np.floor(
        times[~on_step] / step
    )  # as if there were no multiples
    if clumping(closed_up, finer_step) > LEAST_CLUMPING:
        batches = np.unique(closed_up, return_counts=True)[1]
        if evidence < HEAPING_EVIDENCE * np.average(batches, weights=batches):
            return 0.0, 0.0
    return evidence, (seen - chance) / (1 - chance)


def _share_beside(times: Floats, step: float, finer_step: float) -> float:
    """The share of the times that the step's multiples would have if each were like its two neighbours."""
    before, after = (
        Lattice(step, slack=finer_step / 3).fits(times + shift) for shift in (finer_step, -finer_step)
    )
    beside_zero = after & (times < step / 2)  # which has only one neighbour
    return float(before.mean() + after.mean() + beside_zero.mean()) / 2


def declared_lattice(step: float, times: Floats) -> Lattice:
    """A step much longer than the times' last digit need fit them only to that digit."""
    resolution = common_step(times) or 1e-6 * float(times.max())
    inexact = resolution < step / 4 and not Lattice(resolution).fits(np.array([step]))[0]
    return Lattice(step, 0.501 * resolution + 1e-4 * step if inexact else 0.0)
