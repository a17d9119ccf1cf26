"""Cases on which every back end must agree with NumPy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import Backend
from gpustat.distributions.censoring import Censoring, parse_censoring
from gpustat.distributions.distribution import exponential
from gpustat.distributions.follow_up import FollowUp
from gpustat.distributions.resolve import resolve_distribution, resolve_distributions
from gpustat.distributions.sampling import Sampling
from gpustat.engine.runner import Engine
from gpustat.planning.grids import Grid
from gpustat.planning.planner import compute_rows
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Statistic, Variant

SEED = 2**63 + 12345
FIRST = 2**33 + 5  # past 32 bits, and not at the start of a vector
TOLERANCE = 1e-8  # of a difference, as a share of the value's size plus the statistic's spread


class Check(NamedTuple):
    name: str
    sampling: Sampling
    statistics: list[Statistic]
    reps: int = 203


def parity_checks() -> Iterator[Check]:
    """Between them, these reach every branch of the kernels."""
    five, others = resolve_tests("papers"), resolve_tests("classical,rivals")
    variants = [
        Statistic(t, form, e) for t in five for form in ("invariant", "published") for e in ("v", "u")
    ]
    moments = [Statistic(t, *v) for t in five for v in (("invariant", "v", "km"), ("published", "v", "km"))]
    moments += [Statistic(test, method="ttt") for test in five]
    censored = moments + [Statistic(test, method="ttt") for test in others[:5]]
    censored += [Statistic(test, method="km") for test in others if test.has_km]

    def drawn(alt: str, n: int, censoring: str | None = None, stream: int = 1) -> Sampling:
        return Sampling.alternative(resolve_distribution(alt), n, parse_censoring(censoring), stream)

    def followed(rows: int) -> Sampling:
        entry = np.arange(rows) % 3 / 4
        design = FollowUp.of(entry, entry + np.linspace(0.002, 2, rows), np.where(np.arange(rows) % 7, 1, 90))
        return Sampling(exponential(), design.size, Censoring("follow_up", follow_up=design))

    yield Check("complete", Sampling.null(37), variants)
    yield Check("traced tests", Sampling.null(21), [Statistic(test) for test in others], 43)
    for alt in ("weibull:1.5", "gamma:0.7", "lfr:2"):
        yield Check(alt, drawn(alt, 18), variants)
    for scheme in ("exponential", "uniform", "type1", "type2"):
        yield Check(f"{scheme} censoring", drawn("exponential", 43, f"{scheme}:fraction=0.3"), censored)
    yield Check("progressive censoring", drawn("lfr:1", 14, "progressive:removals=0/3/0/0/1/4"), censored)
    yield Check("censored by a distribution", drawn("makeham:1", 70, "gamma:2,fraction=0.3"), censored)
    steps = Censoring.empirical(np.array([0.5, 1.0, 2.0]), np.array([0.2, 0.3, 0.7]))
    yield Check("km bootstrap", Sampling(exponential(1.5), 30, steps), censored)
    yield Check("ttt bootstrap", followed(9), [s for s in censored if s.method == "ttt"], 43)
    yield Check("stream 2", drawn("gamma:2", 131, stream=2), variants, 43)
    yield Check("stream 2, censored", drawn("weibull:2", 67, "type1:fraction=0.3", 2), censored, 43)
    screened = [statistic for statistic in moments if statistic.form == "invariant"]
    for scheme in ("exponential:fraction=0.3", "type1:fraction=0.3", "gamma:2,fraction=0.3"):
        yield Check(
            f"float32, {scheme.partition(':')[0]} censoring", drawn("gamma:2", 23, scheme), screened, 43
        )
    smooth = [Statistic(test) for test in resolve_tests("odl,baringhaus-henze")]
    yield Check("float32, a smooth kernel", drawn("gamma:2", 32), smooth, 43)
    yield Check("long samples", drawn("weibull:2", 2100, stream=2), [*variants, Statistic(others[8])], 5)
    for scheme in ("uniform", "exponential", "type2"):
        yield Check(
            f"long, {scheme} censoring", drawn("exponential", 1101, f"{scheme}:fraction=0.3"), moments, 5
        )
    yield Check("long ttt bootstrap", followed(120), [*moments[-5:], Statistic(others[8], method="ttt")], 5)


def largest_difference(backend: Backend, reference: Backend, check: Check) -> float:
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
    if simulators[0].can_screen:  # a float32 value outside its bound is a difference too
        table = backend.device.download(simulators[0].screen(FIRST, check.reps).table)
        differences.append(not within_bounds(table, wanted, check.statistics))
    return float(np.nan_to_num(np.max(differences), nan=1.0, posinf=1.0))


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


def table_difference(backend: Backend, reference: Backend) -> float:
    """Whole jobs, so that the reductions on the device are checked too."""
    figures: list[list[float]] = [[], []]
    for tests, scheme in (
        ("odl", None),
        ("gini", None),
        ("odl", "uniform:fraction=0.2"),
        ("odl,gini", "uniform:fraction=0.2"),
        ("gini", "exponential:fraction=0.2"),
    ):
        grid = Grid.of(resolve_tests(tests), parse_censoring(scheme), 6_000, Variant(alternative="two-sided"))
        critical, power = (
            grid.critical_cells([8], [0.9]),
            grid.power_cells(resolve_distributions("weibull:2,gamma:2"), [8], [0.05]),
        )
        for found, each in zip(figures, (backend, reference), strict=True):
            found += [row["value"] for row in compute_rows(critical, Engine(each, SEED))]
            found += [row["power"] for row in compute_rows(power, Engine(each, SEED))]
    return float(np.max(np.abs(np.divide(figures[0], figures[1]) - 1)))
