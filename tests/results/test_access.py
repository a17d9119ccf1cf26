"""What a Python user relies on beyond the numbers."""

import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import gpustat
from support import PRESENT, ROOT


def test_rng_is_a_seed_or_a_generator():
    def table(**source):
        return gpustat.critical_values("odl", 9, reps=999, **source)

    assert table(rng=5).rows == table(seed=5).rows
    generator = np.random.default_rng(5)
    first, second = table(rng=generator), table(rng=generator)
    assert (
        table(rng=np.random.default_rng(5)).rows
        == table(seed=first.meta["seed"]).rows
        == first.rows
        != second.rows
    )
    with pytest.raises(gpustat.GpustatError, match="only one"):
        table(rng=1, seed=1)


def test_labelled_access_and_the_null_distribution():
    times = np.random.default_rng(1).exponential(size=40)
    result = gpustat.exponentiality_test(times, by=["a", "b"] * 20, rng=1, reps=999)
    alone = gpustat.exponentiality_test(times[1::2], test="odl", rng=1, reps=999)
    assert result["odl", "b"].pvalue == result["b"]["odl"].pvalue == alone.pvalue
    assert alone.pvalue == (1 + np.sum(alone.null_distribution >= alone.statistic)) / 1000
    assert result.null_distribution.shape == (2, 999)
    assert pickle.loads(pickle.dumps(result)).rows == result.rows
    with pytest.raises(KeyError, match="Did you mean 'odl'"):
        result["odll"]


@pytest.mark.long
def test_a_large_result_shows_itself_briefly():
    result = gpustat.critical_values("papers", "2:300", reps=500, rng=1)
    assert len(repr(result).splitlines()) < 70 < 1500 < len(str(result).splitlines())
    assert result._repr_html_().count("<tr>") < 70
    assert "4,485 rows in all" in repr(result)


def test_a_result_can_be_rebuilt_from_its_json():
    result = gpustat.power("odl", "lfr:1", 9, reps=500, rng=1)
    rebuilt = gpustat.Result("power", result.rows, result.meta)
    assert (str(rebuilt), repr(rebuilt)) == (str(result), repr(result))
    assert rebuilt.render("latex", layout="paper") == result.render("latex", layout="paper")
    assert np.all(rebuilt[result.rows[0]["alt"]].power == result[result.rows[0]["alt"]].power)


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, cwd=ROOT, **options)


@pytest.mark.long
def test_a_figure_shows_without_pyplot():
    script = "import gpustat, sys; png = gpustat.efficiency('odl').plot()._repr_png_()"
    assert (
        python("-c", f"{script}; print(png[1:4], 'matplotlib.pyplot' in sys.modules)").stdout
        == "b'PNG' False\n"
    )


@pytest.mark.skipif("cuda" in PRESENT, reason="a GPU is present")
def test_falling_back_for_want_of_a_compiler_warns():
    done = python(
        "-c",
        "import sys; sys.modules['ziglang'] = None; import gpustat; gpustat.critical_values('odl', 5, "
        "reps=999)",
        env={**os.environ, "CXX": "", "PATH": ""},
    )
    assert "<string>:1: GpustatWarning: running on the slower back end numpy: no C++ compiler" in done.stderr


@pytest.mark.long
def test_mypy_knows_the_types():
    pytest.importorskip("mypy")
    script = "import gpustat\nresult = gpustat.exponentiality_test([1])\n"
    script += "reveal_type(result.rows[0]['pvalue'])\nround(result.pvalue, 2)\n"
    script += "gpustat.power('odl', 'lfr:1', method='kn')"
    report = python("-m", "mypy", "--config-file=", "--follow-imports=silent", "-c", script).stdout
    assert re.search(r'Revealed type is "(builtins\.)?float"', report)
    assert report.count(": error:") == 1
    assert '"method" to "power" has incompatible type' in report
