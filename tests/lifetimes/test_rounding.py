"""The rules for rounded times in docs/methods.md, each on a small example with an independent value."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import gpustat
from gpustat import Lifetimes, exponentiality_test
from gpustat.lifetimes.lattice import (
    Lattice,
    _heaping,
    common_step,
    declared_lattice,
    find_lattice,
    heaped_lattice,
)
from gpustat.lifetimes.rounding import Rounding, parse_rounding
from gpustat.lifetimes.spreading import Recording

QUICK = {"test": "nrbu", "reps": 199, "seed": 1, "backend": "numpy", "threads": 1}


def rounding(times, events=None, how=None, **more):
    events = np.ones(len(times)) if events is None else events
    return Rounding(Lifetimes(times, events, **more), parse_rounding(how))


def spread(*arguments, **more):
    found = rounding(*arguments, **more)
    [recording] = found.recordings
    return found.spread(recording)


def best_rate(cells, exposure=0.0):
    """By maximum likelihood, for units that left within these cells, and survivors with this exposure."""
    low, high = np.transpose(cells)

    def minus_log_likelihood(rate):
        return rate * exposure - np.sum(np.log(np.exp(-rate * low) - np.exp(-rate * high)))

    return optimize.minimize_scalar(minus_log_likelihood, bounds=(0.01, 5), options={"xatol": 1e-11}).x


def quantiles(cells, shares, rate):
    low, high = np.transpose(cells)
    return stats.truncexpon.ppf(shares, rate * (high - low), low, 1 / rate)


@pytest.mark.parametrize(
    ("how", "times", "cells"),
    [
        ("up", [2, 2, 4, 10], [(0, 2), (0, 2), (2, 4), (8, 10)]),
        ("down", [0, 0, 2, 8], [(0, 2), (0, 2), (2, 4), (8, 10)]),
        ("nearest", [0, 0, 2, 8], [(0, 1), (0, 1), (1, 3), (7, 9)]),
    ],
)
def test_the_times_of_a_cell_go_to_its_quantiles(how, times, cells):
    expected = quantiles(cells, [1 / 4, 3 / 4, 1 / 2, 1 / 2], best_rate(cells))
    assert spread(times, how=f"{how}:step=2").exit == approx(expected)


def test_the_middles_of_steps_stand_for_those_steps():
    middles = np.array([1, 3, 5, 7, 9, 13] * 2)
    assert spread(middles).exit == approx(spread(middles + 1, how="up").exit)


@pytest.mark.parametrize("unit", [0.3, 7])
@pytest.mark.parametrize(
    ("times", "events", "entry", "how"),
    [
        ([2, 3, 3, 4, 6, 6], [1, 1, 0, 1, 1, 0], [1, 3, 2, 1, 0, 5], "up:entry=rounded"),
        ([1, 2, 4, 4, 4, 4, 4], [1, 1, 1, 1, 0, 0, 0], None, "nearest"),
        ([1, 1, 2, 3, 5, 8, 0.37, 0.81, 1.5, 2.93, 4.19, 6.07], None, None, "down"),
        ([1, 1, 2, 3, 5, 8, 0.37, 0.81, 1.5, 2.93, 4.19, 6.07], None, None, "up"),
    ],
)
def test_spreading_is_the_same_in_any_unit(times, events, entry, how, unit):
    plain = spread(times, events, how, entry=entry)
    scaled = spread(np.multiply(times, unit), events, how, entry=entry and np.multiply(entry, unit))
    assert (*scaled.exit, *scaled.entry) == approx((*plain.exit * unit, *plain.entry * unit))


def test_rounded_survivors_are_spread_like_failures():
    cells = [(0, 1), (1, 2), (1, 2), (1, 2), (2, 3), (4, 5)]
    found = spread([1, 2, 2, 2, 3, 5], [1, 1, 0, 0, 1, 0], "up")
    assert found.exit == approx(quantiles(cells, [0.5, 0.25, 0.5, 0.75, 0.5, 0.5], best_rate(cells)))
    assert found.failed.tolist() == [True, False, True, False, True, False]


@pytest.mark.parametrize(
    ("how", "survivors"), [("inspection", [2, 6]), ("up:step=1", [2.3, 6]), ("up", [6, 6])]
)
def test_survivors_stay_at_an_inspection_off_the_steps_and_at_a_fixed_stop(how, survivors):
    cells = [(0, 1), (1, 2), (3, 4)]
    found = spread([1, 2, 4, *survivors], [1, 1, 1, 0, 0], how)
    times, failed = found.expanded()
    assert times[~failed].tolist() == survivors
    assert times[failed] == approx(quantiles(cells, 0.5, best_rate(cells, sum(survivors))))


def test_no_failure_is_spread_past_a_fixed_stop():
    cells = [(0, 1), (1, 2), (3, 3.4)]
    found = spread([1, 2, 4, 3.4, 3.4], [1, 1, 1, 0, 0], "up:step=1")
    assert found.failure_times == approx(quantiles(cells, 0.5, best_rate(cells, 6.8)))


def test_in_the_step_of_the_stop_failures_come_at_the_fitted_rate():
    """Five units reach the last step. Its two failures wait 1/5 and then 1/4 of a mean life."""
    rate = best_rate([(0, 1), (1, 2)], exposure=5 * 3)
    times, failed = spread([1, 2, 4, 4, 4, 4, 4], [1, 1, 1, 1, 0, 0, 0], "up").expanded()
    assert times[2:] == approx(3 + np.array([0.2, 0.45, 0.45, 0.45, 0.45]) / rate)
    assert failed.tolist() == [True] * 4 + [False] * 3


def test_a_few_dozen_places_stand_in_for_a_crowd_of_survivors():
    found = spread([1, 2, 2, 3, 5], [1, 1, 0, 1, 0], "up", counts=[1, 2, 4000, 1, 7])
    assert found.count[~found.failed].tolist() == [100] * (32 + 4 * 2) + [1] * 7


def test_a_test_of_single_spacings_gets_scattered_times():
    found = rounding([1] * 40 + [2] * 20 + [3], how="up")
    even, scattered = (found.spread(Recording("up"), each).failure_times for each in (False, True))
    assert np.ceil(scattered).tolist() == np.ceil(even).tolist()
    assert np.std(np.diff(scattered[:40])) > 2 * np.std(np.diff(even[:40]))


@pytest.mark.parametrize(
    ("mean", "plain", "sensitive"), [(49, True, True), (51, False, True), (101, False, False)]
)
def test_rounding_is_negligible_below_8_percent_or_4_for_logarithms(mean, plain, sensitive):
    """With 16 failures and a step of 1, the borders are at mean times of 50 and 100."""
    found = rounding(mean + np.array([-8, -7, -6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6, 7, 8]), how="up")
    assert (found.matters(False), found.matters(True)) == (plain, sensitive)


@pytest.mark.parametrize(
    ("times", "events", "conventions"),
    [
        ([1, 2, 4], [1, 1, 1], ["up", "nearest", "down"]),
        ([1, 2, 4, 5], [1, 1, 1, 0], ["up", "inspection", "nearest", "down"]),
        ([0, 1, 2, 4], [0, 1, 1, 1], ["inspection", "nearest", "down"]),
        ([0, 1, 2, 4], [1, 1, 1, 0], ["nearest", "down"]),
        ([0.5, 1.5, 2.5, 3.5, 4.5, 6.5] * 2, None, ["nearest"]),  # the middles of their steps
    ],
)
def test_the_conventions_that_the_data_allows(times, events, conventions):
    assert [recording.convention for recording in rounding(times, events).recordings] == conventions


def test_undeclared_rounding_takes_the_largest_p_value_and_the_widest_intervals():
    times = [1, 2, 2, 3, 3, 3, 4, 5, 7]
    result = exponentiality_test(times, **QUICK)
    each = {how: exponentiality_test(times, rounding=how, **QUICK) for how in ("up", "nearest", "down")}
    assert result.pvalue == each["up"].pvalue > each["down"].pvalue
    assert (result.rows[0]["rounding"], result.rows[0]["step"]) == ("up", 1)
    assert (result.mean_life, result.weibull_shape) == (each["up"].mean_life, each["up"].weibull_shape)
    for interval in ("mean_life_interval", "weibull_shape_interval"):
        lowest, highest = getattr(each["up"], interval), getattr(each["down"], interval)
        assert lowest[0] < highest[0]
        assert lowest[1] < highest[1]
        assert getattr(result, interval) == (lowest[0], highest[1])


def test_a_failure_at_0_is_spread_for_logarithms_and_for_the_shape_however_fine_the_step():
    times = [0, 1001, 2500, 4000, 9000]
    found = rounding(times, how="down")
    assert (found.matters(False), found.matters(True)) == (False, True)
    cells = stats.CensoredData.interval_censored(times, np.add(times, 1))
    shape = stats.weibull_min.fit(cells, 0.5, floc=0, scale=3000)[0]
    assert exponentiality_test(times, rounding="down", **QUICK).weibull_shape == approx(shape, rel=1e-3)


def test_a_combined_row_takes_each_recording_in_turn():
    """Only cox-oakes finds this step large enough to matter, so nrbu has one value for them all."""
    times, job = (
        45 + np.array([-44, -40, -30, -22, -9, 3, 20, 41, 81]),
        {**QUICK, "test": ["nrbu", "cox-oakes"]},
    )
    result = exponentiality_test(times, combined=True, **job)
    assert [row["rounding"] for row in result.rows] == [None, "up", "up"]
    each = {
        how: exponentiality_test(times, combined=True, rounding=how, **job).pvalue
        for how in ("up", "nearest", "down")
    }
    assert result.meta["rounding"][0]["pvalues"] == each
    assert each["up"] > each["down"]


def test_the_step():
    assert common_step(np.array([0.6, 1.5, 2.1])) == 0.3
    assert common_step(np.array([1, np.pi, np.e])) is None
    # Three even failures may be chance, and eleven are not.
    assert find_lattice(Lifetimes([2, 4, 8, 9], [1, 1, 1, 0]).units) == Lattice(1)
    assert find_lattice(Lifetimes([*range(2, 24, 2), 9], [1] * 11 + [0]).units) == Lattice(2)
    weeks_as_months = np.round(np.array([1, 1, 2, 2, 3, 3, 5, 30, 30]) * 7 / 30.4, 2)
    assert find_lattice(Lifetimes(weeks_as_months, np.ones(9)).units).step == approx(7 / 30.4, abs=1e-3)
    assert declared_lattice(0.2303, weeks_as_months).fits(weeks_as_months).all()
    assert not declared_lattice(0.25, weeks_as_months).fits(weeks_as_months).any()


@pytest.mark.parametrize("name", ["hp-nbu", "deshpande:b=0.5"])
def test_a_tie_counts_for_nothing(name):
    """0.1 + 0.2 is a tie with 0.3, and 0.1 with half of 0.2."""
    assert gpustat.statistic(name, [0.1, 0.2, 0.3]) == approx({"hp-nbu": 0, "deshpande:b=0.5": 4 / 6}[name])


# Delayed entry


def test_exact_entries_stay_where_they_are():
    """No unit fails before its entry, so the last cell is cut at 2."""
    cells = [(0.5, 1.5), (2, 2.5), (3.5, 4.5)]
    found = spread([1, 2, 4], how="nearest:step=1,entry=exact", entry=[0, 2, 1])
    assert found.entry.tolist() == [0, 2, 1]
    lives = np.array(cells) - np.array([[0], [2], [1]])
    assert found.exit == approx(quantiles(cells, 0.5, best_rate(lives)))


def test_rounded_entries_are_spread_too():
    """Two units entered in (0, 1] and left later. One entered and left in (2, 3], and one was new."""
    found = spread([2, 3, 4, 6], how="up:step=1,entry=rounded", entry=[1, 3, 1, 0])
    rate = best_rate([(0.5, 1.5), (-1 / 6, 5 / 6), (2.5, 3.5), (5, 6)])
    assert found.exit[[0, 2, 3]] == approx(quantiles([(1, 2), (3, 4), (5, 6)], 0.5, rate))
    assert sorted(1 - found.entry[[0, 2]]) == approx(quantiles([(0, 1)] * 2, [0.25, 0.75], rate))
    assert found.entry[3] == 0

    def left_by(time):
        return integrate.quad(lambda entry: 1 - np.exp(-rate * (time - entry)), 2, time)[0]

    assert left_by(found.exit[1]) == approx(left_by(3) / 2)
    stay = found.exit[1] - found.entry[1]
    assert stay == approx(*quantiles([(0, found.exit[1] - 2)], 0.5, rate))


def test_survivors_whose_exit_is_exact_still_have_their_entries_spread():
    found = spread(
        [1, 2, 3, 9.5], [1, 1, 1, 0], "up:step=1,entry=rounded", entry=[0, 0, 0, 4], counts=[1, 1, 1, 2]
    )
    rate = best_rate([(0, 1), (1, 2), (2, 3)], exposure=2 * 6)
    assert sorted(4 - found.entry[3:]) == approx(quantiles([(0, 1)] * 2, [0.25, 0.75], rate))


def test_an_entry_that_was_rounded_down_to_0_may_stand_for_its_step_or_for_a_new_unit():
    found = rounding([1, 2, 4], how="down:step=1,entry=rounded", entry=[0, 1, 0])
    new, late = (found.spread(recording).entry for recording in found.recordings)
    assert np.ceil(new).tolist() == [0, 2, 0]
    assert np.ceil(late).tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("how", "entry", "expected"),
    [
        ("up", [0, 1, 2, 3], ["exact", "rounded but 0"]),
        ("down", [0, 1, 2, 3], ["exact", "rounded but 0", "rounded"]),
        ("down", [1, 1, 2, 3], ["exact", "rounded but 0"]),
        ("down", [0, 2, 4, 4], ["exact"]),  # a few chosen ages
        ("down", [0, 1, 2.2, 3], ["exact"]),
        ("inspection", [0, 1, 2, 3], ["exact"]),
        ("up:entry=exact", [0, 1, 2, 3], ["exact"]),
        (
            "up",
            [1, 4, 5, 3],
            ["rounded but 0"],
        ),  # two fail in their entry's step, which exact entries rule out
        ("up", [3, 4, 2, 3], ["rounded but 0"]),
        ("up", [1, 4, 2, 3], ["exact", "rounded but 0"]),  # one may be a slip
    ],
)
def test_the_entries_that_are_allowed_for(how, entry, expected):
    found = rounding(np.multiply([3, 4, 5, 8], 0.5), how=how, entry=np.multiply(entry, 0.5))
    assert [each.entries for each in found.recordings] == expected


def late_entrants(n, exact, convention, step=0.25):
    rng = np.random.default_rng(1)
    round_ = {"up": np.ceil, "nearest": np.rint, "down": np.floor}[convention]
    entry = rng.uniform(0, 2, n) / step
    entry = np.floor(entry) if exact else entry
    return {"times": round_(entry + rng.exponential(size=n) / step), "entry": round_(entry)}


@pytest.mark.parametrize(("exact", "convention"), [(True, "up"), (False, "up"), (False, "down")])
def test_a_large_exponential_sample_with_rounded_entries_is_not_called_ageing(exact, convention):
    data = late_entrants(4000, exact, convention)
    result = exponentiality_test(**data, rounding=convention, alpha=0.01, **QUICK)
    assert not result.reject
    assert result.mean_life_interval[0] < 4 < result.mean_life_interval[1]
    assert result.weibull_shape_interval[0] < 1 < result.weibull_shape_interval[1]
    assert result.weibull_shape == approx(1, abs=0.06)  # three standard errors


def test_the_output_says_what_declaring_the_entries_would_change():
    data = late_entrants(300, True, "up")
    result = exponentiality_test(**data, rounding="up", **QUICK)
    each = {
        how: exponentiality_test(**data, rounding=f"up:entry={how}", **QUICK) for how in ("exact", "rounded")
    }
    assert result.pvalue == each["exact"].pvalue > each["rounded"].pvalue
    assert (
        f"would be {each['exact'].pvalue:.2g} with --rounding up:entry=exact, and "
        f"{each['rounded'].pvalue:.2g} with" in " ".join(str(result).split())
    )
    assert "entries may be" not in str(each["exact"])
    assert gpustat.statistic("nrbu", **data, rounding="up") == each["exact"].statistic


@pytest.mark.parametrize(
    ("counts", "one_sided", "unreliable"),
    [
        ([0, 400, 400, 400], True, False),
        ([0, 400, 400, 200], True, True),  # 200 quarter steps, against a standard error of 4 sqrt(1000)
        ([0, 400, 400, 20], True, False),
        ([0, 400, 400, 46], True, False),  # the border is at a tenth of 4 sqrt(846), or 46.5 quarter steps
        ([0, 400, 400, 47], True, True),
        ([0, 400, 400], True, True),
        ([900, 400, 400, 400], True, False),
        ([900, 400, 400, 400], False, True),
        ([400, 400, 400, 400], False, False),
    ],
)
def test_entries_that_did_not_come_evenly_make_a_large_sample_unreliable(counts, one_sided, unreliable):
    entry = np.arange(len(counts)) / 2
    job = {**QUICK, "alternative": "ageing" if one_sided else "two-sided", "reps": 39}
    result = exponentiality_test(entry + 2, entry=entry, count=counts, rounding="down:step=0.5", **job)
    assert any("unreliable if the entries" in warning for warning in result.meta["warnings"]) == unreliable


@pytest.mark.parametrize(
    ("how", "entry", "cause"),
    [
        ("up:entry=rounded", None, "there are no entries"),
        ("up:entry=rounded", [0, 1.3, 2], r"times\[1\]: the entry 1.3 is not a multiple of the step 1"),
        ("up:entry=late", [0, 1, 2], "Choose from: exact, rounded"),
    ],
)
def test_a_declaration_that_the_entries_contradict_is_refused(how, entry, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        rounding([3, 4, 8], how=how, entry=entry)


# Mixed precision

MIXED = [1, 1, 2, 3, 5, 8, 0.37, 0.81, 1.5, 2.93, 4.19, 6.07]


@pytest.mark.parametrize(("how", "coarse"), [("up", np.ceil), ("down", np.floor)])
def test_mixed_times_are_all_rounded_to_the_longer_step(how, coarse):
    assert spread(MIXED, how=how).exit == approx(spread(coarse(MIXED), how=how).exit)


def test_under_nearest_a_time_on_the_border_stays():
    found = spread(MIXED, how="nearest").exit
    assert 1.5 in found
    assert np.rint(found).tolist() == sorted(np.rint(MIXED))
    assert not np.isin(found[found != 1.5], MIXED).any()


def test_the_evidence_for_a_heap_is_a_binomial_likelihood_ratio():
    """Six times are whole. Beside them are 0.9, 2.1, and 0.1 counted twice, so chance would give two."""
    times = np.array([0, 0, 1, 1, 2, 3, 0.1, 0.9, 2.1, 0.5, 1.4, 2.6])
    evidence = stats.binom.logpmf(6, 12, 6 / 12) - stats.binom.logpmf(6, 12, 2 / 12)
    assert _heaping(times, 1.0, 0.1) == approx((evidence, (6 - 2) / (12 - 2)))


def test_mixed_precision_is_named():
    """6 of 12 are whole, and the crowd at 1 counts as one: (5/11 - 1/100) / (99/100) is 45%."""
    warnings = exponentiality_test(MIXED, **QUICK).meta["warnings"]
    assert any("about 45% of the failure times were recorded to steps of 1," in text for text in warnings)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (MIXED, 1),
        (np.multiply(MIXED, 0.37), 0.37),
        ([1, 1, 2, 3, 5, 8, *np.random.default_rng(1).exponential(3, 20)], 1),
        ([float(f"{x:.2g}") for x in np.random.default_rng(1).exponential(5, 1000)], 1),
        ([50, 150, 250, 350, 400, 900, *np.random.default_rng(1).exponential(300, 20)], 50),
        ([0.37, 0.37, 0.74, 0.74, 1.85, *np.random.default_rng(1).exponential(1, 9)], 0.37),
        ([100] * 30 + [98.13, 99.71, 101.27, 102.09], None),  # one batch
        (np.floor(np.random.default_rng(1).exponential(2, 20_000)), None),  # many zeros, by nature
        (np.rint(np.random.default_rng(1).normal(20, 1.5, 20_000)), None),
        (gpustat.load_dataset("air_conditioning").times, None),  # hours, shown as days
    ],
)
def test_a_second_step_is_found_only_where_there_is_one(times, step):
    units = Lifetimes(times, np.ones(len(times))).units
    found = heaped_lattice(units.failure_times, find_lattice(units))
    assert (found and found.step) == (step and approx(step))


@pytest.mark.parametrize("step", [0.25, 0.1])
@pytest.mark.parametrize("steps_to_the_stop", [3.1, 3.9])
def test_a_stop_within_the_last_step_is_allowed_for_however_it_was_rounded(step, steps_to_the_stop):
    """Times that are rounded down, or up, are the same cells under other names."""
    lives, stop = -np.log1p(-(np.arange(400) + 0.5) / 400) * 4 * step, steps_to_the_stop * step
    whole_steps, failed = np.floor(np.minimum(lives, stop) / step), lives <= stop
    down = gpustat.statistic("gini", whole_steps * step, failed, rounding="down")
    assert down == pytest.approx(gpustat.statistic("gini", (whole_steps + 1) * step, failed, rounding="up"))
    assert down == pytest.approx(0.5, abs=0.005)
