"""Users' sorted and pairwise tests, as generated code."""

import re

import numpy as np
import pytest
from scipy import special

import gpustat
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.sampling import Sampling
from gpustat.jobs.parity import TOLERANCE, Check, largest_difference
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Statistic
from gpustat.tracing.routines import obstacle, routine_for
from support import PRESENT, ROOT, long_cases

pytestmark = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")


def first_of(x):
    return np.asarray(x)[:, 0]


TRACEABLE = {
    "ranks": lambda x: (x * np.arange(1, x.shape[1] + 1)).sum(axis=1),
    "spacings": lambda x: np.diff(x, axis=-1, prepend=0).max(axis=-1),
    "cumulative": lambda x, xp: xp.min(xp.cumulative_sum(x, axis=-1) / x[:, -1:], axis=-1),
    "pairs": lambda x, xp: xp.mean(xp.astype(x[:, :, None] > 2 * x[:, None, :], xp.float64), axis=(1, 2)),
    "product": lambda x: x @ np.linspace(0, 1, x.shape[1]),
    "reversed": lambda x: np.std(x[:, ::-1] - x, axis=1, ddof=1),
    "median": lambda x: np.median(x, axis=-1),
    "chosen": lambda x: np.where(x > 1, np.log1p(x), np.sin(x) ** 3).mean(axis=-1),
    "sorted again": lambda x: np.sort(np.abs(x - 1), axis=-1)[:, 1],
    "special": lambda x: np.sum(special.erf(x) * x**1.3, axis=-1),
    "converted": lambda x: np.asarray(x)[:, 0] + np.array(x, dtype=float)[:, 1] + np.zeros(len(x)),
    "converted by a helper": lambda x: first_of(x),
    "cells": lambda x: np.sum(x // 0.25 + x % 0.3 + np.round(x, 1) + x.round(), axis=1),
    "stacked": lambda x: (
        np.stack([x[:, 0], x[:, 1] / 2]).max(axis=0) + np.stack([x, -x], axis=2).max(axis=(1, 2))
    ),
    "padded": lambda x: np.diff(np.pad(x, ((0, 0), (1, 0))), axis=1).max(axis=1),
    "area": lambda x: np.trapezoid(np.exp(-x), x, axis=1) + np.trapezoid(np.linspace(0, 1, x.shape[1]), x),
    "doubled": lambda x: np.sum(np.tile(x, (1, 2)) * np.repeat(x, 2, axis=1), axis=1),
    "norms": lambda x: sum(np.linalg.norm(x - 1, order, axis=1) for order in (None, 1, np.inf)),
    "quartiles": lambda x: (
        np.subtract(*np.percentile(x, [75, 25], axis=1)) / np.quantile(x, (0.1, 0.5), 1)[1]
    ),
    "averages": lambda x: (
        np.average(x, axis=1, weights=np.arange(x.shape[1]))
        + np.average(np.log(x), 1, weights=x) * np.average(x, axis=1)
        + np.linalg.norm(x, 2, axis=1) * np.var(x, axis=1, correction=1)
    ),
    "edges": lambda x: (
        np.diff(np.pad(x, ((0, 0), (2, 1)), "reflect"), 2, append=5).min(axis=1)
        + np.squeeze(np.clip(x, 0.2, 0.9)[:, 1:2], 1)
        + np.cumulative_prod(x + 0.5, axis=1, include_initial=True).mean(axis=1)
    ),
    "triangles": lambda x: (
        np.triu(x[:, :, None] / x[:, None, :], 1).sum(axis=(1, 2))
        + np.any(x > 3, axis=1)
        + 2 * np.all(x > 0.05, axis=1)
        + np.round(x * 100, -1).sum(axis=1)
    ),
    "SciPy": lambda x: np.sum(special.ndtr(x) + special.expit(x) + special.xlogy(x > 1, x), axis=1),
}
TESTS = [gpustat.sorted_test(name=name)(function) for name, function in TRACEABLE.items()]
TESTS.append(gpustat.pairwise_test(name="kernel")(lambda x, y, xp: xp.exp(-xp.abs(x - y)) * (x > y / 2)))


@pytest.mark.parametrize("censoring", [None, *long_cases("uniform:fraction=0.3")])
@pytest.mark.parametrize("name", [name for name in ("native", "cuda") if name in PRESENT])
def test_traces_match_array_code(name, censoring, heard):
    backend, statistics = (
        select_backend(name),
        [Statistic(t, method="ttt" if censoring else "complete") for t in TESTS],
    )
    for n in (7, 38):
        check = Check("", Sampling.null(n, parse_censoring(censoring)), statistics)
        assert largest_difference(backend, select_backend("numpy"), check) < TOLERANCE
    assert not heard.notes


def test_every_built_in_test_is_fused():
    backend = select_backend("native")
    assert all(backend.fuses(Statistic(test), n) for test in resolve_tests("all") for n in (4, 50, 700))


def with_a_hidden_change(x):
    y = x + 0
    first = y[:, :1]
    first *= 5
    return y.sum(axis=-1) * x[:, 1]


def with_a_long_loop(x):
    total = x[:, 0]
    for _ in range(3000):
        total = total * 0.999 + x[:, 1]
    return total


def with_a_caught_refusal(x):
    try:
        return np.fft.rfft(x).real[:, 1]
    except Exception:
        return x[:, 0]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: np.array([row[1] if row[0] > 0.1 else row[2] for row in x]), "a loop over the rows"),
        (lambda x: sum(x[:, k] * k for k in range(x.shape[1])), "a Python loop over the sample"),
        (with_a_long_loop, "a long Python loop"),
        (with_a_caught_refusal, "numpy.rfft"),
        (with_a_hidden_change, "a change to an array through a view of it"),
        (lambda x: np.floor(np.log2((x > 0.1).sum(axis=1))) + x[:, 0], "the last bit of log"),
        (lambda x: (np.sum((x > 1) * 0.1, axis=1) > 0.3) + x[:, 0], "the last bit of a sum"),
        (lambda x: np.sum((x > 1).astype(np.int8) * 100, axis=1, dtype=np.int8), "the type int8"),
        (lambda x: np.exp(x > 1).sum(axis=1), "the type float16"),
        (lambda x: (x > 0.1).sum(axis=1) ** 25 % 7, "integers that may pass 2^53"),
    ],
)
def test_what_cannot_be_traced_runs_as_array_code_and_says_why(function, cause):
    test = gpustat.sorted_test(function)
    fused, plain = (
        gpustat.critical_values(test, 9, reps=999, seed=1, backend=name) for name in ("native", "numpy")
    )
    assert fused.value == pytest.approx(plain.value, rel=1e-9)
    [note] = fused.meta["notes"]
    assert "runs as array code, not in the kernel" in note
    assert cause in note


def test_one_compilation_serves_every_n_and_parameter_and_holds_nothing_of_the_users():
    @gpustat.pairwise_test(name='"; system("x"); //')
    def secret(x, y, xp, width=1.2345):
        return xp.exp(-width * x * y) - 0.98765

    for sizes in (5, 12), (70, 600):  # by its pairs, and by its expansion
        [source] = {routine_for(Statistic(secret(width=w)), n).source for w in (1.2345, 7.5) for n in sizes}
        assert not any(text in source for text in ("system", "secret", "width", "2345", "98765"))


@pytest.mark.parametrize(
    ("function", "takes_any_order"),
    [
        (lambda x: np.std(np.log(x), axis=1), True),
        (lambda x: x.max(axis=1) / x.sum(axis=1), True),
        (lambda x: x[:, -1] / x.sum(axis=1), False),
        (lambda x: x @ np.arange(9.0), False),
        (lambda x: np.cumsum(x, axis=1).sum(axis=1), False),
        (lambda x: np.mean(x > x.mean(axis=1, keepdims=True), axis=1), False),
    ],
)
def test_the_sort_is_spared_unless_a_place_or_a_last_bit_matters(function, takes_any_order):
    assert routine_for(Statistic(gpustat.sorted_test(function)), 9).takes_any_order == takes_any_order


def test_no_generated_name_is_one_of_the_kernels():
    def long_formula(x):
        for _ in range(25):
            x = np.tanh(x) / np.sum(x * x, axis=-1, keepdims=True)
        return x[:, 0]

    source = routine_for(Statistic(gpustat.sorted_test(long_formula)), 5).source
    declared = set(re.findall(r"(\w+) = ", source))
    headers = "".join(path.read_text() for path in (ROOT / "kernels").iterdir())
    assert len(declared) > 100
    assert {name.rstrip("0123456789") for name in declared}.isdisjoint(
        re.findall(r"\b([a-z]+)\d+\b", headers)
    )


def test_a_slice_of_the_replications_is_not_traced():
    test = gpustat.sorted_test(lambda x: x[::-1][:, 0])
    assert obstacle(Statistic(test), 9) == "an index on the replications"
