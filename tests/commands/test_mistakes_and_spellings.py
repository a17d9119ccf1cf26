"""What a user is told after a natural mistake, and the natural spellings that work."""

import json

import pandas as pd
import pytest

import gpustat
from gpustat import GpustatError

QUICK = {"n": 10, "reps": 2000, "seed": 1}
NAMED_TEST = """
import gpustat

@gpustat.moment_test(name="Second moment")
def f(m, shift=2):
    return shift - m(2)

@gpustat.moment_test
def g(m):
    return 6 - m(3)
"""


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_shape_is_theta(family):
    by_shape, plain = gpustat.power("odl", [f"{family}:shape=2", f"{family}:2"], **QUICK).rows
    assert (by_shape["theta"], by_shape["power"]) == (2, plain["power"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("anderson", "ad"),
        ("Anderson-Darling", "ad"),
        ("kolmogorov", "ks"),
        ("old", "odl"),
        ("nbrull", "nbrul"),
        ("green", "greenwood"),
        ("clasical", "classical"),
        ("watson", None),
    ],
)
def test_the_test_that_is_suggested(typed, meant):
    with pytest.raises(GpustatError) as refusal:
        gpustat.critical_values(typed)
    assert f"Did you mean {meant!r}?" in str(refusal.value) if meant else "Did you" not in str(refusal.value)


def test_scale_is_not_suggested_for_shape():
    with pytest.raises(GpustatError, match=r"of lfr 'shape'\. Choose from: theta, scale"):
        gpustat.power("odl", "lfr:shape=2")


def test_commas_separate_distributions_and_parameters():
    typed = "weibull:2,scale=3,gamma:2:3:1,uniform,scipy:fisk:c=3,scale=2"
    found = gpustat.power("odl", typed, **QUICK)["alt"].tolist()
    assert found == ["weibull:2,scale=3", "gamma:2", "gamma:3", "uniform", "scipy:fisk:c=3,scale=2"]
    found = gpustat.critical_values("rnbu-mgf:s=2,lam=0.2,odl:s=0.5,gini", levels=0.9, **QUICK)["test"]
    assert found.tolist() == ["rnbu-mgf:s=2,lam=0.2", "odl:s=0.5", "gini"]


def test_a_comma_in_a_file_name_separates_nothing(tmp_path):
    (path := tmp_path / "one,two.py").write_text(NAMED_TEST)
    found = gpustat.critical_values(f"{path}:g,gini", levels=0.9, **QUICK)["test"]
    assert found.tolist() == [f"{path}:g", "gini"]


def test_event_is_events():
    frame = pd.DataFrame({"t": [3, 14, 15, 92, 65, 35.5], "broke": [1, 1, 0, 1, 0, 1]})
    result = gpustat.exponentiality_test(frame, time="t", event="broke", reps=999, seed=1)
    assert result.mean_life == 224.5 / 4
    with pytest.raises(GpustatError, match="give only one"):
        gpustat.exponentiality_test(frame, "broke", event="broke")


@pytest.mark.long
@pytest.mark.parametrize(
    "job",
    [
        lambda tests, _: gpustat.critical_values(tests, **QUICK),
        lambda tests, _: gpustat.power(tests, "weibull:2", **QUICK),
        lambda tests, _: gpustat.efficiency(tests, "weibull"),
        lambda tests, _: gpustat.exponentiality_test("melanoma", test=tests, reps=999, seed=1),
        lambda tests, out: gpustat.run_study(
            {"reps": 999, "power": [{"test": tests, "alt": "gamma:2", "n": 9}]}, out
        ),
    ],
)
def test_a_declared_name_is_shown_and_the_json_keeps_the_label(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(NAMED_TEST)
    result = job(["mine.py:f", "mine.py:g"], tmp_path / "study")
    for format in "table", "markdown", "latex", "html":
        shown = result.render(format).replace(r"\allowbreak{}", "")
        assert "Second moment" in shown
        assert "mine.py:f" not in shown
    assert "mine.py:g" in str(result)
    stored = json.loads(result.render("json"))
    assert {row["test"] for row in stored["rows"]} == {"mine.py:f", "mine.py:g"}
    assert stored["meta"]["test_names"] == {"mine.py:f": "Second moment"}
    assert result["Second moment"].rows == result["mine.py:f"].rows


@pytest.mark.long
def test_the_quick_study_warns_of_nothing(tmp_path):
    from gpustat.study.spec import example_text

    (tmp_path / "quick.toml").write_text(example_text("quick"))
    report = gpustat.run_study(tmp_path / "quick.toml", tmp_path / "out")
    assert 0 < max(row["too_few_failures"] for row in report.rows) < 0.001
    assert report.meta["warnings"] == []


def test_running_out_of_memory_gives_advice_that_can_be_followed(capsys):
    import typer

    from gpustat.commands.console import session

    with pytest.raises(typer.Exit), session():
        raise MemoryError
    assert (
        capsys.readouterr().err == "error: out of memory: close other programs, or ask for less at a time.\n"
    )
