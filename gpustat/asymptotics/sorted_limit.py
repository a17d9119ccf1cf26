"""The large-sample distribution of a function of the sorted sample, found by calling the function.

Exponential order statistics are sums of independent spacings. So the variance follows from how the
statistic responds to each spacing, and an alternative's drift from how it changes their means. The
responses are measured on the quantiles of the exponential, at several n, and extrapolated in n.
"""

from __future__ import annotations

import itertools
import math
import sys
import tracemalloc
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from gpustat.arrays import HOST, Floats
from gpustat.asymptotics.limits import Advance, no_progress
from gpustat.asymptotics.population import EXPONENTIAL, Population
from gpustat.asymptotics.score import Score
from gpustat.errors import NotApplicable
from gpustat.stats.declare import SortedTest, SpacingsLimit
from gpustat.stats.evaluate import evaluate_from_spacings, evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic

SIZES, SIZES_FOR_PAIRS = (2**11, 2**12, 2**13, 2**14, 2**15), (128, 192, 256, 384, 512, 768)
SIZES_FOR_HEAVY_ENDS = (2**9, 2**10, *SIZES)
# A counting statistic moves in jumps, so its spacings must change by this much. Two steps extrapolate to 0.
LARGE_STEP, SMALL_STEP = 0.1, 1e-4
TERMS = 4  # polynomials that describe the response within a block of spacings
MOST_BLOCKS = 150
RATE_TOLERANCE = 0.05  # how far the power of n in the spread may be from a whole or a half
# Of the variance, the share that the responses leave unexplained must be small, and be negligible or fall.
MOST_UNEXPLAINED, NEGLIGIBLE_UNEXPLAINED, LEAST_FALL = 0.2, 2e-3, 0.75
HOPELESS = 0.8  # so much on the smallest sample shows a distance, and spares measuring it on a large one
LEAST_FADING = 0.42  # one spacing's share of the variance must fall as this power of n


def quantiles(n: int) -> Floats:
    return -np.log1p(-(np.arange(n) + 0.5) / n)


@lru_cache(maxsize=16)
def null_spacings(n: int) -> Floats:
    return np.diff(quantiles(n), prepend=0)


def visits_pairs(statistic: Statistic) -> bool:
    """Whether its memory grows as n^2, or it loops over the sample in Python. Either rules out large sizes.

    Both are counted and not timed, so that the answer is the same on every machine and every day. A test
    whose effort grows faster still is refused, and that is seen on small samples, which it can afford.
    """
    if statistic.test.built_in or statistic.test.degree > 1:
        return statistic.test.degree > 1
    small = max(16, statistic.least_n)
    _effort(statistic, small)  # it may import or cache something
    if np.max(_effort(statistic, 2 * small) / _effort(statistic, small)) > 5.5:  # 4 for pairs, 8 for triples
        raise NotApplicable(
            statistic.test.label,
            "visits three or more observations at a time, so it cannot be called on the large samples that "
            "its limit needs",
            "declare a mean over triples with @gpustat.pairwise_test, or compare it by `gpustat power`",
        )
    memory, lines = _effort(statistic, 512) / _effort(statistic, 256)
    return bool(memory > 3 or lines > 1.2)  # 4 and 2, but for what does not grow


def _effort(statistic: Statistic, n: int) -> Floats:
    """The bytes at its peak, and the lines of Python that it runs."""
    lines = itertools.count()

    def count_line(*_: object) -> Any:
        next(lines)
        return count_line

    sample, debugger, is_watched = Samples(quantiles(n)[None]), sys.gettrace(), tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    sys.settrace(count_line)
    try:
        evaluate_statistics(HOST, [statistic], sample)
        return np.array([tracemalloc.get_traced_memory()[1] - before, next(lines)], dtype=float)
    finally:
        sys.settrace(debugger)
        if not is_watched:
            tracemalloc.stop()


def _aitkens_limit(values: Floats) -> float:
    """The limit of a sequence whose last steps shrink by a constant factor."""
    step, last_step = np.diff(values[-3:])
    if not 0 < abs(last_step) < abs(step):
        return float(values[-1])
    return float(values[-1] + last_step**2 / (step - last_step))


class DeclaredLimit:
    """The limit that a function of single spacings declares."""

    limit = None

    def __init__(self, limit: SpacingsLimit) -> None:
        self.rate, self.sigma0, self.centre, self.response = limit

    def centre_at(self, n: int) -> float:
        return self.centre(n)

    def pitman(self, score: Score) -> float:
        x = score.nodes
        drift = np.sum(self.response(-np.expm1(-x)) * score.log_hazard_slope(x) * np.exp(-x) * score.weights)
        return -float(drift) / self.sigma0


class SortedLimit:
    """The normal limit of a sorted test, found by calling the test.

    The test's response to each spacing is measured at several sample sizes, and is extrapolated in n.
    """

    def __init__(
        self,
        test: SortedTest,
        form: str,
        advance: Advance = no_progress,
        population: Population = EXPONENTIAL,
    ) -> None:
        self.statistic, self.label, self.population = Statistic(test, form), test.label, population
        self.sizes: tuple[int, ...] = SIZES_FOR_PAIRS if visits_pairs(self.statistic) else SIZES
        self.advance = advance
        self.is_smooth = self._is_smooth(self.sizes[0])
        self.response = cache(self._response)
        # More terms would magnify a count's jumps.
        self.log_powers = range(3) if self.is_smooth else range(1, 2)
        small, large = self.sizes[0], self.sizes[-2]
        self._check_is_a_mean(small, large)
        if self._has_heavy_ends(small) or self._has_heavy_ends(large):
            self._check_ends_fade(small, large)
            if self.sizes is SIZES:
                self.sizes, self.log_powers = SIZES_FOR_HEAVY_ENDS, range(5)
        spreads = np.array([np.linalg.norm(self.response(n)) for n in self.sizes])
        slope = math.log(spreads[-1] / spreads[-2]) / math.log(self.sizes[-1] / self.sizes[-2])
        self.rate = round(2 * slope) / 2
        if abs(slope - self.rate) > RATE_TOLERANCE:
            raise NotApplicable(
                self.label,
                "has a null standard deviation that is no whole or half power of n, so its limit is not"
                " found",
            )
        self.error = 0.0  # the largest relative one that the extrapolations suggest
        self.variances = spreads**2 / np.power(self.sizes, 2 * self.rate)
        self.sigma0 = math.sqrt(max(0.0, self._extrapolated(self.variances)))

    def centre_at(self, n: int) -> float:
        """The statistic's limit, as papers give it: 1/2 for gini, and 2/n for greenwood.

        If it has none on that scale, its value on the exponential's quantiles serves, as it always would.
        """
        if self.limit is None:
            return self._on_quantiles(n)
        return float(self.limit * n ** (self.rate + 0.5))

    def _on_quantiles(self, n: int) -> float:
        return float(self._values(null_spacings(n)[None])[0])

    @cached_property
    def _scaled_values(self) -> Floats:
        return np.array([self._on_quantiles(n) / n ** (self.rate + 0.5) for n in self.sizes])

    def limit_and_error(self) -> tuple[float, float]:
        """The limit under an alternative, and the larger of its relative error and that of sigma.

        A heavy tail leaves errors that fall as a power of n, so that way of extrapolating is compared too.
        """
        errors = [self.error]
        for values, least in (self.variances, 0.0), (self._scaled_values, self.sigma0):
            late, early = self._fitted_limits(values)
            others = [early, _aitkens_limit(values)] if self.is_smooth else [early, values[-1]]
            errors += [abs(late - other) / max(abs(late), least, 1e-300) for other in others]
        return late, max(errors)

    @cached_property
    def limit(self) -> float | None:
        late, early = self._fitted_limits(self._scaled_values)
        if abs(late - early) > (2e-4 if self.is_smooth else 2e-2) * self.sigma0:
            return None
        return late if abs(late) > 2e-4 * self.sigma0 else 0.0

    def pitman(self, score: Score) -> float:
        drifts = [
            -self.response(n) @ score.log_hazard_slope(quantiles(n)) / n ** (self.rate + 0.5)
            for n in self.sizes
        ]
        return self._extrapolated(np.array(drifts) / self.sigma0, floor=1.0)

    def _extrapolated(self, values: Floats, floor: float = 0.0) -> float:
        late, early = self._fitted_limits(values)
        self.error = max(self.error, abs(late - early) / max(abs(late), floor))
        return late

    def _fitted_limits(self, values: Floats) -> tuple[float, float]:
        """Two extrapolations of these values in n: from all sizes but the first, and from all but the last.

        The errors that they remove are powers of ln n, over n.
        """
        n = np.array(self.sizes, dtype=float)
        design = np.stack([np.ones_like(n), *(np.log(n) ** k / n for k in self.log_powers)], axis=1)
        late, early = (
            np.linalg.lstsq(design[part], values[part])[0][0] for part in (slice(1, None), slice(-1))
        )
        return float(late), float(early)

    def _values(self, spacings: Floats) -> Floats:
        at_once = 1 if self.sizes is SIZES_FOR_PAIRS else max(1, 2**17 // spacings.shape[1])
        return evaluate_from_spacings(self.statistic, spacings, at_once, self.population.lifetimes)

    def _slopes(self, n: int, directions: Floats, step: float) -> Floats:
        """The derivatives along relative changes of the spacings."""
        forth, back = (self._values(null_spacings(n) * (1 + sign * step * directions)) for sign in (1, -1))
        return (forth - back) / (2 * step)

    def _is_smooth(self, n: int) -> bool:
        directions = np.cos(np.outer([2.0, 5.0, 9.0], np.arange(n) / n))
        fine, finer = (self._slopes(n, directions, step) for step in (SMALL_STEP, SMALL_STEP / 3))
        return bool(np.abs(fine - finer).max() < 1e-6 * np.abs(fine).max())

    def _derivatives(self, n: int, directions: Floats) -> Floats:
        if self.is_smooth:
            return self._slopes(n, directions, SMALL_STEP)
        return (4 * self._slopes(n, directions, LARGE_STEP) - self._slopes(n, directions, 2 * LARGE_STEP)) / 3

    def _response(self, n: int) -> Floats:
        """The derivative in the log of each spacing. Blocks halve towards the ends, and round any jump."""
        edges = {
            0,
            n,
            n // 2,
            *(edge for k in range(2, n.bit_length() - 2) for edge in (n >> k, n - (n >> k))),
        }
        blocks = list(zip(sorted(edges), sorted(edges)[1:], strict=False))
        response, budget = np.zeros(n), MOST_BLOCKS
        while blocks:
            unsettled = []
            for start, stop in blocks:
                size = stop - start
                powers = np.vander(np.linspace(-1, 1, size), min(TERMS, size), increasing=True)
                basis = np.linalg.qr(powers)[0].T
                directions = np.zeros((len(basis), n))
                directions[:, start:stop] = basis * math.sqrt(size)
                coefficients = self._derivatives(n, directions) / math.sqrt(size)
                response[start:stop] = coefficients @ basis
                unsettled.append((np.sum(coefficients[2:] ** 2) * (size > TERMS), start, stop))
            budget -= len(blocks)
            worst = [
                (a, b)
                for energy, a, b in unsettled
                if budget > 0 and energy > self._tolerance * (response @ response)
            ]
            blocks = [half for a, b in worst for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
        self.advance(n / sum(self.sizes))
        return response

    @property
    def _tolerance(self) -> float:
        return 2e-4 if self.sizes is SIZES_FOR_PAIRS else 2e-6

    def _largest_share(self, n: int) -> float:
        """The largest share of the variance that any one spacing gives."""
        return float(np.max(self.response(n) ** 2) / np.sum(self.response(n) ** 2))

    def _has_heavy_ends(self, n: int) -> bool:
        """Whether one spacing's share is far above 1/n, as it is for a power of the logarithms."""
        return self._largest_share(n) > (20 / n**0.8 if self.is_smooth else 0.3)  # a jump's response is noisy

    def _check_ends_fade(self, small: int, large: int) -> None:
        """Lindeberg's condition: no spacing may keep a share of the variance as n grows."""
        fall = self._largest_share(large) / self._largest_share(small)
        if not (self.is_smooth and fall < (small / large) ** LEAST_FADING):
            raise NotApplicable(self.label, "rests on a few extreme times, so it has no normal limit")

    def _check_is_a_mean(self, small: int, large: int) -> None:
        """Refuses a statistic that does not behave like a mean over the sample.

        The responses must explain all but a vanishing share of the variance on real samples.
        """
        allowed = HOPELESS
        for n in small, large:
            gaps = np.random.default_rng(0).exponential(size=(150, n))
            values = self._values(gaps / np.arange(n, 0, -1))
            with np.errstate(all="ignore"):  # NaN if it does not respond, or not finitely
                unexplained = 1 - np.corrcoef(values, gaps @ self.response(n))[0, 1] ** 2
            if not unexplained < allowed:
                raise NotApplicable(
                    self.label,
                    "is not close to a mean over the sample, as with a maximum or a function of single "
                    "spacings, so no normal limit can be derived for it",
                    "`gpustat power` compares any tests",
                )
            allowed = min(MOST_UNEXPLAINED, max(NEGLIGIBLE_UNEXPLAINED, LEAST_FALL * unexplained))
