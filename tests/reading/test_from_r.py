"""What R sends through reticulate: in a real R where there is one, and as plain Python values."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gpustat
from support import ROOT

NA = -(2**31)
TIMES, STATUS, ENTRY = [2.5, 4.1, 6.3, 9.7, 12.2], [1, 1, 0, 1, 1], [0, 1.2, 0, 3.3, 0]
QUICK = {"test": "odl", "reps": 199, "seed": 1}


def test_whole_floats_serve_as_integers(tmp_path):
    numbers = {"reps": 999, "rng": 7, "stream": 2, "threads": 1, "batch": 500}
    as_floats = {name: float(value) for name, value in numbers.items()}
    own = gpustat.sorted_test(min_n=3.0)(lambda x, k=1: x[:, k] / x[:, -1])(k=2.0)
    table = gpustat.power(own, "gamma:2", [10.0, 20.0], **as_floats)
    assert table.rows == gpustat.power(own, "gamma:2", [10, 20], **numbers).rows
    assert (table.meta["seed"], table.select(n=20.0)["n"]) == (7, 20)
    study = {"seed": 7.0, "stream": 2.0, "reps": 999.0, "power": [{"test": own, "alt": "gamma:2", "n": 10.0}]}
    assert gpustat.run_study(study, tmp_path).power == table.power[0]

    columns = {"a": TIMES * 2, "b": [2, 2, 1, 2, 2] * 2, "c": [1] * 5 + [2] * 5}
    data = gpustat.read_lifetimes(columns, time=1.0, event=2.0, event_value=2.0, by=3.0)
    assert (data.times.tolist(), data.events_count) == (TIMES * 2, 8)
    result = gpustat.exponentiality_test(data, **QUICK)
    assert result[2.0].rows == result.select(group=2.0).rows == result.rows[1:]


def test_a_surv_matrix():
    plain, late = np.column_stack([TIMES, STATUS]), np.column_stack([ENTRY, TIMES, STATUS])
    for matrix, entry in ((plain, None), (late, ENTRY)):
        wanted = gpustat.exponentiality_test(TIMES, STATUS, entry=entry, **QUICK)
        assert gpustat.exponentiality_test(matrix, **QUICK).rows == wanted.rows


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"times": [2, NA, 6, 9]}, r"times\[1\]: the time is missing"),
        ({"times": TIMES, "events": [1, NA, 0, 1, 1]}, r"events\[1\] is missing"),
        ({"times": TIMES, "by": [1, NA, 1, 1, 1]}, r"by\[1\] is missing"),
        ({"times": {"time": [2, NA, 6, 9, 11], "status": STATUS}}, "row 2.* missing"),
        ({"times": np.column_stack([TIMES, [1, np.nan, 0, 1, 1]])}, r"events\[1\] is missing"),
        ({"times": np.column_stack([TIMES, [1, 3, 0, 2, 1]])}, "last column of 0 and 1"),
        ({"times": np.column_stack([TIMES, STATUS]), "events": STATUS}, "leave events out"),
        ({"times": np.column_stack([ENTRY, TIMES, STATUS]), "entry": ENTRY}, "leave entry out"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.exponentiality_test(**arguments)


def run_r(code, folder):
    has_packages = "stopifnot(requireNamespace('reticulate'), requireNamespace('survival'))"
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", has_packages], capture_output=True).returncode
    ):
        pytest.skip("R with reticulate and survival is not installed")
    (folder / "script.R").write_text(code)
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.long
def test_the_manuals_page_runs(tmp_path):
    blocks = re.findall(r"```r\n(.*?)```", (ROOT / "docs/r.md").read_text(), re.S)
    printed = run_r("\n".join(blocks), tmp_path)
    assert '[1] "no evidence of ageing"' in printed
    assert "Of 23 units, 18 failed" in printed
    power = gpustat.power("gini", "weibull:1.5", 30, seed=1).power
    assert re.search(rf"6 +gini +30 +{power:.5f}", printed)


FROM_R = """
gpustat <- reticulate::import("gpustat")
library(survival)
# As later versions of reticulate do by themselves.
numpy <- reticulate::import("numpy", convert = FALSE)
rows_of <- function(x) lapply(seq_len(nrow(x)), function(i) unname(unclass(x)[i, ]))
r_to_py.Surv <- function(x, convert) numpy$array(rows_of(x))
registerS3method("r_to_py", "Surv", r_to_py.Surv, asNamespace("reticulate"))
attempt <- function(...) cat(tryCatch(
    gpustat$exponentiality_test(..., test = "odl", rounding = "none", reps = 99, rng = 1)$mean_life,
    error = function(e) strsplit(conditionMessage(e), "\\n")[[1]][1]
), "\\n")
times <- c(2.5, 4.1, 6.3, 9.7, 12.2)
attempt(times, c(TRUE, TRUE, FALSE, TRUE, TRUE))
attempt(times, c(TRUE, NA, FALSE, TRUE, TRUE))
attempt(times, events = c(1L, 1L, NA, 1L, 1L))
attempt(times, by = c("a", "a", "a", NA, "a"))
attempt(list(time = times, status = c(TRUE, TRUE, FALSE, TRUE, NA)))
attempt(list(time = times, status = c(TRUE, TRUE, FALSE, TRUE, TRUE), note = c(NA, "a", "b", "c", "d")))
attempt(Surv(times, c(2, 2, 1, 2, 2)))
attempt(Surv(times - 2, times, c(1, 1, 0, 1, 1)))
attempt(Surv(times, c(1, 1, 0, 1, 1), type = "left"))
"""


@pytest.mark.long
def test_na_is_missing_and_surv_is_understood_in_r(tmp_path):
    wanted = ["8.7", "events[1] is missing", "events[2] is missing", "by[3] is missing", "row 5", "8.7"]
    wanted += ["8.7", "2.5", "has the type left"]
    for line, part in zip(run_r(FROM_R, tmp_path).splitlines(), wanted, strict=True):
        assert part in line
