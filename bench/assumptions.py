"""How often each check of a verdict's assumptions raises a false alarm, and how often it finds what is there.

Also the coverage of the Weibull intervals. No test is simulated, so this takes a few minutes.
"""

import argparse
import io
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from harness import show

import gpustat
from gpustat.inference.observed import weaknesses
from gpustat.inference.premise import deciding_rows, survivors_taken_as_failures
from gpustat.lifetimes.assumptions import find_hidden_ageing, trend_in_row_order
from gpustat.lifetimes.bands import Bands, find_turn, weibull_misfits
from gpustat.lifetimes.rounding import Declaration, Rounding
from gpustat.lifetimes.sample import Factor, Lifetimes
from gpustat.lifetimes.weibull import fit_weibull

SIZES = (30, 100, 1000)
Draw = Callable[[np.random.Generator, int], Lifetimes]


def watched(rng: np.random.Generator, lives: np.ndarray, limit: float = np.inf) -> Lifetimes:
    """Each unit is watched for a uniform time up to the limit."""
    limits = limit * rng.uniform(size=len(lives))
    return Lifetimes(np.minimum(lives, limits), lives <= limits)


def weibull(shape: float, limit: float = np.inf) -> Draw:
    return lambda rng, n: watched(rng, rng.weibull(shape, n), limit)


def stopped(shape: float) -> Draw:
    return lambda rng, n: Lifetimes(np.minimum(lives := rng.weibull(shape, n), 1.2), lives < 1.2)


def cured(rng: np.random.Generator, n: int) -> Lifetimes:
    return watched(rng, np.where(rng.random(n) < 0.3, np.inf, rng.weibull(2, n)), 8)


def bathtub(rng: np.random.Generator, n: int) -> Lifetimes:
    return watched(rng, np.minimum(3 * rng.weibull(0.5, n), rng.weibull(5, n)))


def grouped(shape: float, ratio: float) -> Draw:
    """Four groups, whose scales rise by this ratio from each to the next."""

    def draw(rng: np.random.Generator, n: int) -> Lifetimes:
        codes = rng.integers(4, size=n).astype(np.int8)
        factor = Factor("group", list("abcd"), codes, grouping="--by group")
        return Lifetimes(rng.weibull(shape, n) * ratio**codes, np.full(n, True), factors=[factor])

    return draw


def two_modes(first_shape: float, second_shape: float) -> Draw:
    def draw(rng: np.random.Generator, n: int) -> Lifetimes:
        first, second = rng.weibull(first_shape, n), rng.weibull(second_shape, n)
        factor = Factor("mode", ["a", "b"], (second < first).astype(np.int8), mode_options=["a", "b"])
        return Lifetimes(np.minimum(first, second), np.full(n, True), factors=[factor])

    return draw


def shrinking(rng: np.random.Generator, n: int) -> Lifetimes:
    return watched(rng, rng.exponential(size=n) * np.geomspace(10, 1, n))


def turns(data: Lifetimes) -> bool:
    return find_turn(Bands.of(data.units)) is not None


def misfits(data: Lifetimes) -> bool:
    fit = fit_weibull(data.units, 0.05)
    return fit is not None and weibull_misfits(data.units, Bands.of(data.units), fit.shape.value)


def hides(data: Lifetimes) -> bool:
    return find_hidden_ageing(data) is not None


def trends(data: Lifetimes) -> bool:
    return trend_in_row_order(data) is not None


def has_survivors(data: Lifetimes) -> bool:
    return survivors_taken_as_failures(data) is not None


def fitted_shape(data: Lifetimes) -> float | None:
    fit = fit_weibull(data.units, 0.05)
    return fit.shape.value if fit else None


def has_deciding_rows(data: Lifetimes) -> bool:
    return deciding_rows(data, fitted_shape(data) or math.inf, fitted_shape) is not None


def has_unexplained_ties(data: Lifetimes) -> bool:
    return any("heavy ties" in text for text in weaknesses(Rounding(data, Declaration()), False, True))


def has_second_step(data: Lifetimes) -> bool:
    lattice = Rounding(data, Declaration()).lattice
    return bool(lattice and lattice.is_mixed)


def complete(lives: Callable[[np.random.Generator, int], np.ndarray]) -> Draw:
    return lambda rng, n: Lifetimes(lives(rng, n), np.full(n, True))


def in_steps(shape: float, scale: float) -> Draw:
    return complete(lambda rng, n: np.ceil(scale * rng.weibull(shape, n)))


def loaded(shape: float, power: float) -> Draw:
    """Each unit has a load of its own, between 1 and 2, which divides its life by this power of it."""

    def draw(rng: np.random.Generator, n: int) -> Lifetimes:
        loads = rng.uniform(1, 2, n)
        lives = rng.weibull(shape, n) / loads**power
        return Lifetimes(lives, np.full(n, True), factors=[Factor("load", [], loads)])

    return draw


lognormal = complete(lambda rng, n: rng.lognormal(size=n))
in_batches = complete(lambda rng, n: rng.choice(np.ceil(80 * rng.weibull(8, 15)), n))
run_outs = complete(lambda rng, n: np.minimum(rng.weibull(2, n), 1.2))
one_slip = complete(lambda rng, n: rng.weibull(2, n) * np.append(100, np.ones(n - 1)))

FALSE_ALARMS = [
    ("a turn", "exponential", turns, weibull(1)),
    ("a turn", "exponential, 32% censored", turns, weibull(1, 3)),
    ("a turn", "Weibull 0.6", turns, weibull(0.6)),
    ("a turn", "Weibull 1.5, stopped at 1.2", turns, stopped(1.5)),
    ("a turn", "Weibull 3, 30% censored", turns, weibull(3, 3)),
    ("Weibull misfit", "Weibull 1.5, 30% censored", misfits, weibull(1.5, 3)),
    ("pooled groups", "exponential, equal scales", hides, grouped(1, 1)),
    ("pooled groups", "exponential, unlike scales", hides, grouped(1, 4)),
    ("failure modes", "two exponential modes", hides, two_modes(1, 1)),
    ("a trend", "exponential", trends, weibull(1)),
    ("a load", "exponential, no effect", hides, loaded(1, 0)),
    ("a load", "exponential, a strong effect", hides, loaded(1, 8)),
    ("tied at the end", "exponential, 10 steps a life", has_survivors, in_steps(1, 10)),
    ("tied at the end", "Weibull 3, 4 steps a life", has_survivors, in_steps(3, 4)),
    ("deciding rows", "exponential", has_deciding_rows, weibull(1)),
    ("deciding rows", "Weibull 3, 30% censored", has_deciding_rows, weibull(3, 3)),
    ("deciding rows", "lognormal", has_deciding_rows, lognormal),
    ("heavy ties", "exponential, 10 steps a life", has_unexplained_ties, in_steps(1, 10)),
    ("a second step", "whole numbers, in 15 batches", has_second_step, in_batches),
]
DETECTIONS = [
    ("a turn", "Weibull 2, with 30% cured", turns, cured),
    ("a turn", "bathtub: shapes 0.5 and 5", turns, bathtub),
    ("Weibull misfit", "the same bathtub", misfits, bathtub),
    ("pooled groups", "Weibull 2.5, unlike scales", hides, grouped(2.5, 4)),
    ("failure modes", "shapes 0.6 and 3", hides, two_modes(0.6, 3)),
    ("a trend", "gaps that shrink tenfold", trends, shrinking),
    ("a load", "Weibull 3, a strong effect", hides, loaded(3, 8)),
    ("tied at the end", "24% run-outs, unmarked", has_survivors, run_outs),
    ("deciding rows", "one time 100 times too long", has_deciding_rows, one_slip),
]


def shares(
    title: str, designs: Sequence[tuple[str, str, Callable[[Lifetimes], bool], Draw]], runs: int
) -> None:
    rows = []
    for name, design, check, draw in designs:
        rng = np.random.default_rng(1)
        found = [np.mean([check(draw(rng, n)) for _ in range(runs)]) for n in SIZES]
        rows.append([name, design, *(f"{100 * share:.1f}" for share in found)])
    show(title, ["check", "data", *(f"n = {n:,}" for n in SIZES)], rows)


def coverage(runs: int) -> None:
    """Weibull 2, with uniform censoring. Half of the units enter late."""
    rng, rows = np.random.default_rng(1), []
    true = 2.0, 1.0, np.sqrt(np.pi) / 2, np.sqrt(-np.log(0.9))
    for n in SIZES:
        covered = []
        for _ in range(runs):
            entry = rng.uniform(0, 0.8, n) * (np.arange(n) % 2)
            lives, limits = np.sqrt(entry**2 + rng.exponential(size=n)), entry + rng.uniform(0, 2.5, n)
            fit = fit_weibull(Lifetimes(np.minimum(lives, limits), lives < limits, entry=entry).units, 0.05)
            assert fit is not None
            covered.append([bool(e and e.low <= value <= e.high) for e, value in zip(fit, true, strict=True)])
        rows.append([f"n = {n:,}", *(f"{100 * share:.1f}" for share in np.mean(covered, axis=0))])
    show("Coverage of the 95% intervals", ["", "shape", "scale", "mean", "B10"], rows)


def rounded_coverage(runs: int) -> None:
    """Times are rounded up to steps of 1, and so are the entries of the units that come late."""
    rng, rows = np.random.default_rng(1), []
    designs = [(0.6, 10, False, 0), (3, 4, False, 0), (0.6, 10, True, 0), (3, 4, True, 0), (3, 4, True, 0.5)]
    for shape, scale, is_censored, late_share in designs:
        true = shape, scale, scale * math.gamma(1 + 1 / shape), scale * (-math.log(0.9)) ** (1 / shape)
        cells = []
        for n in (100, 1000):
            covered = []
            for _ in range(runs):
                entry = rng.uniform(0, scale, n) * (rng.random(n) < late_share)
                lives = scale * ((entry / scale) ** shape + rng.exponential(size=n)) ** (1 / shape)
                limits = entry + rng.uniform(0, 3 * scale, n) if is_censored else np.inf
                late = np.ceil(entry) if late_share else None
                data = Lifetimes(np.ceil(np.minimum(lives, limits)), lives < limits, entry=late)
                rounding = Rounding(data, Declaration("up", 1, "rounded" if late_share else None))
                fit = fit_weibull(rounding.cells(rounding.recordings[0]), 0.05)
                assert fit is not None
                covered.append(
                    [bool(e and e.low <= value <= e.high) for e, value in zip(fit, true, strict=True)]
                )
            cells.append(" / ".join(f"{100 * share:.0f}" for share in np.mean(covered, axis=0)))
        design = (
            f"shape {shape}, scale {scale}" + ", censored" * is_censored + ", half late" * bool(late_share)
        )
        rows.append([design, *cells])
    show("Rounded times: coverage of shape / scale / mean / B10", ["", "n = 100", "n = 1,000"], rows)


def reader_alarms(runs: int) -> None:
    """Innocent tables: a unit a row, sorted by time in half of them, with a few covariates."""
    rng, refused, warned = np.random.default_rng(1), 0, 0
    for run in range(runs):
        n = int(rng.choice([8, 15, 40, 200]))
        data = watched(rng, 500 * rng.weibull(1.5, n), 2000)
        order = np.argsort(data.times) if run % 2 else np.arange(n)
        columns = {
            "hours": np.round(data.times[order], 1),
            "status": np.where(data.events[order], "failed", "suspended"),
            "num_visits": rng.poisson(3, n),
            "humidity": np.round(rng.uniform(size=n), 2),
            "supplier": rng.choice(["Acme", "Bolt"], n),
        }
        lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                warned += bool(gpustat.read_lifetimes(io.StringIO("\n".join(lines))).warnings)
            except gpustat.GpustatError:
                refused += 1
    show("The reader", ["tables", "refused", "warned of"], [[runs, refused, warned]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    shares("False alarms, in percent", FALSE_ALARMS, runs)
    shares("Found, in percent", DETECTIONS, runs)
    coverage(runs)
    rounded_coverage(runs * 2 // 5)
    reader_alarms(runs)
