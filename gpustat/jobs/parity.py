"""The comparisons in which every back end must agree with NumPy. `selftest` and the test suite run them.

Between them they call every entry point of the kernels, which tests/jobs/test_selftest.py checks.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpustat import short_cuts
from gpustat.arrays import Floats
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import Backend
from gpustat.backends.sift import BINS, Interval
from gpustat.distributions.censoring import Censoring, parse_censoring
from gpustat.distributions.distribution import exponential
from gpustat.distributions.follow_up import FollowUp
from gpustat.distributions.resolve import resolve_distribution, resolve_distributions
from gpustat.distributions.sampling import Sampling
from gpustat.engine.reduce import MOST_WITHOUT_HISTOGRAM
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError
from gpustat.planning.grids import Grid
from gpustat.planning.planner import compute_rows
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Statistic, Variant

SEED = 2**63 + 12345
FIRST = 2**33 + 5  # past 32 bits, and not at the start of a vector
TOLERANCE = 1e-8  # of a difference, as a share of the value's size plus the statistic's spread
LONG_PIECE = MOST_WITHOUT_HISTOGRAM + 1001  # replications: enough for a histogram, and no whole vectors

# Given a back end and the reference, the largest relative difference between their results.
Comparison = Callable[[Backend, Backend], float]


def comparisons(has_kernels: bool = True) -> Iterator[tuple[str, Comparison]]:
    """Yields each comparison with its name: first those of single replications, and then those of whole
    tables.
    """
    for check in parity_checks():
        yield check.name, partial(largest_difference, check=check)
    for name, n in (("samples", 19), ("samples, long", 1101)):
        yield name, partial(sample_difference, n=n)
    if has_kernels:  # array code makes no histograms
        yield "histograms", histogram_difference
    for table in TABLE_CHECKS:
        yield table.name, partial(table_difference, check=table)


class Check(NamedTuple):
    """A comparison of single replications: some statistics of one kind of sample."""

    name: str
    sampling: Sampling
    statistics: list[Statistic]
    reps: int = 203


def parity_checks() -> Iterator[Check]:
    """The checks of single replications. Between them, they reach every branch of the simulating kernels."""
    yield from _complete_checks()
    yield from _censored_checks()
    yield from _float32_checks()
    yield from _long_checks()


def _drawn(alt: str, n: int, censoring: str | None = None, stream: int = 1) -> Sampling:
    return Sampling.alternative(resolve_distribution(alt), n, parse_censoring(censoring), stream)


def _followed(rows: int) -> Sampling:
    """A data set's bootstrap, with late entries, and with many units in some of its rows."""
    entry = np.arange(rows) % 3 / 4
    design = FollowUp.of(entry, entry + np.linspace(0.002, 2, rows), np.where(np.arange(rows) % 7, 1, 90))
    return Sampling(exponential(), design.size, Censoring("follow_up", follow_up=design))


def _statistics(
    tests: str, form: str = "invariant", estimator: str = "v", method: str = "complete"
) -> list[Statistic]:
    return [Statistic(test, form, estimator, method) for test in resolve_tests(tests)]


def _complete_moments() -> list[Statistic]:
    variants = [(form, estimator) for form in ("invariant", "published") for estimator in ("v", "u")]
    return [statistic for variant in variants for statistic in _statistics("papers", *variant)]


def _censored_moments() -> list[Statistic]:
    return [
        *_statistics("papers", method="km"),
        *_statistics("papers", "published", method="km"),
        *_statistics("papers", method="ttt"),
    ]


def _complete_checks() -> Iterator[Check]:
    moments = _complete_moments()
    yield Check("complete", Sampling.null(37), moments)
    yield Check("traced tests", Sampling.null(21), _statistics("classical,rivals"), 43)
    for alt in ("weibull:1.5", "gamma:0.7", "lfr:2"):
        yield Check(alt, _drawn(alt, 18), moments)
    yield Check("stream 2", _drawn("gamma:2", 131, stream=2), moments, 43)


def _censored_checks() -> Iterator[Check]:
    censored = _censored_moments() + _statistics("classical", method="ttt")[:5]
    censored += [each for each in _statistics("classical,rivals", method="km") if each.test.has_km]
    for scheme in ("exponential", "uniform", "type1", "type2"):
        yield Check(f"{scheme} censoring", _drawn("exponential", 43, f"{scheme}:fraction=0.3"), censored)
    yield Check("progressive censoring", _drawn("lfr:1", 14, "progressive:removals=0/3/0/0/1/4"), censored)
    yield Check("censored by a distribution", _drawn("makeham:1", 70, "gamma:2,fraction=0.3"), censored)
    steps = Censoring.empirical(np.array([0.5, 1.0, 2.0]), np.array([0.2, 0.3, 0.7]))
    yield Check("km bootstrap", Sampling(exponential(1.5), 30, steps), censored)
    yield Check("ttt bootstrap", _followed(9), [each for each in censored if each.method == "ttt"], 43)
    yield Check("stream 2, censored", _drawn("weibull:2", 67, "type1:fraction=0.3", 2), censored, 43)


def _float32_checks() -> Iterator[Check]:
    screened = [statistic for statistic in _censored_moments() if statistic.form == "invariant"]
    for scheme in ("exponential", "type1", "gamma:2"):
        censoring = f"{scheme},fraction=0.3" if ":" in scheme else f"{scheme}:fraction=0.3"
        name = f"float32, {scheme.partition(':')[0]} censoring"
        yield Check(name, _drawn("gamma:2", 23, censoring), screened, 43)
    yield Check("float32, a smooth kernel", _drawn("gamma:2", 32), _statistics("odl,baringhaus-henze"), 43)


def _long_checks() -> Iterator[Check]:
    """Samples so long that on a GPU a warp shares each."""
    statistics = _complete_moments() + _statistics("gini")
    yield Check("long samples", _drawn("weibull:2", 2100, stream=2), statistics, 5)
    for scheme in ("uniform", "exponential", "type2"):
        sampling = _drawn("exponential", 1101, f"{scheme}:fraction=0.3")
        yield Check(f"long, {scheme} censoring", sampling, _censored_moments(), 5)
    yield Check("long ttt bootstrap", _followed(120), _statistics("papers,gini", method="ttt"), 5)


def _largest(differences: object) -> float:
    """The largest of some differences. One that is not finite counts as 1."""
    return float(np.max(np.nan_to_num(np.asarray(differences, dtype=float), nan=1.0, posinf=1.0)))


def largest_difference(backend: Backend, reference: Backend, check: Check) -> float:
    """The largest difference in any replication. A float32 value outside its bound counts as 1."""
    simulators = [
        audited_simulator(each, check.sampling, check.statistics, SEED) for each in (backend, reference)
    ]
    found, wanted = (s.backend.device.download(s(FIRST, check.reps).table) for s in simulators)
    counted = simulators[1].failures_row >= 0
    if counted and not np.array_equal(found[-1], wanted[-1]):
        return 1.0
    differences = []
    for row, statistic in enumerate(check.statistics):
        usable = wanted[-1] >= statistic.least_n if statistic.method == "ttt" else slice(None)
        ours, theirs = found[row, usable], wanted[row, usable]
        differences.append(np.max(np.abs(ours - theirs) / (np.abs(theirs) + np.std(theirs))))
    if short_cuts.is_enabled("screening") and simulators[0].can_screen:
        table = backend.device.download(simulators[0].screen(FIRST, check.reps).table)
        differences.append(not within_bounds(table, wanted, check.statistics))
    return _largest(differences)


def within_bounds(screened: Floats, exact: Floats, statistics: list[Statistic]) -> bool:
    """Whether a screened table's values are within their bounds, and its numbers of failures are right."""
    rows = len(statistics)
    values, bounds, failures = np.split(screened.astype(float), [rows, 2 * rows])
    with np.errstate(invalid="ignore"):
        claimed = np.isfinite(values + bounds)
        held = np.abs(values - exact[:rows]) <= bounds
    for row, statistic in enumerate(statistics):
        if statistic.method == "ttt":
            claimed[row] &= exact[-1] >= statistic.least_n
    return bool(held[claimed].all()) and np.array_equal(failures, exact[rows:])


def sample_difference(backend: Backend, reference: Backend, n: int) -> float:
    """The largest difference in the censored samples that a back end draws for a test in array code."""
    sampling = _drawn("weibull:2", n, "uniform:fraction=0.3")
    ours, theirs = (each.sampler(sampling, SEED)(FIRST, 11) for each in (backend, reference))
    times, events = map(backend.device.download, (ours.times, ours.events))
    return _largest([np.abs(times / theirs.times - 1), events != theirs.events])


def histogram_difference(backend: Backend, reference: Backend) -> float:
    """Compares the device's histograms of a made-up table with NumPy's.

    Returns 1 if they differ, and otherwise 0. The values and both ends of their error bounds lie in the
    middle of bins, so no rounding can matter.
    """
    if not short_cuts.is_enabled("histogram"):
        return 0.0
    rng = np.random.default_rng(SEED)
    values = (rng.integers(-100, BINS + 100, LONG_PIECE) + 0.5) / BINS
    for errors in (np.zeros(LONG_PIECE), rng.integers(1, 4, LONG_PIECE) / BINS):
        lows, highs = values - errors, values + errors
        touch = (highs >= 0) & (lows <= 1)
        ends = (np.histogram(np.clip(end[touch], 0, 1), BINS, (0, 1))[0] for end in (lows, highs))
        wanted = np.concatenate([[np.sum(lows > 1)], *ends])

        is_screened = errors.any()
        table = np.array([-values, errors], dtype=np.float32 if is_screened else np.float64)
        interval = Interval(0, -1, np.array([[0.0, 1.0]]), errors_row=1 if is_screened else -1)
        [found] = backend.tally(backend.device.xp.asarray(table), [interval])
        if not np.array_equal(found, wanted):
            return 1.0
    return 0.0


class TableCheck(NamedTuple):
    """A whole job, which checks the summaries on the device, and the short cuts that they allow."""

    name: str
    tests: str
    censoring: str | None = None
    alternatives: str | None = None  # for a power; without them it is a critical value
    reps: int = 6_000
    piece: int | None = None  # the replications in each, if there are to be several


TABLE_CHECKS = (
    TableCheck("quantile, one piece", "odl", reps=LONG_PIECE),
    TableCheck("quantile, several pieces", "odl", reps=2 * LONG_PIECE + 5_000, piece=LONG_PIECE),
    TableCheck("quantile, float64", "gini", reps=LONG_PIECE),
    TableCheck("quantile, censored", "odl,gini", "uniform:fraction=0.2", reps=LONG_PIECE),
    TableCheck("power", "odl", alternatives="weibull:2,gamma:2"),
    TableCheck("power, several pieces", "odl", alternatives="weibull:2,gamma:2", reps=10_000, piece=5_000),
    TableCheck("power, float64", "gini", alternatives="weibull:2,gamma:2"),
    TableCheck("power, censored", "odl", "uniform:fraction=0.2", "weibull:2,gamma:2"),
    TableCheck("power, censored, float64", "odl,gini", "uniform:fraction=0.2", "weibull:2,gamma:2"),
    TableCheck("power, by failures", "gini", "exponential:fraction=0.2", "weibull:2,gamma:2"),
)


def table_difference(backend: Backend, reference: Backend, check: TableCheck) -> float:
    """The largest relative difference in the figures of a table."""
    found, wanted = (_figures(each, check) for each in (backend, reference))
    return _largest(np.abs(np.divide(found, wanted) - 1))


def _figures(backend: Backend, check: TableCheck) -> list[float]:
    variant = Variant(alternative="two-sided")
    grid = Grid.of(resolve_tests(check.tests), parse_censoring(check.censoring), check.reps, variant)
    engine, usual = Engine(backend, SEED), (backend.batch, backend.threads)
    # On one thread, each piece is sure to follow the last, and so to take its window.
    backend.batch, backend.threads = check.piece or check.reps, 1
    try:
        if check.alternatives:
            cells = grid.power_cells(resolve_distributions(check.alternatives), [8], [0.05])
            figures = [row["power"] for row in compute_rows(cells, engine)]
        else:
            rows = compute_rows(grid.critical_cells([8], [0.9]), engine)
            figures = [end or 0.0 for row in rows for end in (row["value"], row["ci_low"], row["ci_high"])]
    finally:
        backend.batch, backend.threads = usual
    if not engine.screening:  # a job recovers from this, and so would hide it
        raise GpustatError("a float32 error bound did not hold.")
    return figures
