"""A null that resamples the alternative: the warp-speed power of a bootstrap test."""

import math

import numpy as np
import pytest
from pytest import approx

import gpustat
from gpustat import GpustatError, power, simulate
from gpustat.distributions.resampling import bootstrap

RUN = {"n": 10, "reps": 1999, "seed": 1}


def doubled(rng, times, events):
    return 2 * times, events


def test_the_bootstrap_by_hand():
    """The times add up to 10, with two failures. A third are censored at 2, and the rest at 4."""
    rows = 20_000
    times, events = np.tile([1.0, 2, 3, 4], (rows, 1)), np.tile([True, False, True, False], (rows, 1))
    again, failed = bootstrap(np.random.default_rng(1), times, events)
    assert set(again[~failed]) == {2, 4}
    shares = np.mean(again == 2), np.mean(again == 4)
    assert shares == approx(
        (math.exp(-2 / 5) / 3, 2 * math.exp(-4 / 5) / 3), abs=4 * math.sqrt(0.25 / 80_000)
    )

    events[:, -1] = True  # now the rest are never censored, and the mean life is 10/3
    again, failed = bootstrap(np.random.default_rng(1), times, events)
    assert set(again[~failed]) == {2}
    assert np.mean(again > 4) == approx(2 * math.exp(-1.2) / 3, abs=4 * math.sqrt(0.25 / 80_000))


@pytest.mark.parametrize("censoring", [None, "uniform:fraction=0.3", "type2:failures=6"])
def test_each_resample_is_of_the_alternatives_own_sample(censoring, backend):
    total = gpustat.sorted_test(lambda x, events: np.sum(x * events, axis=1))
    options = {"censoring": censoring, "form": "published", "backend": backend, **RUN}
    original = simulate(total, "gamma:2", **options)
    assert simulate(total, "gamma:2", null=doubled, batch=300, **options) == approx(2 * original)


def test_the_power_is_that_of_the_simulated_values(cli):
    options = {"censoring": "exponential:fraction=0.3", **RUN}
    result = power("odl", ["weibull:2", "exponential"], null="bootstrap", **options)
    for row in result.rows:
        cutoff = np.sort(simulate("odl", row["alt"], null="bootstrap", **options))[1899]
        assert row["power"] == np.mean(simulate("odl", row["alt"], **options) > cutoff)
    assert result["is_size"].tolist() == [False, True]
    assert result.meta["warnings"] == []
    assert "by the warp-speed bootstrap" in result.render("latex")


def test_lifetimes_alone_are_censored_as_the_alternatives_were():
    failures = gpustat.sorted_test(lambda x, events: events.sum(axis=1))

    def uniform(rng, times, events):
        return rng.random(times.shape)

    values = simulate(failures, "weibull:2", null=uniform, censoring="type1:time=0.25", **RUN)
    assert values.mean() == approx(2.5, abs=4 * math.sqrt(10 * 3 / 16 / 1999))


def test_a_study_notices_an_edited_resampler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = {
        "seed": 1,
        "reps": 999,
        "power": [{"test": "gini", "alt": "gamma:3", "n": 9, "null": "r.py:f:k=2"}],
    }
    powers = []
    for shape in "k", "k / 2":
        source = f"def f(rng, times, events, k=1.0):\n    return rng.weibull({shape}, times.shape)\n"
        (tmp_path / "r.py").write_text(source)
        powers.append(gpustat.run_study(study, "kept").power)
    assert powers[0] < 0.1 < 0.5 < powers[1]


def design(rng, size):
    return rng.random(size), rng.random(size) < 0.8


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alt": "bootstrap"}, "can only be the null of a power"),
        ({"alt": "gamma:2", "censoring": doubled}, "can only be the null of a power"),
        ({"null": "bootstrap"}, "has no critical values of its own"),
        ({"alt": design, "null": lambda rng, times, events: times}, r"must return \(times, events\)"),
        ({"alt": "gamma:2", "null": lambda rng, times, events: (times, times < 2)}, "add --censoring"),
        ({"alt": "gamma:2", "null": lambda rng, times, events: times[0]}, "returned shape"),
        ({"alt": "gamma:2", "null": lambda rng, t, e: t * np.random.rand(*t.shape)}, "all its randomness"),
        (
            {"alt": "gamma:2", "null": lambda rng, t, e: t * np.random.default_rng(0).random(t.shape)},
            "all its randomness",
        ),
    ],
)
def test_refusals(options, cause, no_simulation):
    with pytest.raises(GpustatError, match=cause):
        simulate("gini", **options, **RUN)
