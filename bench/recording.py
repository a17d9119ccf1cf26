"""The level and the intervals' coverage when entries are rounded too, or precision is mixed.

Lifetimes are exponential with mean 1, and each data set is in a random unit of time.
"""

import argparse
import math
import multiprocessing
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from calibration import COMBINED, REPS
from designs import ROUND
from harness import show, show_machine

import gpustat

CENSORED_SHARE = 0.3


class Case(NamedTuple):
    kind: str
    convention: str
    step: float
    n: int
    data_sets: int
    declared: bool = True


def rounded(times: np.ndarray, step: float | np.ndarray, convention: str) -> np.ndarray:
    return np.asarray(ROUND[convention](times / step) * step)


def draw(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Times, events and entries."""
    life = rng.exponential(size=case.n)
    if case.kind == "a quarter coarse":
        steps = np.where(rng.random(case.n) < 0.25, case.step, case.step / 100)
        return rounded(life, steps, case.convention), np.full(case.n, True), None
    if case.kind == "two figures":  # the step is that of times near the mean
        steps = case.step * 10 ** (np.floor(np.log10(life / case.step)) - 1)
        return rounded(life, steps, case.convention), np.full(case.n, True), None

    entry = rng.uniform(0, 2, case.n)
    if case.kind == "exact entries":
        entry = rounded(entry, case.step, "down")
    elif case.kind == "half new":
        entry[::2] = 0
    limit = rng.exponential((1 - CENSORED_SHARE) / CENSORED_SHARE, case.n)
    times = rounded(entry + np.minimum(life, limit), case.step, case.convention)
    if case.kind != "exact entries":
        entry = rounded(entry, case.step, case.convention)
    return times, life <= limit, entry


def measure(case: Case) -> str:
    warnings.simplefilter("ignore", gpustat.GpustatWarning)
    rng = np.random.default_rng(zlib.crc32(repr(case).encode()))
    outcomes = []
    for _ in range(case.data_sets):
        times, events, entry = draw(case, rng)
        unit = 10 ** rng.uniform(-2, 3)
        result = gpustat.exponentiality_test(
            times * unit,
            events,
            entry=None if entry is None else entry * unit,
            rounding=case.convention if case.declared else None,
            test=COMBINED,
            combined=True,
            reps=REPS,
            rng=rng,
            threads=1,
        )
        row = result.rows[-1]
        warned = any("unreliable" in warning for warning in result.meta["warnings"])
        covers_life = row["mean_life_low"] <= unit <= row["mean_life_high"]
        outcomes.append((row["reject"], covers_life, warned))
    level, life, warned = 100 * np.mean(outcomes, axis=0)
    return f"{level:.1f} / {life:.0f}" + (f" (warned {warned:.0f})" if warned >= 1 else "")


def table(title: str, designs: list[tuple[str, float]], sizes: dict[int, int], declared: bool) -> None:
    lines = {
        f"{kind}, {convention}": [
            Case(kind, convention, step, n, sets, declared) for n, sets in sizes.items()
        ]
        for kind, step in designs
        for convention in ("up", "nearest", "down")
    }
    with multiprocessing.get_context("spawn").Pool() as pool:
        cells = iter(pool.map(measure, [case for line in lines.values() for case in line], chunksize=1))
    rows = [[name, *(next(cells) for _ in sizes)] for name in lines]
    errors = ", ".join(f"{100 * math.sqrt(0.05 * 0.95 / sets):.1f}" for sets in sizes.values())
    title = f"{title}: level / coverage of the mean life, with standard errors {errors}"
    show(title, ["design, rounding", *(f"n = {n:,}" for n in sizes)], rows)


def main(count: int) -> None:
    show_machine()
    entries = [(kind, 0.25) for kind in ("exact entries", "rounded entries", "half new")]
    table("Delayed entry, declared", entries, {200: count, 2000: count // 2}, declared=True)
    mixed = [("a quarter coarse", 0.2), ("two figures", 0.02)]
    for declared in (True, False):
        title = "Mixed precision, " + ("declared" if declared else "not declared")
        table(title, mixed, {30: count, 100: count, 1000: count // 2}, declared)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=1000, help="for a cell; large ones take half")
    main(parser.parse_args().data_sets)
