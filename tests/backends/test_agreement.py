"""One seed, one answer: on every back end that runs here, a real GPU included."""

import os

import pytest

import gpustat
from gpustat.backends.select import select_backend
from gpustat.jobs.parity import TOLERANCE, largest_difference, parity_checks
from support import PRESENT, run_process
from support.builds import instruction_sets

needs_native = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")


@pytest.mark.parametrize("check", list(parity_checks()), ids=lambda check: check.name)
@pytest.mark.parametrize("name", ["native", "cupy", "cuda"])
def test_each_replication_matches_numpy(name, check):
    if name not in PRESENT:
        pytest.skip(f"{name} does not run here")
    assert largest_difference(select_backend(name), select_backend("numpy"), check) < TOLERANCE


@pytest.mark.long
@needs_native
@pytest.mark.parametrize(
    "flags", instruction_sets()[:-1] or instruction_sets()
)  # every other test has the widest
def test_every_vector_width(flags, tmp_path):
    done = run_process(
        "selftest",
        "--backend",
        "native",
        env={**os.environ, "GPUSTAT_CXXFLAGS": flags, "GPUSTAT_CACHE_DIR": str(tmp_path)},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "failed to compile" not in done.stderr  # or zig could hide a fault under the system's compiler


@pytest.mark.parametrize("censoring", [None, "exponential:fraction=0.2", "uniform:fraction=0.4"])
@pytest.mark.parametrize("stream", [1, 2])
def test_a_row_depends_on_nothing_but_its_seed(backend, censoring, stream):
    def row(tests=("nbrul",), n=(13,), levels=(0.95,), **options):
        rows = gpustat.critical_values(
            tests,
            n,
            levels=levels,
            censoring=censoring,
            reps=9001,
            stream=stream,
            **{"seed": 5, "backend": backend, **options},
        ).rows
        return next(row for row in rows if (row["test"], row["n"], row["level"]) == ("nbrul", 13, 0.95))

    alone = row()
    assert row(threads=1, batch=211) == row(threads=3, batch=1000) == alone
    assert row(["nrbu", "gini", "nbrul", "odl"], [5, 13], [0.5, 0.95]) == alone
    for key in ("value", "ci_low", "ci_high"):
        assert row(backend="numpy")[key] == pytest.approx(alone[key], rel=1e-9)
    assert row(seed=6)["value"] != alone["value"]


def test_power_does_not_depend_on_batch_or_back_end(backend):
    def rows(**options):
        alts = ["gamma:2", lambda rng, size: rng.rayleigh(size=size)]
        tests = ["odl", "hp-nbu", "ad", "baringhaus-henze"]
        return gpustat.power(
            tests, alts, 9, censoring="type1:fraction=0.3", reps=1500, seed=2, **options
        ).rows

    assert rows(backend=backend, batch=97, threads=3) == rows(backend="numpy")
