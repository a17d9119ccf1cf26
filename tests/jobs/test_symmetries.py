"""What must not matter, or must only change a sign."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import gpustat
from gpustat.lifetimes.assumptions import trend_in_row_order
from support import close_to
from support.strategies import SEEDS, examples

QUICK = {"reps": 999, "seed": 1, "backend": "numpy"}
SIZES = st.integers(8, 40)
ALTERNATIVES = st.sampled_from(["ageing", "improving", "two-sided"])
IN_UNITS_OF_TIME = [
    name + end
    for name in ("mean_life", "weibull_scale", "weibull_mean", "b10")
    for end in ("", "_low", "_high")
]


def weighted_times(x):
    """A ratio of linear forms in the spacings, so it has an exact null. It is large under ageing."""
    return x[:, : x.shape[1] // 2].sum(axis=1) / x.sum(axis=1) + 0.3


UPWARD = gpustat.sorted_test(rejects="upper")(weighted_times)
DOWNWARD = gpustat.sorted_test(rejects="lower")(lambda x: -weighted_times(x))
NULLS = pytest.mark.parametrize("null", [QUICK, {"exact": True}, {"approx": "normal"}], ids=list)


def mirrored(null):
    """Tests whose values are each other's negatives. A moment test's normal limit is quick to find."""
    if "approx" not in null:
        return UPWARD, DOWNWARD
    return gpustat.moment_test(lambda m: 2.5 - m(2)), gpustat.moment_test(rejects="lower")(
        lambda m: m(2) - 2.5
    )


@NULLS
@examples(4)
@given(n=SIZES, level=st.sampled_from([0.3, 0.9, 0.99]), alternative=ALTERNATIVES)
def test_the_two_tails_have_mirrored_critical_values(null, n, level, alternative):
    up, down = (
        gpustat.critical_values(test, n, levels=level, alternative=alternative, **null).rows
        for test in mirrored(null)
    )
    for one, other in zip(up, reversed(down), strict=True):
        assert one["value"] == approx(-other["value"], rel=1e-9)
        assert {one["tail"], other["tail"]} == {"upper", "lower"}
        if one["se"]:
            assert (one["ci_low"], one["ci_high"]) == (-other["ci_high"], -other["ci_low"])


@NULLS
@examples(4)
@given(seed=SEEDS, n=SIZES, shape=st.sampled_from([0.6, 1, 2]), alternative=ALTERNATIVES)
def test_the_two_tails_give_one_verdict(null, seed, n, shape, alternative):
    times = np.random.default_rng(seed).weibull(shape, n)
    up, down = (
        gpustat.exponentiality_test(times, test=test, alternative=alternative, **null)
        for test in mirrored(null)
    )
    assert (up.statistic, up.pvalue) == approx((-down.statistic, down.pvalue), rel=1e-9)
    assert up.verdict == down.verdict


@examples(6)
@given(seed=SEEDS, n=SIZES)
def test_the_two_exact_tails_add_up_to_1(seed, n):
    times = np.random.default_rng(seed).exponential(size=n)
    for test in UPWARD, DOWNWARD, "gini":
        tails = [
            gpustat.exponentiality_test(times, test=test, alternative=side, exact=True).pvalue
            for side in ("ageing", "improving")
        ]
        assert sum(tails) == approx(1, abs=1e-9)


@examples(4)
@given(n=SIZES, alternative=ALTERNATIVES, censoring=st.sampled_from([None, "type1:fraction=0.2"]))
def test_the_two_tails_have_one_power(n, alternative, censoring):
    result = gpustat.power(
        [UPWARD, DOWNWARD], "weibull:1.4", n, alternative=alternative, censoring=censoring, **QUICK
    )
    # Under type I censoring each has a pivot of its own, from a coarse table.
    assert result.power[0] == approx(result.power[1], abs=0.01 if censoring else 1e-12)


@examples(20)
@given(seed=SEEDS, n=st.integers(30, 200), growth=st.floats(0, 4))
def test_a_falling_trend_mirrors_a_rising_one(seed, n, growth):
    times = np.random.default_rng(seed).exponential(size=n) * np.exp(np.linspace(0, growth, n))
    rising, falling = (trend_in_row_order(gpustat.Lifetimes(x, np.ones(n))) for x in (times, times[::-1]))
    assert rising == (falling and -falling)


def test_the_words_for_a_trend_follow_its_direction():
    times = np.random.default_rng(1).exponential(size=80) * np.exp(np.linspace(0, 4, 80))
    for order, words in (times, "grow from row to row"), (times[::-1], "shrink from row to row"):
        [found] = gpustat.exponentiality_test(order, test="odl", **QUICK).meta["assumptions"]
        assert words in found["advice"]
        assert ("improving" in found["advice"]) == ("grow" in words)


KERNELS = [lambda x, y: x * np.exp(-y) - np.exp(-x * y / 4), lambda x, y: (x > 2 * y) * (1 + np.exp(-x))]


@pytest.mark.parametrize("kernel", KERNELS, ids=["smooth", "with a jump"])
@examples(6)
@given(seed=SEEDS, n=st.sampled_from([9, 1100]), variant=st.sampled_from(["v", "u", "km", "ttt"]))
def test_a_kernel_and_its_transpose_are_one_test(kernel, seed, n, variant):
    rng = np.random.default_rng(seed)
    times, is_censored = rng.exponential(size=n), variant in ("km", "ttt")
    options = {"method": variant, "events": np.arange(n) % 4 > 0} if is_censored else {"estimator": variant}
    one, other = (
        gpustat.statistic(gpustat.pairwise_test(each), times, **options)
        for each in (kernel, lambda x, y: kernel(y, x))
    )
    assert one == approx(other, rel=1e-9, abs=1e-11)


@pytest.mark.long
def test_a_kernel_and_its_transpose_have_one_efficiency():
    one, other = (
        gpustat.efficiency(gpustat.pairwise_test(each), "weibull,lfr").pae
        for each in (KERNELS[0], lambda x, y: KERNELS[0](y, x))
    )
    assert one == approx(other, abs=1e-6)


@st.composite
def data_sets(draw):
    rng, n = np.random.default_rng(draw(SEEDS)), draw(st.integers(15, 40))
    times = 10 * rng.weibull(draw(st.sampled_from([0.7, 1, 2.5])), n)
    entry = times * rng.random(n) * (rng.random(n) < 0.5) * draw(st.booleans())
    events = (np.arange(n) < 5) | (rng.random(n) < draw(st.sampled_from([0.6, 1])))
    if draw(st.booleans()):
        times, entry = np.ceil(times), np.floor(entry)
    return {"times": times, "events": events, "entry": entry}


def rows_for(data):
    return gpustat.exponentiality_test(**data, test=["nrbu", "gini"], combined=True, **QUICK).rows


@pytest.mark.long
@examples(8)
@given(data=data_sets(), unit=st.sampled_from([1 / 24, 2.0**-20, 1000, 86400]))
def test_a_change_of_unit_changes_only_the_figures_that_have_one(data, unit):
    scaled = rows_for({**data, "times": data["times"] * unit, "entry": data["entry"] * unit})
    for row, other in zip(rows_for(data), scaled, strict=True):
        wanted = row | {key: row[key] * unit for key in (*IN_UNITS_OF_TIME, "step") if row[key]}
        assert other == close_to(wanted, rel=1e-5)


@pytest.mark.long
@examples(8)
@given(data=data_sets(), seed=SEEDS)
def test_the_order_of_the_rows_changes_nothing(data, seed):
    order = np.random.default_rng(seed).permutation(len(data["times"]))
    shuffled = rows_for({key: values[order] for key, values in data.items()})
    for row, other in zip(rows_for(data), shuffled, strict=True):
        assert other == close_to(row, rel=1e-9)


@examples(8)
@given(seed=SEEDS, n=st.integers(15, 40))
def test_a_life_may_be_split_into_an_exit_and_an_entry(seed, n):
    rng = np.random.default_rng(seed)
    times, events = rng.weibull(1.5, n), np.arange(n) % 4 > 0
    cuts = times * rng.random(n)
    split = {"times": [*cuts, *times], "events": [*[False] * n, *events], "entry": [*[0] * n, *cuts]}
    # The bootstrap takes each row for a unit, so only the p-values may differ.
    keys = ["events", "weibull_shape", "weibull_shape_low", "weibull_shape_high", *IN_UNITS_OF_TIME]
    whole, parts = rows_for({"times": times, "events": events}), rows_for(split)
    for row, other in zip(whole[:2], parts[:2], strict=True):
        assert [other[key] for key in ("statistic", *keys)] == approx(
            [row[key] for key in ("statistic", *keys)], rel=1e-5
        )
