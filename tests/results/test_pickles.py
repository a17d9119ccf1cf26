"""What users pickled with a release opens whole, and goes on working."""

import pickle

import pytest
from pytest import approx

import gpustat
from support import ROOT

RELEASES = sorted((ROOT / "tests/data/pickles").glob("*.pickle"))
CLASSES = {
    "critical values": gpustat.CriticalValuesResult,
    "power": gpustat.PowerResult,
    "rebuilt": gpustat.PowerResult,
    "sample size": gpustat.SampleSizeResult,
    "efficiency": gpustat.EfficiencyResult,
    "study": gpustat.StudyResult,
    "test of fleet": gpustat.ExponentialityResult,
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


@pytest.mark.parametrize("state", ["data", "tested data"])
def test_stored_data_is_tested_as_it_was_then(stored, state):
    for name, sample in stored[state].items():
        now = gpustat.exponentiality_test(
            sample, test="odl", rounding="up", reps=199, seed=1, backend="numpy"
        )
        then = stored["results"][f"test of {name}"]
        assert now["mean_life"] == approx(then["mean_life"], rel=0.02)
        assert now["events"] == approx(then["events"])
        if sample.entry is None:  # 0.3 corrected the p-values of rounded entries
            assert (now.statistic, now.pvalue) == approx((then.statistic, then.pvalue))


def test_stored_results_keep_their_class_and_their_rows(stored):
    for name, kind in CLASSES.items():
        assert type(stored["results"][name]) is kind
    assert stored["results"]["rebuilt"] == stored["results"]["power"]
    for name, result in stored["results"].items():
        assert result.render("csv") == stored["csv"][name]


@pytest.mark.parametrize("format", ["table", "json", "markdown", "latex"])
def test_stored_results_are_shown_in_every_format(stored, format):
    for result in stored["results"].values():
        assert "odl" in result.render(format).lower()
    assert "gini" in stored["results"]["study"]["odl"].render(format).lower()  # in the ranking


@pytest.mark.long
def test_a_stored_verdict_still_has_its_page_and_its_null(stored):
    result = stored["results"]["test of grouped"]
    assert result.null_distribution.shape[0] == 2
    assert "north" in result["north"].render("html")


def test_a_result_rebuilt_from_its_parts_is_the_same_result():
    result = gpustat.power("odl", "weibull:2", n=10, reps=199, seed=1)
    for rebuilt in (
        gpustat.Result("power", result.rows, result.meta),
        gpustat.Result(kind="power", rows=result.rows, meta=result.meta),
        pickle.loads(pickle.dumps(result)),
    ):
        assert rebuilt == result
        assert isinstance(rebuilt, gpustat.PowerResult)
