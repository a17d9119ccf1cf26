"""Which back end runs, and what is said when one cannot."""

import json
import os
import shutil
import sys
import time
from unittest.mock import Mock

import pytest

import gpustat
from gpustat.backends import cache, compiler, cuda
from gpustat.backends.card import describe_card
from gpustat.backends.costs import Simulation
from gpustat.backends.estimates import TimeEstimates
from gpustat.backends.select import select_backend
from gpustat.distributions.sampling import Sampling
from gpustat.stats.registry import TESTS, resolve_tests
from gpustat.stats.statistic import Statistic
from support import PRESENT, run_process

JOB = ("critical-values", "--test", "odl", "--n", "10", "--reps", "1000", "--seed", "1", "--format", "json")
needs_native = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")
without_gpu = pytest.mark.skipif("cuda" in PRESENT, reason="a GPU is present")


@without_gpu
def test_with_no_compiler_auto_runs_on_numpy_and_says_why(tmp_path):
    (tmp_path / "ziglang.py").touch()  # hides the wheel
    environment = {**os.environ, "CXX": "", "PATH": "", "PYTHONPATH": str(tmp_path)}
    done = run_process(*JOB, env=environment)
    assert json.loads(done.stdout)["meta"]["backend"] == "numpy"
    assert "no C++ compiler" in done.stderr
    named = run_process(*JOB, "--backend", "native", env=environment)
    assert named.returncode == 2
    assert "install g++" in named.stderr


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSTAT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_PUT_OFF", 2)
    compiler.compilers.cache_clear()
    yield tmp_path
    compiler.compilers.cache_clear()


def odl_table(draws, n=50):
    return [Simulation(Sampling.null(n), [Statistic(TESTS["odl"])], int(draws / n))]


@without_gpu
def test_a_failing_compiler_falls_back(empty_cache, monkeypatch):
    monkeypatch.setenv("CXX", shutil.which("false"))
    chosen = select_backend(workload=odl_table(1e10))
    assert chosen.name == "numpy"
    assert "failed to compile" in chosen.warning


@needs_native
def test_small_jobs_put_compiling_off_but_not_for_ever(empty_cache, monkeypatch):
    built = []
    monkeypatch.setattr(
        compiler.Compiler, "_build", lambda _, source, names, folder: built.append(names) or Mock()
    )
    chosen = [select_backend(threads=2, workload=odl_table(1e6)) for _ in range(5)]
    assert [backend.name for backend in chosen] == ["numpy", "numpy", "native", "native", "native"]
    assert chosen[0].why.endswith("native: compiling would take longer than this job")
    assert chosen[0].warning == ""
    # Only what the job needs, side by side, and the longest alone.
    assert sorted(built) == [["simulate_complete", "sift"], ["simulate_screened"]]


@needs_native
def test_a_long_job_compiles_at_once(empty_cache, monkeypatch):
    monkeypatch.setattr(compiler.Compiler, "_build", lambda *_: Mock())
    assert select_backend(threads=2, workload=odl_table(3e8)).name in ("native", "cuda")


def test_a_cache_that_cannot_be_written_still_counts_the_jobs(empty_cache, monkeypatch):
    (empty_cache / "file").touch()
    monkeypatch.setenv("GPUSTAT_CACHE_DIR", str(empty_cache / "file/below"))
    assert [cache.may_put_off("native") for _ in range(3)] == [True, True, False]


def card(name, major, minor, multiprocessors, float64_ratio, watchdog):
    attributes = {75: major, 76: minor, 16: multiprocessors, 87: float64_ratio, 17: watchdog}
    runtime = Mock(
        deviceGetAttribute=lambda number, _: attributes.get(number, 0),
        driverGetVersion=lambda: 13000,
        getDeviceProperties=lambda _: {"name": name.encode()},
    )
    return describe_card(runtime)


T4, A100 = card("T4", 7, 5, 40, 32, 0), card("A100", 8, 0, 108, 2, 0)
RTX_4090 = card("RTX 4090", 8, 9, 128, 64, 1)


@pytest.fixture
def estimates(monkeypatch):
    """On a machine with a T4, whose CPU kernels are compiled, in a process that has not started CUDA."""
    monkeypatch.setattr("gpustat.backends.gpu.read_card", lambda: T4)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(TimeEstimates, "forgone", 0.0)
    monkeypatch.setattr("gpustat.backends.estimates.compilers", lambda: [Mock(uncompiled=lambda names: [])])
    return TimeEstimates


@pytest.mark.parametrize(
    ("draws", "threads", "is_worth_it"), [(3e8, 2, False), (6e8, 2, True), (1e9, 8, False), (3e9, 8, True)]
)
def test_a_gpu_pays_from_the_size_that_the_manual_gives(estimates, draws, threads, is_worth_it):
    reason = estimates(odl_table(draws), threads).why_not_cuda()
    assert reason == (None if is_worth_it else "the job is too small to repay starting it")


def test_a_small_job_does_not_start_cuda(estimates, monkeypatch):
    monkeypatch.setattr("gpustat.backends.select.check_installed", lambda: None)
    monkeypatch.setattr("gpustat.backends.gpu.import_cupy", lambda: pytest.fail("CUDA was started"))
    monkeypatch.setattr("gpustat.backends.gpu.read_card", lambda: pytest.fail("the card was read"))
    result = gpustat.critical_values("odl", 9, reps=999, seed=1)
    assert result.meta["backend_reason"].startswith("cuda: the job is too small to repay starting it")
    assert [warning for warning in result.meta["warnings"] if "compiler" not in warning] == []


def test_many_jobs_in_one_script_add_up_to_starting_it(estimates):
    assert [estimates(odl_table(1.5e8), 2).why_not_cuda() is None for _ in range(3)] == [False, False, True]


def test_the_gpus_own_compiling_counts_until_it_is_cached(estimates, empty_cache):
    assert estimates(odl_table(1e9), 2).why_not_cuda() == "compiling would take longer than this job"
    assert estimates(odl_table(1e10), 2).why_not_cuda() is None
    for entry in "sift", "simulate_complete", "simulate_screened":
        cache.cuda_marker(entry).touch()
    assert estimates(odl_table(1e9), 2).why_not_cuda() is None


def table_of(test, n, reps=10**6):
    return [Simulation(Sampling.null(n), [Statistic(each) for each in resolve_tests(test)], reps)]


def test_a_cards_worth_in_float64_follows_its_ratio_and_size():
    assert [each.worth_in_cores(False) for each in (T4, A100)] == pytest.approx([14, 630], rel=0.03)


@pytest.mark.parametrize(
    ("gpu", "test", "reason"),
    [(T4, "ad", "the T4 would be no faster than the CPU"), (T4, "odl", None), (A100, "ad", None)],
)
def test_against_64_cores_the_card_and_the_test_decide(estimates, gpu, test, reason, monkeypatch):
    monkeypatch.setattr("gpustat.backends.gpu.read_card", lambda: gpu)
    assert estimates(table_of(test, 50, 10**10), 64).why_not_cuda() == reason


@pytest.mark.parametrize(("gpu", "most"), [(RTX_4090, 100), (T4, 400), (A100, 1000)])
def test_auto_takes_the_card_just_where_its_kernel_takes_the_pairs(estimates, gpu, most, monkeypatch):
    monkeypatch.setattr("gpustat.backends.gpu.read_card", lambda: gpu)
    for n in (100, 400, 1000, 1050, 3000):
        [simulation] = workload = table_of("meintanis-cf", n, 10**7)
        reason = estimates(workload, 2).why_not_cuda()
        assert reason == cuda.routine_limits(gpu).why_not_compiled(simulation.statistics[0], n)
        assert (reason is None) == (n <= most)


def test_the_routines_are_charged_as_one_module(estimates, empty_cache):
    classical = estimates(table_of("classical", 50), 2)
    assert len(classical.routines) > 10
    assert classical.nvrtc_seconds == 6  # with the two entry points


def test_a_traced_test_costs_what_its_operations_do(estimates):
    """Both visit every pair, but `meintanis-cf` was measured at 4.6 times the cost of `hp-nbu`."""
    slow, fast = (estimates(table_of(test, 50), 1).kernel_seconds for test in ("meintanis-cf", "hp-nbu"))
    assert 2.3 < slow / fast < 9.2


@without_gpu
@pytest.mark.parametrize("name", ["cuda", "cupy"])
def test_a_named_back_end_never_falls_back(cli, name):
    assert f"back end {name} is not available" in cli.refusal(*JOB, "--backend", name)


@pytest.mark.long
@needs_native
def test_the_kernel_cache_survives_damage_and_may_be_unwritable(tmp_path):
    def run(cache):
        return run_process(*JOB, "--backend", "native", env={**os.environ, "GPUSTAT_CACHE_DIR": str(cache)})

    first, warm = run(tmp_path), run(tmp_path)
    assert "compiling" in first.stderr
    assert "compiling" not in warm.stderr
    [library] = tmp_path.glob("*-sift-*.so")
    library.write_bytes(library.read_bytes()[:5000])
    assert run(tmp_path).stdout == run(library / "not-a-folder").stdout == first.stdout != ""


@needs_native
def test_compiling_prunes_what_is_ours_and_long_unused_or_too_much(empty_cache, monkeypatch):
    def library(name):
        return f"{'a' * 20}-{name}-{'b' * 12}.so"

    days_unused = {library("new"): 1, library("older"): 2, library("too_much"): 3, "notes.so": 99}
    days_unused |= {f"{'a' * 20}-stale.lock": 31, f"cuda-{'c' * 20}-sift": 31}
    for name, days in days_unused.items():
        (empty_cache / name).write_bytes(b"x" * 40 * name.endswith(".so"))
        os.utime(empty_cache / name, (time.time() - days * 86_400,) * 2)
    monkeypatch.setattr(cache, "MOST_BYTES", 100)
    monkeypatch.setattr(compiler.Compiler, "_build", lambda *_: Mock())
    select_backend("native")
    kept = [name for name in days_unused if (empty_cache / name).exists()]
    assert kept == [library("new"), library("older"), "notes.so"]


@needs_native
def test_a_kernel_that_is_loaded_counts_as_used():
    found = compiler.Compiler(select_backend("native").compiler.toolchain)
    libraries = list(cache.cache_folder().glob(f"{found.key}-sift-*"))
    before = max(path.stat().st_mtime_ns for path in libraries if path.suffix != ".lock")
    time.sleep(0.02)
    assert found.uncompiled(["sift"]) == []
    assert max(path.stat().st_mtime_ns for path in libraries) > before
