"""Every format shows every row, with the number from its own field.

The results are real ones with a random number in every field, so that no two fields can be confused.
"""

import csv
import io
import json
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import gpustat
from support.shown import FORMATS, html_tables, shows, tables_in
from support.strategies import SEEDS, examples

QUICK = {"reps": 999, "seed": 1, "backend": "numpy"}
every_format = pytest.mark.parametrize("format", FORMATS)
SETTINGS = {"level", "alpha", "theta", "target_power", "rate", "step"}


@cache
def template(kind):
    return {
        "critical_values": lambda: gpustat.critical_values("odl", 5, levels=0.9, **QUICK),
        "power": lambda: gpustat.power("odl", "gamma:2", 5, **QUICK),
        "sample_size": lambda: gpustat.sample_size("odl", "weibull:4", **QUICK),
        "efficiency": lambda: gpustat.efficiency("odl", "gamma"),
        "test": lambda: gpustat.exponentiality_test([3, 14, 15, 92, 65, 35], test="odl", **QUICK),
    }[kind]()


def made_up(kind, seed, **axes):
    """A row for each combination of the axes."""
    rng, real = np.random.default_rng(seed), template(kind)
    rows = []
    for setting in product(*axes.values()):
        row = dict(real.rows[0])
        for key, value in row.items():
            if isinstance(value, float) and key not in SETTINGS:
                row[key] = rng.uniform(0.001, 0.004) if key.endswith("se") else rng.uniform(0.1, 0.9)
        rows.append(row | dict(zip(axes, setting, strict=True)))
    return replace(real, rows=rows)


def named(prefix, count):
    return [f"{prefix}{k}" for k in range(count)]


def cells_by_place(tables, stub):
    """The cells at each row's labels and column's heading. A table may be continued below or beside."""
    cells = defaultdict(list)
    for table in tables:
        for line in table.body:
            for heading, cell in zip(table.header[stub:], line[stub:], strict=True):
                cells[*line[:stub], heading.lower()].append(cell)
    return cells


def titled(tables, start):
    return [table for table in tables if table.title.startswith(start)]


@every_format
@examples(5)
@given(seed=SEEDS, sizes=st.integers(1, 130), levels=st.integers(1, 7))
@example(seed=0, sizes=130, levels=7)
def test_critical_values(format, seed, sizes, levels):
    levels = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99][:levels]
    result = made_up("critical_values", seed, n=range(2, 2 + sizes), level=levels)
    cells = cells_by_place(tables_in(result, format), 1)
    assert len(cells) == len(result.rows)
    for row in result.rows:
        [cell] = cells[str(row["n"]), f"{100 * row['level']:g}%"]
        assert shows(cell, row["value"], row["se"])


@every_format
@examples(5)
@given(seed=SEEDS, tests=st.integers(1, 14), alts=st.integers(1, 6), sizes=st.integers(1, 7))
@example(seed=0, tests=14, alts=6, sizes=7)
def test_power_in_both_layouts(format, seed, tests, alts, sizes):
    result = made_up("power", seed, test=named("t", tests), alt=named("a", alts), n=range(5, 5 + sizes))
    # In print, a column of sides that are all alike becomes a note.
    stub = 2 if format == "latex" else 3
    long = {
        (*key[:2], key[-1]): found for key, found in cells_by_place(tables_in(result, format), stub).items()
    }
    paper = cells_by_place(tables_in(result, format, "paper"), 2)
    assert len(long) == len(result.rows)
    for row in result.rows:
        [cell] = long[row["alt"], row["test"], f"n = {row['n']}"]
        assert shows(cell, row["power"]) if format == "latex" else shows(cell, row["power"], row["se"])
        [cell] = paper[row["alt"], str(row["n"]), row["test"]]
        assert shows(cell, row["power"])
    for test in named("t", tests) if alts * sizes > 1 else ():
        [mean] = paper.get(("mean", "", test)) or paper["Mean", "", test]
        assert shows(mean, result[test].power.mean())


@every_format
@examples(3)
@given(seed=SEEDS, tests=st.integers(1, 60))
def test_sample_sizes(format, seed, tests):
    result = made_up("sample_size", seed, test=named("t", tests), alt=["a"])
    for n, row in enumerate(result.rows, 10):
        row["n"] = n
    cells = cells_by_place(tables_in(result, format), 2)
    for row in result.rows:
        assert cells["a", row["test"], "n"] == [str(row["n"])]
        assert shows(*cells["a", row["test"], "power"], row["power"], row["se"])


@every_format
@examples(3)
@given(seed=SEEDS, tests=st.integers(1, 50), families=st.integers(1, 7))
def test_efficiencies(format, seed, tests, families):
    result = made_up("efficiency", seed, test=named("t", tests), family=named("f", families), sigma0=[0.25])
    tables = tables_in(result, format)
    pitman = cells_by_place(titled(tables, "Pitman"), 2)
    shares = cells_by_place(titled(tables, "Share"), 1)
    relative = cells_by_place(titled(tables, "Efficiency relative"), 1)
    paper = cells_by_place(tables_in(result, format, "paper"), 1)
    for row in result.rows:
        test, family = row["test"], row["family"]
        assert shows(*pitman[test, "0.25", family], row["pae"])
        assert shows(*shares[test, family], row["share_of_best"])
        assert shows(*relative[test, family], row["relative_efficiency"])
        assert shows(*paper[family, test], row["pae"])


@every_format
@examples(3)
@given(seed=SEEDS, tests=st.integers(1, 50), groups=st.integers(1, 3))
def test_verdicts(format, seed, tests, groups):
    result = made_up("test", seed, group=named("g", groups), test=named("t", tests))
    tables = tables_in(result, format)
    for row in result.rows:
        own = [table for table in tables if f"group {row['group']}" in table.title]
        cells = cells_by_place(own, 1)
        assert shows(*cells[row["test"], "statistic"], row["statistic"])
        assert shows(*cells[row["test"], "rejects if"], row["critical_high"])
        assert shows(*cells[row["test"], "p-value"], row["pvalue"])
        assert cells[row["test"], "verdict"] == [row["verdict"]]


@examples(3)
@given(seed=SEEDS, groups=st.integers(2, 30))
def test_the_page_of_a_data_set(seed, groups):
    result = replace(made_up("test", seed, group=named("g", groups)), evidence=[])
    for events, row in enumerate(result.rows, 3):
        row.update(events=events, n=50 + events)
    tables = html_tables(result.render("html"))
    summary = cells_by_place(titled(tables, "The groups"), 1)
    for row, table in zip(result.rows, titled(tables, "Estimates"), strict=True):
        assert shows(*summary[row["group"], "failed"], row["events"], row["n"])
        for heading, key in ("shape", "weibull_shape"), ("b10 life", "b10"), ("mean life", "weibull_mean"):
            assert shows(*summary[row["group"], heading], row[key], row[f"{key}_low"], row[f"{key}_high"])
        estimates = cells_by_place([table], 1)
        for name, key in {
            "Weibull shape": "weibull_shape",
            "Weibull scale": "weibull_scale",
            "Weibull mean life": "weibull_mean",
            "B10 life": "b10",
            "Mean life": "mean_life",
        }.items():
            assert shows(*estimates[name, "estimate"], row[key])
            assert shows(*estimates[name, "95% interval"], row[f"{key}_low"], row[f"{key}_high"])


@every_format
def test_a_studys_ranking(format, tmp_path):
    grid = {"test": ["odl", "nrbu", "nbrul"], "alt": ["gamma:2", "lfr:3"], "n": [9, 30]}
    report = gpustat.run_study({"power": [grid]}, tmp_path, **QUICK)
    [table] = titled(tables_in(report, format), "Ranking")
    powers = {test: report[test].power for test in grid["test"]}
    best = np.max(list(powers.values()), axis=0)
    in_order = sorted(powers, key=lambda test: -powers[test].mean())
    for rank, (test, line) in enumerate(zip(in_order, table.body, strict=True), 1):
        assert [line[0], line[1].lower()] == [str(rank), test]
        assert shows(line[2], powers[test].mean())
        assert shows(line[3], (best - powers[test]).max())
        worst = report[test].rows[(best - powers[test]).argmax()]
        assert line[4].endswith(f"n = {worst['n']}") or np.all(best == powers[test])


@pytest.mark.parametrize("kind", ["critical_values", "power", "sample_size", "efficiency", "test"])
def test_the_formats_for_machines(kind, monkeypatch):
    monkeypatch.setattr("gpustat.output.formats.ROWS_AT_ONCE", 4)
    for count in 1, 4, 9:
        result = made_up(kind, count, test=named("t", count))
        assert json.loads(result.render("json"))["rows"] == result.rows
        lines = csv.DictReader(io.StringIO(result.render("csv")))
        for line, row in zip(lines, result.rows, strict=True):
            assert {key: line[key] for key in row} == {k: "" if v is None else str(v) for k, v in row.items()}
