"""Snapshots of `gpustat test`, on made-up data with every pair of features.

Each is also checked against figures that are worked out here, so that a wrong one cannot be recorded.
"""

import math
import random
from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from support import long_cases, oracle, reference
from support.option_values import TESTS
from support.seen import page_and_figures, text_and_json

# A covering array from covertable: the shape, the censoring, the rounding, the direction, and other features.
CASES = [
    "1 none exact ageing counts",
    "2.5 type1 exact two-sided",
    "0.6 type2 exact ageing",
    "2.5 random exact two-sided entries groups",
    "0.6 none unknown ageing",
    "0.6 type1 unknown ageing",
    "2.5 type2 unknown two-sided",
    "1 random unknown ageing counts entries groups",
    "0.6 none up ageing",
    "1 type1 up ageing counts groups",
    "0.6 type2 up two-sided entries",
    "2.5 random up ageing counts",
    "0.6 none nearest ageing entries",
    "0.6 type1 nearest ageing",
    "2.5 type2 nearest ageing counts groups",
    "1 random nearest two-sided",
    "0.6 none down ageing",
    "2.5 type1 down ageing",
    "1 type2 down two-sided counts entries",
    "0.6 random down ageing groups",
    "2.5 none inspection two-sided counts groups",
    "0.6 type1 inspection ageing counts entries",
    "1 type2 inspection ageing",
    "0.6 random inspection ageing",
]
STEP = 10  # hours, beside lives of about 100
RUN = "--reps", 999, "--seed", 1, "--backend", "numpy"


class Case(NamedTuple):
    shape: float
    censoring: str
    rounding: str
    alternative: str
    counts: bool
    entries: bool
    groups: bool

    @classmethod
    def of(cls, name):
        shape, censoring, rounding, alternative, *features = name.split()
        has = (feature in features for feature in ("counts", "entries", "groups"))
        return cls(float(shape), censoring, rounding, alternative, *has)


def recorded(time, failed, rounding):
    if rounding == "exact":
        return round(time, 3)
    if rounding == "inspection":
        return STEP * (math.ceil if failed else math.floor)(time / STEP)
    return STEP * {"nearest": round, "down": math.floor}.get(rounding, math.ceil)(time / STEP)


def units_of(case, scale, draw):
    """The entry, the time and the status of each unit. Python's generator is the same in every version."""
    entries = [2 * STEP * (k % 3) * case.entries for k in range(45)]
    lives = [scale * ((age / scale) ** case.shape - math.log(draw())) ** (1 / case.shape) for age in entries]
    limits = {
        "none": [math.inf] * 45,
        "type1": [1.2 * scale] * 45,
        "type2": [sorted(lives)[34]] * 45,
        "random": [age + STEP + 3 * scale * draw() for age in entries],
    }[case.censoring]
    return [
        (age, recorded(min(life, limit), life <= limit, case.rounding), int(life <= limit))
        for age, life, limit in zip(entries, lives, limits, strict=True)
    ]


def write_table(name, folder):
    """Returns each group's units, and the command's options."""
    case, draw = Case.of(name), random.Random(name).random
    groups = {"north": units_of(case, 100, draw)}
    if case.groups:
        groups["south"] = units_of(case, 150, draw)
    lines = [["site", "entry", "hours", "failed", "count"]]
    for site, units in groups.items():
        counted = Counter(units).items() if case.counts else [(unit, 1) for unit in units]
        lines += [[site, *unit, count] for unit, count in counted]
    kept = case.groups, case.entries, True, case.censoring != "none", case.counts
    cells = [[str(cell) for cell, keep in zip(line, kept, strict=True) if keep] for line in lines]
    (folder / "fleet.csv").write_text("".join(",".join(line) + "\n" for line in cells))

    options = ["--time", "hours", "--alternative", case.alternative]
    options += ["--count", "count"] * case.counts + ["--entry", "entry"] * case.entries
    options += ["--by", "site"] * case.groups
    if case.rounding not in ("exact", "unknown"):
        options += ["--rounding", case.rounding + (":entry=exact" if case.entries else "")]
    return [np.array(units, dtype=float).T for units in groups.values()], options


def weibull_fit(entry, time, failed, rounding):
    """The shape and the scale, by the likelihood of docs/methods.md."""
    failed = failed == 1
    low = np.maximum(time - STEP * {"nearest": 0.5, "down": 0, "exact": 0}.get(rounding, 1), entry)
    high = time + STEP * {"nearest": 0.5, "down": 1}.get(rounding, 0)
    stops = set(time[~failed])
    if rounding == "inspection" or (len(stops) == 1 and max(stops) > time[failed].max()):
        survivors = time[~failed, None]
    elif rounding != "exact" and stops == {time[failed].max()}:  # the whole last step is left out
        failed &= time < max(stops)
        survivors = low[~failed, None]
    else:
        survivors = low[~failed, None] + (high - low)[~failed, None] * (np.arange(40) + 0.5) / 40

    def loss(logs):
        shape, scale = np.exp(logs)

        def survival(t):
            return np.exp(-((t / scale) ** shape))

        if rounding == "exact":
            chances = shape / time * (time / scale) ** shape * survival(time)
        else:
            chances = survival(low) - survival(high)
        total = np.log(chances[failed]).sum() + np.log(survival(survivors).mean(axis=1)).sum()
        return np.log(survival(entry)).sum() - total

    return np.exp(optimize.minimize(loss, [0.5, 4.6], method="Nelder-Mead", options={"xatol": 1e-6}).x)


def check_exact_times(row, entry, time, failed, alternative):
    failures = np.sort(time[failed == 1])
    assert row["mean_life"] == approx(np.sum(time - entry) / len(failures))
    gaps = np.diff([0, *(np.maximum(0, np.minimum(time, age) - entry).sum() for age in failures)])
    assert row["statistic"] == approx(oracle.complete("odl", np.cumsum(gaps / np.arange(len(gaps), 0, -1))))
    above = np.mean(reference.complete_table(TESTS["odl"], "invariant", len(failures)) > row["statistic"])
    pvalue = above if alternative == "ageing" else 2 * min(above, 1 - above)
    assert row["pvalue"] == approx(pvalue, abs=4.5 * math.sqrt(2 * (pvalue + 0.01) / 999))


@pytest.fixture(autouse=True)
def in_a_terminal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")


@pytest.mark.parametrize("name", CASES)
def test_text_and_json(name, cli, tmp_path, snapshot):
    (groups, options), case = write_table(name, tmp_path), Case.of(name)
    seen, document = text_and_json(cli, "test", "fleet.csv", *options, *RUN)
    rows = [row for row in document["rows"] if row["test"] == "odl"]
    for row, about, (entry, time, failed) in zip(rows, document["meta"]["assumptions"], groups, strict=True):
        assert (row["n"], row["events"]) == (45, failed.sum())
        assert failed.all() or f"{45 - int(failed.sum())} still ran" in about["premise"]
        rounding = about["weibull_rounding"] or "exact"
        assert rounding == case.rounding or case.rounding == "unknown"
        fit = weibull_fit(entry, time, failed, rounding)
        assert (row["weibull_shape"], row["weibull_scale"]) == approx(fit, rel=0.002)
        if case.rounding == "exact":
            check_exact_times(row, entry, time, failed, case.alternative)
    assert seen == snapshot


@pytest.mark.parametrize("name", [*CASES[1:7:5], *long_cases(*CASES[11::5])])
def test_page_and_figures(name, cli, tmp_path, snapshot):
    _, options = write_table(name, tmp_path)
    assert page_and_figures(cli, "test", "fleet.csv", *options, *RUN) == snapshot


def test_every_pair_of_features_has_a_case():
    columns = list(zip(*map(Case.of, CASES), strict=True))
    for first, second in combinations(columns, 2):
        assert len(set(zip(first, second, strict=True))) == len(set(first)) * len(set(second))
