"""`selftest` finds a fault in any kernel, reports whatever fails, and names the switch that cures it."""

import logging
import re
from functools import partial

import pytest

import gpustat
from gpustat.backends.base import Unavailable
from gpustat.backends.cuda import CudaBackend
from gpustat.backends.native import NativeBackend
from gpustat.backends.select import select_backend
from gpustat.jobs import parity
from gpustat.jobs.selftest import _compare
from support import PRESENT, ROOT, long_cases
from support.fake_cupy import FakeCupy

pytestmark = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")


def entry_points(file):
    """Those that a file of kernels declares, by one of its macros or by hand."""
    source = (ROOT / "kernels" / file).read_text()
    found = re.findall(r"^[A-Z_]+\((\w+), \w+[,)]|^(?:EXPORT|extern .C. __global__) void (\w+)", source, re.M)
    return {by_macro or by_hand for by_macro, by_hand in found}


def plant_fault(monkeypatch, backend_class, faulty_entry):
    """The entry point still runs, but what it writes is then spoilt."""
    launcher, run_on_intervals = backend_class.launcher, backend_class.run_on_intervals

    def spoil_values(launch, call):
        launch(call)
        call.out[0, call.column :] *= 1.001

    def faulty_launcher(self, entry, plan, sampling):
        launch = launcher(self, entry, plan, sampling)
        name = f"{entry}_by_warp" if self.on_gpu and sampling.n > 1024 else entry
        return partial(spoil_values, launch) if name == faulty_entry else launch

    def faulty_run(self, entry, job):
        run_on_intervals(self, entry, job)
        if entry == faulty_entry == "tally":
            job.counts[4] += 2000  # as if so many more were above the first interval
        elif entry == faulty_entry == "sift":
            job.counts[4] += 1
        elif entry == faulty_entry:
            job.settled[:, 0] *= 1.001

    monkeypatch.setattr(backend_class, "launcher", faulty_launcher)
    monkeypatch.setattr(backend_class, "run_on_intervals", faulty_run)


@pytest.mark.parametrize(
    ("name", "backend_class", "file"),
    [("native", NativeBackend, "cpu.cpp"), *long_cases(("cuda", CudaBackend, "gpu.cu"))],
)
def test_a_fault_in_any_entry_point_fails_some_comparison(name, backend_class, file, monkeypatch, caplog):
    FakeCupy().install(monkeypatch)
    caplog.set_level(logging.DEBUG, "gpustat")
    backend, reference = select_backend(name), select_backend("numpy")
    users = {}
    for check, comparison in parity.comparisons():
        caplog.clear()
        assert _compare(check, comparison, backend, reference)["status"] == "ok"
        for entry in set(re.findall(r"launch of (\w+)", caplog.text)):
            users.setdefault(entry, []).append((check, comparison))
    assert {"tally", "simulate_complete"} < entry_points(file) == users.keys()
    for entry, its_users in users.items():
        with monkeypatch.context() as patch:
            plant_fault(patch, backend_class, entry)
            statuses = (_compare(*user, backend, reference)["status"] for user in its_users)
            assert "FAILED" in statuses, entry


def test_a_run_in_one_piece_and_a_run_in_several_are_both_compared(caplog):
    caplog.set_level(logging.DEBUG, "gpustat")
    backend, ways = select_backend("native"), []
    for check in parity.TABLE_CHECKS[:2]:
        caplog.clear()
        parity.table_difference(backend, backend, check)
        pieces = set(re.findall(r"piece from (\d+)", caplog.text))
        ways.append((len(pieces), "from the histogram" in caplog.text, "from earlier pieces" in caplog.text))
    assert ways == [(1, True, False), (3, True, True)]


@pytest.fixture
def brief(monkeypatch):
    """A selftest with few comparisons, and short timings."""
    kept = "complete", "histograms", "quantile, one piece", "quantile, several pieces", "power"
    chosen = [each for each in parity.comparisons() if each[0] in kept]
    monkeypatch.setattr("gpustat.jobs.selftest.comparisons", lambda has_kernels: chosen)
    monkeypatch.setattr("gpustat.jobs.selftest.LEAST_TIMED_SECONDS", 0)


@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize(
    ("entry", "check", "cure"),
    [
        ("tally", "quantile, one piece", "histogram"),
        *long_cases(
            ("simulate_screened", "complete", "screening"),
            ("settle", "quantile, one piece", "screening"),
            ("sift", "power", "device-sift"),
            ("simulate_complete", "complete", None),
        ),
    ],
)
def test_a_failure_is_reported_with_the_switch_that_cures_it(entry, check, cure, cli, monkeypatch):
    plant_fault(monkeypatch, NativeBackend, entry)
    done = cli("selftest", "--backend", "native")
    to_paste = done.stdout.partition("For a bug report, paste these lines:")[2]
    assert done.exit_code == 1
    failure = next(part for part in to_paste.partition("native: FAILED: ")[2].split("; ") if check in part)
    assert re.findall(r"cured by GPUSTAT_DISABLE=([\w-]+)", failure) == ([cure] if cure else [])
    assert "sampler" not in done.stdout
    assert "start-up: " in to_paste


@pytest.mark.usefixtures("brief")
def test_an_error_in_a_timing_is_a_row_too(monkeypatch):
    monkeypatch.setattr("gpustat.jobs.selftest.compute_rows", lambda *_: 1 / 0)
    result = gpustat.selftest(backend="numpy")
    assert not result.meta["passed"]
    assert "speed, ad in float64 (ZeroDivisionError: division by zero)" in str(result)


@pytest.mark.parametrize("error", [Unavailable("its results differ", "", broken=True), OSError("no handle")])
def test_a_named_back_end_that_fails_to_start_is_reported_with_its_card(error, cli, monkeypatch):
    def fail(_):
        raise error

    FakeCupy().install(monkeypatch)
    monkeypatch.setattr(CudaBackend, "trial_launch", fail)
    done = cli("selftest", "--backend", "cuda")
    assert done.exit_code == 1
    assert "card: host threads, compute capability 8.0, 2 multiprocessors, float64 at 1/32" in done.stdout
    assert "cuda: FAILED: start-up (" in done.stdout


@pytest.mark.usefixtures("brief")
def test_each_speed_is_a_multiple_of_the_cpus(monkeypatch):
    def nanoseconds(backend, case):
        return 2.0 if backend.name == "native" else {"odl": 8.0, "ad": 16.0}[case.test]

    monkeypatch.setattr("gpustat.jobs.selftest.nanoseconds_a_draw", nanoseconds)
    result = gpustat.selftest(backend="numpy", threads=1)
    assert result["cpu_multiple"].tolist() == [0.25, 0.25, 0.25, 0.125]
    assert "CPU: native on 1 thread\n" in str(result)
    assert "speed, ad in float64: 16 ns a draw (0.125 x CPU)" in str(result)
