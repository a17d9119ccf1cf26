"""The local Bahadur efficiency of a distance, found by calling it.

Take the quantiles of the exponential, and multiply their spacings by e^(step g), for a function g of the
rank with a mean square of 1. A supremum then grows in proportion to the step, and an integral of squares to
its square. The null tail is set by the g that moves the statistic most. A family has a g of its own, and the
efficiency along it is the squared ratio of the two movements, once both are on the linear scale.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from gpustat.arrays import Floats
from gpustat.asymptotics.limits import Advance
from gpustat.asymptotics.score import Score
from gpustat.asymptotics.sorted_limit import null_spacings, quantiles
from gpustat.errors import NotApplicable
from gpustat.stats.evaluate import evaluate_from_spacings
from gpustat.stats.statistic import Statistic

# The best g is sought among step functions on a small sample, then among finer ones on a larger sample.
# Movements are measured on larger samples still, whose own coarseness no longer shows.
ROUGH_N, FINE_N, FINAL_SIZES = 2**12, 2**14, (2**16, 2**18)
# A long step would bring in curvature, and a short one the sample's coarseness.
SEARCH_STEPS, FINAL_STEP = {ROUGH_N: 0.03, FINE_N: 0.008}, 0.004
KINDS = {1: "distance", 2: "squared distance"}  # by the power of the step


class Blocks:
    """Runs of ranks on which g is constant. They halve towards the ends, where g is often steep.

    A direction has one coordinate for each, scaled so that its length is the root mean square of its g.
    """

    def __init__(self, n: int, even: int) -> None:
        near_ends = [n // even >> k for k in range(1, 5)]
        edges = {*range(0, n + 1, n // even), *near_ends, *(n - edge for edge in near_ends)}
        self.n, self.edges = n, np.array(sorted(edges))
        self.sizes = np.diff(self.edges)
        self.roots = np.sqrt(self.sizes / n)

    def functions(self, directions: Floats, n: int | None = None) -> Floats:
        """The function g of each direction, at each rank of a sample of n.

        n must be a multiple of these blocks' own sample size.
        """
        return np.repeat(directions / self.roots, self.sizes * ((n or self.n) // self.n), axis=-1)

    def directions(self, functions: Floats) -> Floats:
        """The direction of each function of the ranks, from its mean over each block."""
        return np.asarray(np.add.reduceat(functions, self.edges[:-1], axis=-1) / self.sizes * self.roots)


def _unit(directions: Floats) -> Floats:
    lengths = np.linalg.norm(directions, axis=-1, keepdims=True)
    return np.asarray(directions / np.where(lengths > 0, lengths, 1))


class Distance:
    """The method for a test that is a distance, or a squared one, between the sample and the exponential."""

    def __init__(self, statistic: Statistic, advance: Advance) -> None:
        self.statistic, self.label = statistic, statistic.test.label
        self.sides = statistic.sides("ageing")
        self.at_null = cache(lambda n: float(self._values(np.ones((1, n)))[0]))
        rough, fine = Blocks(ROUGH_N, 32), Blocks(FINE_N, 128)
        self._check_smooth_part_decides(Blocks(FINAL_SIZES[0], 512))
        advance(0.1)
        first = self._best_of_many_starts(rough)
        advance(0.4)
        best = self._climb(fine, fine.directions(rough.functions(first, FINE_N)), rounds=3)
        advance(0.3)

        self.power = self._power_of_step(fine.functions(best, FINAL_SIZES[0]))
        self._check_has_no_jumps(fine.functions(best))
        self.kind = KINDS[self.power]
        self.most = {n: self._movement(fine.functions(best, n)) for n in FINAL_SIZES}
        n = FINAL_SIZES[0]
        self._check_no_end_decides(n)
        # Blocks a quarter as long leave at most a third of what they gained.
        self.block_error = max(0.0, 1 - (self._movement(rough.functions(first, n)) / self.most[n]) ** 2) / 3
        self.scale_known = max(self._movement(np.full(n, sign)) for sign in (-1, 1)) > 0.02 * self.most[n]

    def efficiency(self, score: Score) -> tuple[float, float]:
        """The Bahadur efficiency along this score, and an estimate of its error."""
        best = score.best_efficiency(self.scale_known)
        coarse, fine = (
            (self._movement(-score.log_hazard_slope(quantiles(n)) / best) / self.most[n]) ** 2
            for n in FINAL_SIZES
        )
        error = abs(fine - coarse) / 2 + fine * self.block_error
        return min(1.0, fine), max(error, fine - 1)  # no test beats the likelihood ratio

    def _values(self, factors: Floats) -> Floats:
        """The statistic, with the quantiles' spacings multiplied by each row."""
        n = factors.shape[1]
        return evaluate_from_spacings(self.statistic, null_spacings(n) * factors, max(1, 2**14 // n))

    def _rises(self, functions: Floats, step: float) -> Floats:
        """How far each g moves the statistic towards rejection."""
        changes = self._values(np.exp(step * functions)) - self.at_null(functions.shape[1])
        return np.asarray(np.max([side * changes for side in self.sides], axis=0))

    def _search_rises(self, functions: Floats) -> Floats:
        return self._rises(functions, SEARCH_STEPS[functions.shape[1]])

    def _movement(self, function: Floats) -> float:
        """The slope at a step of 0, on the linear scale. The fit drops coarseness and curvature."""
        steps = FINAL_STEP * np.array([1.0, 2.0, 3.0])
        rises = self._rises(steps[:, None] * function, 1.0)
        return max(0.0, float(np.polyfit(steps, np.maximum(rises, 0) ** (1 / self.power), 2)[1]))

    def _best_of_many_starts(self, blocks: Blocks) -> Floats:
        """The direction in which the statistic moves most.

        A supremum has a local peak for each place at which it can be reached, so all of them are tried.
        """
        before_edge = 1.0 * (np.arange(blocks.n) < blocks.edges[1:-1, None])
        starts = blocks.directions(before_edge - before_edge.mean(axis=1, keepdims=True))
        starts = _unit(np.concatenate([starts, -starts, [blocks.roots, -blocks.roots]]))
        rises = self._search_rises(blocks.functions(starts))
        # Of a start and its opposite the better will do.
        inner = len(before_edge)
        places = np.arange(inner) + inner * (rises[inner : 2 * inner] > rises[:inner])
        stepped = np.array([self._climb(blocks, start, 1) for start in starts[[*places, -2, -1]]])
        leading = stepped[np.argsort(-self._search_rises(blocks.functions(stepped, FINE_N)))[:3]]
        peaks = np.array([self._climb(blocks, start, 25) for start in leading])
        return np.asarray(peaks[np.argmax(self._search_rises(blocks.functions(peaks, FINE_N)))])

    def _climb(self, blocks: Blocks, direction: Floats, rounds: int) -> Floats:
        """Power iteration: the gradient at a direction is a better direction."""
        nudges = 0.1 * np.eye(len(direction))
        for _ in range(rounds):
            forth, back = (self._search_rises(blocks.functions(direction + x)) for x in (nudges, -nudges))
            previous, direction = direction, _unit(forth - back)
            if direction @ previous > 1 - 2e-5:
                break
        return direction

    def _power_of_step(self, function: Floats) -> int:
        back, once, twice = self._rises(np.outer([-1.0, 1.0, 2.0], function), 2 * FINAL_STEP)
        power = math.log2(twice / once) if min(once, twice) > 0 else 0.0
        is_odd = back < -0.5 * once  # as a normal test is
        if is_odd or round(power) not in KINDS or abs(power - round(power)) > 0.1:
            raise self._refusal("grows neither as a supremum nor as an integral of squares does")
        return round(power)

    def _check_smooth_part_decides(self, blocks: Blocks) -> None:
        """Refuses a statistic unless the means of the spacings over blocks nearly give it."""
        spacings = np.random.default_rng(0).exponential(size=(40, blocks.n))
        whole, smoothed = self._values(spacings), self._values(blocks.functions(blocks.directions(spacings)))
        with np.errstate(all="ignore"):
            if not np.std(whole - smoothed) < 0.2 * np.std(whole):
                raise self._refusal("rests on single spacings or on extreme times")

    def _check_has_no_jumps(self, function: Floats) -> None:
        """A count moves in jumps, which mislead the search by more than two decimals allow."""
        steps = FINAL_STEP * np.array([2, 3, 3 + 1e-6, 4])
        before, here, just_after, after = self._rises(steps[:, None] * function, 1.0)
        # Between its jumps, a count has no slope.
        if not abs((just_after - here) / 1e-6 - (after - before) / 2) < 0.1 * abs(after - before) / 2:
            raise self._refusal("moves in jumps, as a count does")

    def _check_no_end_decides(self, n: int) -> None:
        """Refuses a statistic that one end of the sample decides as n grows.

        Such a statistic has no limit. An example is a supremum that is weighted by its own spread.
        """
        end = math.sqrt(512) * (np.arange(n) < n // 512)
        largest = max(self._movement(sign * each) for each in (end, end[::-1]) for sign in (-1, 1))
        if largest > 0.8 * self.most[n]:
            raise self._refusal("rests on single spacings or on extreme times")

    def _refusal(self, cause: str) -> NotApplicable:
        return NotApplicable(
            self.label,
            f"{cause}, so no Bahadur efficiency can be derived for it",
            "`gpustat power` compares any tests",
        )
