"""The large-sample behaviour of a mean over pairs or triples: its normal limit, or its largest eigenvalue.

A degenerate kernel has no normal limit. It is a quadratic form in the sample's departure from the
exponential, and its null tail is set by the direction in which the form is largest. So its Bahadur
efficiency along a family is the form's value in that family's direction, over that largest value.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement, permutations

import numpy as np

from gpustat.arrays import HOST, Flags, Floats
from gpustat.asymptotics.limits import Advance, InfiniteVariance, no_progress, without_variance
from gpustat.asymptotics.population import EXPONENTIAL, Population
from gpustat.asymptotics.score import Score
from gpustat.asymptotics.sorted_limit import quantiles
from gpustat.errors import NotApplicable
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest, SortedTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.expression import Moment, evaluate
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic

OnPairs = Callable[[Floats], Floats]  # a kernel's matrix at all pairs of these lifetimes
# The numbers of nodes for an influence function, by the kernel's degree: in the grid of the argument that is
# held, and in the grid of each other one.
HELD_NODES = {2: 8192, 3: 2048}
OTHER_NODES = {2: [4096], 3: [401, 421]}
# Each other grid takes this many shifts in turn. The strides are odd, so that every shift is used.
SHIFTS, SHIFT_STRIDES = 128, (79, 37)
# The numbers of nodes for an eigenvalue, in the coarse grid and in the fine one.
SIZES, SIZES_FOR_TRIPLES, SIZES_FOR_CALLING = (701, 1024), (192, 301), (48, 64)
# The share that a lifetime is given. Its square must show above rounding, and its cube must not.
SMALL_SHARE, CALLED_N = 1e-5, 2**14


def exponential_grid(size: int, shifts: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean under the unit exponential.

    There is a row for each shift, which is in steps.
    """
    t = -3.4 + 8.6 * (np.arange(size) + shifts[:, None]) / size
    x = np.logaddexp(0, 2 * np.sinh(t))
    weights = np.cosh(t) * -np.expm1(-x) * np.exp(-x)
    return x, weights / weights.sum(axis=1, keepdims=True)


class KernelLimit:
    """The normal limit of a mean over pairs or triples.

    It follows from the influence function, which is the kernel's mean with one argument held at each
    lifetime of a grid (Hoeffding 1948).
    """

    rate = -0.5

    def __init__(
        self,
        test: PairwiseTest,
        form: str,
        advance: Advance = no_progress,
        population: Population = EXPONENTIAL,
    ) -> None:
        [hazards], [self.weights] = exponential_grid(HELD_NODES[test.degree], np.array([0.0]))
        self.x = population.lifetimes(hazards)
        with np.errstate(all="ignore"):
            influence = _means_with_one_held(test, self.x, population, advance)
            self.centre = float(np.sum(influence * self.weights)) / test.degree
            at_the_ends = (hazards > min(120, 2 / 3 * population.reach)) | (hazards < 1e-11)
            mean_error = _share_of(np.abs(influence) * self.weights, at_the_ends)
            influence -= test.degree * self.centre
            if form == "invariant":  # a lifetime moves the mean too, and so the scale of all the others
                influence -= population.scale_drift(self.x, self.weights, influence) * (self.x - 1)
            parts = influence**2 * self.weights
            self.error = _share_of(parts, at_the_ends)  # a bound on the share that lies beyond the grid
        self.influence, self.sigma0 = influence, math.sqrt(parts.sum())
        allowed = 1e-6 if population is EXPONENTIAL else 0.01
        if not self.error <= allowed:
            refusal = without_variance(test.label, infinite=True)
            assert isinstance(refusal, InfiniteVariance)
            refusal.centre = self.centre if mean_error <= 1e-3 else math.copysign(math.inf, self.centre)
            raise refusal
        if population is EXPONENTIAL and self.sigma0 <= _least_deviation(test):
            raise without_variance(test.label, infinite=False)

    @property
    def limit(self) -> float:
        return 0.0 if abs(self.centre) < 1e-4 * self.sigma0 else self.centre

    def centre_at(self, n: int) -> float:
        return self.centre

    def pitman(self, score: Score) -> float:
        return float(np.sum(self.influence * score.on_grid(self.x) * self.weights)) / self.sigma0


def _means_with_one_held(
    test: PairwiseTest, held: Floats, population: Population, advance: Advance
) -> Floats:
    """The kernel's mean when one argument is held at each of these lifetimes, summed over its places.

    The other arguments' grids shift from one held lifetime to the next, so that the errors at a jump or a
    kink cancel.
    """
    grids = []
    for size, stride in zip(OTHER_NODES[test.degree], SHIFT_STRIDES, strict=False):
        nodes, shares = exponential_grid(size, (np.arange(SHIFTS) * stride % SHIFTS + 0.5) / SHIFTS)
        grids.append((population.lifetimes(nodes), shares))
    means = np.zeros(len(held))
    for k, x in enumerate(held):
        shift = k % SHIFTS
        rest = [np.atleast_2d(a) for a in np.meshgrid(*(nodes[shift] for nodes, _ in grids))]
        weights = math.prod(np.meshgrid(*(shares[shift] for _, shares in grids), sparse=True))
        for place in range(test.degree):
            arguments = [a.copy() for a in rest]
            arguments.insert(place, np.full_like(rest[0], x))
            means[k] += np.sum(test.apply(HOST, *arguments) * weights)
        advance(1 / len(held))
    return means


def _share_of(terms: Floats, chosen: Flags) -> float:
    """The share of the terms' sum that the chosen ones have. It is NaN if the sum is not finite."""
    return float(terms[chosen].sum() / terms.sum()) if terms.any() else 0.0


def _least_deviation(test: PairwiseTest) -> float:
    """The smallest standard deviation of an influence function that can be told from 0.

    A smaller influence function is only the error of quadrature, or of rounding.

    The first grows with the part of the kernel that a statistic can feel. That leaves out what is
    antisymmetric, and what depends only on the sample's mean, however large those are.
    """
    times = np.random.default_rng(0).exponential(size=(test.degree, 1, 4096))
    with np.errstate(all="ignore"):
        values = np.array(
            [test.apply(HOST, *np.copy(order))[0] for order in permutations(times)], dtype=float
        )
    total, squares = times.sum(axis=0)[0], np.sum(times**2, axis=0)[0]
    of_the_mean = np.column_stack([np.ones_like(total), total, total**2 - squares])  # 1, x + y and 2xy
    symmetric = values.mean(axis=0)
    felt = symmetric - of_the_mean @ np.linalg.lstsq(of_the_mean, symmetric)[0]
    return float(4e-3 * np.std(felt) + 1e-11 * np.abs(values).mean())


def kernel_of(test: LifetimeTest) -> OnPairs | None:
    """The test's kernel as a function of a grid of lifetimes, or None if the test declares none."""
    if isinstance(test, PairwiseTest):
        return partial(_on_pairs if test.degree == 2 else _without_a_third, test)
    if isinstance(test, MomentTest):
        return partial(_in_its_moments, test)
    assert isinstance(test, SortedTest)
    kernel = partial(test.pairs, xp=np) if test.pairs else test.kernel
    return None if kernel is None else lambda x: kernel(x[:, None], x[None, :], **test.parameters)


def _on_pairs(test: PairwiseTest, x: Floats) -> Floats:
    return np.asarray(test.apply(HOST, *np.meshgrid(x, x)), dtype=float)


def _in_its_moments(test: MomentTest, x: Floats) -> Floats:
    """The formula when a small share of the units has each of two lifetimes. Its curvature is the kernel."""

    def moment_of(moment: Moment) -> Floats:
        excess = x**moment.power * np.exp(-moment.rate * x) - moment.at_null()
        return np.asarray(moment.at_null() + SMALL_SHARE * np.add.outer(excess, excess))

    return np.asarray(evaluate(test.scaled(test.delta), moment_of))


def _by_calling(statistic: Statistic, x: Floats) -> Floats:
    """The kernel of a sorted test on this grid, found by calling the test.

    Each entry is its value when two lifetimes join the exponential's quantiles.
    """
    matrix, others = np.empty((len(x), len(x))), quantiles(CALLED_N - 2)
    for i, j in combinations_with_replacement(range(len(x)), 2):
        sample = Samples(np.append(others, x[[i, j]])[None])
        matrix[i, j] = matrix[j, i] = evaluate_statistics(HOST, [statistic], sample)[0][0]
    return matrix


def _without_a_third(test: PairwiseTest, x: Floats) -> Floats:
    """The mean over a third lifetime, in each of its three places."""
    [thirds], [weights] = exponential_grid(257, np.array([0.37]))
    total = np.zeros((len(x), len(x)))
    for third, weight in zip(thirds, weights, strict=True):
        for place in range(3):
            arguments = list(np.meshgrid(x, x))
            arguments.insert(place, np.full_like(total, third))
            total += weight * test.apply(HOST, *arguments)
    return total


class QuadraticForm:
    """The kernel on one grid. A direction is a vector of its values times the roots of the grid's weights."""

    def __init__(self, kernel: OnPairs, size: int, form: str, reach: tuple[float, float]) -> None:
        [x], [weights] = exponential_grid(size, np.array([0.5]))
        kept = (x > reach[0]) & (x < reach[1])
        self.x, self.roots = x[kept], np.sqrt(weights[kept])
        matrix = self.roots[:, None] * kernel(self.x) * self.roots
        matrix = _without(self.roots, (matrix + matrix.T) / 2)  # every sample has a total mass of 1
        scale_score = (self.x - 1) * self.roots
        feels_scale = np.linalg.norm(matrix @ scale_score) > 1e-3 * np.linalg.norm(matrix)
        self.scale_known = bool(form == "published" and feels_scale)
        self.matrix = matrix if self.scale_known else _without(scale_score, matrix)
        self.is_finite = bool(np.all(np.isfinite(self.matrix)))
        self.eigenvalues = np.linalg.eigvalsh(self.matrix) if self.is_finite else np.full(1, np.nan)

    def peak(self, sides: tuple[int, ...]) -> float:
        return float(max(np.max(side * self.eigenvalues) for side in sides))

    def efficiency(self, score: Score, sides: tuple[int, ...]) -> float:
        direction = score.on_grid(self.x) * self.roots
        value = float(direction @ self.matrix @ direction) / score.best_efficiency(self.scale_known) ** 2
        return max(0.0, *(side * value for side in sides)) / self.peak(sides)


def _without(direction: Floats, matrix: Floats) -> Floats:
    """The symmetric matrix, with this direction projected out of both sides."""
    unit = direction / np.linalg.norm(direction)
    matrix = matrix - np.outer(unit, unit @ matrix)
    return np.asarray(matrix - np.outer(matrix @ unit, unit))


class DegenerateKernel:
    """The method for a kernel that has no influence function, by its largest eigenvalue."""

    kind = "degenerate kernel"
    sizes = SIZES

    def __init__(self, test: LifetimeTest, kernel: OnPairs, form: str, sides: tuple[int, ...]) -> None:
        coarse, fine = SIZES_FOR_TRIPLES if test.degree == 3 else self.sizes
        form = "invariant" if test.built_in else form
        self.sides = sides
        with np.errstate(all="ignore"):
            # The coarse grid is also the shorter, so an eigenvalue that lives in a far tail differs on it.
            self.coarse = QuadraticForm(kernel, coarse, form, (1e-7, 40.0))
            self.fine = QuadraticForm(kernel, fine, form, (1e-12, 60.0))
        peak = self.fine.peak(sides)
        if self.fine.is_finite and peak <= 1e-6 * np.abs(self.fine.eigenvalues).max():
            raise NotApplicable(
                test.label,
                "never moves towards the tail in which it rejects, so it has no Bahadur efficiency",
                "check `rejects`",
            )
        if not abs(self.coarse.peak(sides) - peak) < 0.01 * peak:
            raise NotApplicable(
                test.label,
                "has a kernel whose largest eigenvalue does not settle, as with a pole or a heavy tail,"
                " so it has no Bahadur efficiency here",
                "`gpustat power` compares any tests",
            )

    def efficiency(self, score: Score) -> tuple[float, float]:
        """The Bahadur efficiency along this score, and an estimate of its error."""
        coarse, fine = (each.efficiency(score, self.sides) for each in (self.coarse, self.fine))
        return fine, abs(fine - coarse)


class CalledKernel(DegenerateKernel):
    """The method for a sorted test that is a quadratic form in sample means, as Neyman's smooth test is."""

    sizes = SIZES_FOR_CALLING

    def __init__(self, statistic: Statistic) -> None:
        test = statistic.test
        super().__init__(test, partial(_by_calling, statistic), statistic.form, statistic.sides("ageing"))
        # Any statistic has some such kernel. It counts only if it gives the statistic on random samples.
        grid, shares = self.fine, self.fine.roots**2
        counts = np.random.default_rng(0).multinomial(CALLED_N, shares / shares.sum(), size=40)
        departures = (counts / CALLED_N - shares) / grid.roots
        samples = Samples(np.array([np.repeat(grid.x, own) for own in counts]))
        with np.errstate(all="ignore"):
            by_kernel = np.sum(departures @ grid.matrix * departures, axis=1)
            if not np.corrcoef(by_kernel, evaluate_statistics(HOST, [statistic], samples)[0])[0, 1] > 0.99:
                raise NotApplicable(test.label, "is no quadratic form")
