"""How often gpustat.exponentiality_test rejects at the 5% level. Each data set has its own seed."""

import argparse
import math
import multiprocessing
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from designs import Design
from harness import show, show_machine

import gpustat

REPS = 399
COMBINED = ("nrbu", "odl", "nbrul")  # the default verdict, without the cost of its other two rows
OTHER_TESTS = ("gini", "cox-oakes", "ks", "ad", "proschan-pyke", "entropy")


class Case(NamedTuple):
    design: Design
    data_sets: int
    method: str = "ttt"
    tests: tuple[str, ...] | None = COMBINED
    reps: int = REPS


class Rates(NamedTuple):
    """In percent. A data set that is refused for too few failures is not rejected."""

    rows: np.ndarray  # each test, then the combined row
    declared: float  # the combined row, had the rounding been declared
    ageing: float  # the last row's verdict names ageing
    headlines: np.ndarray  # that find wear-out, early failures, a firm turn, and any of those


def measure(case: Case) -> Rates:
    warnings.simplefilter("ignore", gpustat.GpustatWarning)
    design, rng = case.design, np.random.default_rng(zlib.crc32(repr(case.design).encode()))
    rows, declared, ageing = np.zeros(1), 0, 0
    headlines = np.zeros(4)
    for _ in range(case.data_sets):
        times, events, entry = design.draw(rng)
        if events.sum() < 3 or not times[events].any():
            continue
        unit = 10 ** rng.uniform(-2, 3)
        result = gpustat.exponentiality_test(
            times * unit,
            events,
            entry=entry * unit if design.entry else None,
            test=case.tests,
            combined=case.tests != OTHER_TESTS,
            method="km" if case.method == "km" else None,
            reps=case.reps,
            rng=rng,
            threads=1,
        )
        last, [report] = result.rows[-1], result.meta["rounding"] or [{"pvalues": {}}]
        rows = rows + [row["reject"] for row in result.rows]
        # With no survivor, inspection is rounding up.
        convention = "up" if design.rounding == "inspection" and events.all() else design.rounding
        declared += report["pvalues"].get(convention, last["pvalue"]) <= 0.05
        ageing += last["verdict"] == "evidence of ageing"
        is_turn = result.meta["assumptions"][0]["turn_is_firm"]
        found = [last["direction"] == "ageing", last["direction"] == "improving", is_turn]
        headlines += [*found, any(found)]
    scale = 100 / case.data_sets
    return Rates(scale * rows, scale * declared, scale * ageing, scale * headlines)


def with_range(rates: Rates) -> str:
    return f"{rates.rows[-1]:.1f} ({rates.rows[:-1].min():.1f}–{rates.rows[:-1].max():.1f})"


class Section(NamedTuple):
    title: str
    header: list[str]
    lines: dict[str, list[Case]]
    cell: Callable[[Rates], str] = with_range


def censoring(count: int) -> Iterator[Section]:
    kinds = ("exponential", "uniform", "type I", "stops within 10%", "three stops", "type II", "progressive")
    columns = [
        (20, 0.02),
        (20, 0.05),
        (20, 0.15),
        (20, 0.5),
        (100, 0.02),
        (100, 0.5),
        (100, 0.8),
        (400, 0.95),
    ]
    lines = {kind: [Case(Design(n, kind, share), count) for n, share in columns] for kind in kinds}
    header = ["censoring", *(f"{share:.0%} of {n}" for n, share in columns)]
    yield Section("Right censoring, combined row", header, lines, lambda rates: f"{rates.rows[-1]:.1f}")


def entry(count: int) -> Iterator[Section]:
    columns = [(n, latest) for n in (20, 100) for latest in (0.5, 3)]
    schemes = {"none": 0.0, "exponential": 0.3, "type I": 0.5, "one age": 0.5}
    lines = {
        kind: [Case(Design(n, kind, share, entry=latest), count // 2) for n, latest in columns]
        for kind, share in schemes.items()
    }
    yield Section("Delayed entry", ["censoring", *(f"n = {n}, to {age} lives" for n, age in columns)], lines)


def rounding(count: int) -> Iterator[Section]:
    counts = {20: count // 3, 100: count // 4, 1_000: count // 10, 10_000: count // 32}
    schemes = [("none", c) for c in ("up", "nearest", "down")]
    schemes += [("exponential", c) for c in ("up", "nearest", "down", "inspection")]
    schemes += [("type I", c) for c in ("up", "nearest", "down")]
    lines = {
        f"{convention}, {kind}, {step:.0%}": [
            Case(Design(n, kind, 0.3, convention, step), sets) for n, sets in counts.items()
        ]
        for kind, convention in schemes
        for step in (0.01, 0.1, 0.5)
    }
    header = ["rounding, censoring, step", *(f"n = {n:,}" for n in counts)]
    yield Section(
        "Rounding, not declared / declared", header, lines, lambda r: f"{r.rows[-1]:.1f} / {r.declared:.1f}"
    )


def rounding_by_test(count: int) -> Iterator[Section]:
    lines = {
        f"{convention}, {step:.0%}": [
            Case(Design(n, rounding=convention, step=step), sets, tests=OTHER_TESTS)
            for n, sets in ((30, count // 2), (500, count // 4))
        ]
        for convention in ("up", "down")
        for step in (0.01, 0.05, 0.25)
    }
    title = f"Rounding not declared: {' / '.join(OTHER_TESTS)}"
    yield Section(
        title,
        ["rounding, step", "n = 30", "n = 500"],
        lines,
        lambda r: " / ".join(f"{x:.1f}" for x in r.rows),
    )


def direction(count: int) -> Iterator[Section]:
    lines = {
        f"Weibull {shape}": [Case(Design(n, shape=shape), count, tests=None, reps=3999) for n in (10, 20)]
        for shape in (0.5, 1, 1.5)
    }
    yield Section(
        "Called ageing by default", ["lifetimes", "n = 10", "n = 20"], lines, lambda r: f"{r.ageing:.1f}"
    )


def headline(count: int) -> Iterator[Section]:
    designs: dict[str, Callable[[int], Design]] = {
        "complete": Design,
        "30% censored at random": lambda n: Design(n, "exponential", 0.3),
        "30% censored, late entries": lambda n: Design(n, "exponential", 0.3, entry=0.5),
        "rounded down to 10%, not declared": lambda n: Design(n, rounding="down", step=0.1),
    }
    lines = {name: [Case(design(n), count // 3) for n in (20, 100)] for name, design in designs.items()}
    yield Section(
        "Headlines of wear-out / early failures / a firm turn / any",
        ["exponential data", "n = 20", "n = 100"],
        lines,
        lambda rates: " / ".join(f"{share:.1f}" for share in rates.headlines),
    )


def km(count: int) -> Iterator[Section]:
    columns = [(n, share) for n in (20, 100) for share in (0.2, 0.5)]
    lines = {
        kind: [Case(Design(n, kind, share), count // 4, "km", None) for n, share in columns]
        for kind in ("exponential", "uniform", "type I", "type II")
    }
    yield Section("Method km", ["censoring", *(f"{share:.0%} of {n}" for n, share in columns)], lines)


ALL_PARTS = headline, direction, censoring, entry, rounding, rounding_by_test, km
PARTS = {part.__name__: part for part in ALL_PARTS}


def main(parts: Sequence[str], count: int) -> None:
    show_machine()
    with multiprocessing.get_context("spawn").Pool() as pool:
        for section in (section for part in parts for section in PARTS[part](count)):
            cases = [case for line in section.lines.values() for case in line]
            rates = dict(zip(cases, pool.map(measure, cases, chunksize=1), strict=True))
            errors = ", ".join(
                f"{100 * math.sqrt(0.05 * 0.95 / sets):.2f} ({sets:,} data sets)"
                for sets in dict.fromkeys(case.data_sets for case in cases)
            )
            rows = [
                [name, *(section.cell(rates[case]) for case in line)] for name, line in section.lines.items()
            ]
            show(f"{section.title}: percent, with standard error {errors}", section.header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=3200, help="for a cell; costly ones take fewer")
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options = parser.parse_args()
    main(options.parts, options.data_sets)
