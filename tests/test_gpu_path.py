"""The GPU path, as far as it can be checked with no GPU. test_backends.py runs on a real one."""

import os
import re
import subprocess
import sys

import array_api_strict
import numpy as np
import pytest
from builds import compiler
from conftest import ROOT
from fake_cupy import HAS_CUPY, FakeCupy, compile_ptx

import gpustat
from gpustat.arrays import Device
from gpustat.backends import cuda
from gpustat.backends.base import Backend
from gpustat.backends.select import select_backend
from gpustat.jobs.parity import TOLERANCE, largest_difference, parity_checks, table_difference

CHECKS = pytest.mark.parametrize("check", list(parity_checks()), ids=lambda check: check.name)
JOB = {"test": ["odl", "nbrul"], "n": 20, "reps": 30_000, "seed": 1}


def values(**options):
    return [row["value"] for row in gpustat.critical_values(**{**JOB, **options}).rows]


@pytest.mark.skipif(not HAS_CUPY, reason="CuPy is not installed")
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120"])
def test_the_main_kernels_compile_under_nvrtc_with_no_spills(architecture):
    for entry in cuda.ENTRIES if architecture == "sm_80" else ("simulate_screened", "simulate_complete"):
        ptx, report, _ = compile_ptx(entry, architecture)
        assert re.findall(r"\.entry (\w+)", ptx) == [entry]
        assert not re.search(r"\b(bar|barrier)\.sync", ptx)  # the host build could not check these
        assert re.search(rf"for {entry}\s.*?(\d+) bytes spill stores", report, re.S)[1] == "0"


@CHECKS
@pytest.mark.parametrize("name", ["cuda", "cupy"])
def test_launch_code_and_entry_points_match_numpy(name, check, monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    assert largest_difference(select_backend(name), select_backend("numpy"), check) < TOLERANCE
    entries = {launch.entry for launch in fake.launches}
    assert bool(entries) == (name == "cuda")
    assert any("by_warp" in entry for entry in entries) == (name == "cuda" and check.sampling.n > 1024)


def strict_backend():
    first, second = array_api_strict.Device("CPU_DEVICE"), array_api_strict.Device("device1")
    device = Device(array_api_strict, lambda x: np.from_dlpack(x.to_device(first)), 2**16, second)
    return Backend("strict", device, "", 2**30)


@CHECKS
def test_array_code_on_a_second_device(check):
    assert largest_difference(strict_backend(), select_backend("numpy"), check) < TOLERANCE


def test_reductions_on_a_second_device():
    assert table_difference(strict_backend(), select_backend("numpy")) < TOLERANCE


def test_auto_takes_cuda_and_selftest_passes(monkeypatch):
    FakeCupy().install(monkeypatch)
    assert select_backend("auto").name == "cuda"
    result = gpustat.selftest(backend="cuda")
    assert {row["status"] for row in result.rows} == {"ok"}


def test_selftest_notices_a_wrong_kernel(monkeypatch, cli):
    FakeCupy().install(monkeypatch)
    monkeypatch.setattr("gpustat.backends.plan.TRANSFORMS", ("identity", "linear_hazard", "power", "table"))
    done = cli("selftest", "--backend", "cuda")
    assert done.exit_code == 1
    assert re.search(r"lfr:2 +FAILED", done.stdout)


def test_auto_passes_over_a_gpu_whose_trial_launch_fails(monkeypatch):
    FakeCupy(largest_allocation=0).install(monkeypatch)
    chosen = select_backend("auto")
    assert chosen.name == "native"
    assert "trial launch failed" in chosen.why


@pytest.mark.parametrize("name", ["cuda", "cupy"])
def test_running_out_of_memory_shrinks_batches(name, monkeypatch):
    fake = FakeCupy(largest_allocation=100_000).install(monkeypatch)
    np.testing.assert_allclose(values(backend=name), values(backend="numpy"), rtol=1e-9)
    assert 0 < fake.refused < 12  # the smaller size is remembered


def test_no_memory_for_one_sample_is_an_error(monkeypatch):
    FakeCupy(largest_allocation=50_000).install(monkeypatch)
    with pytest.raises(gpustat.GpustatError, match="no memory for even one sample"):
        values(backend="cuda", n=500)


def test_batches_follow_free_memory_and_the_watchdog(monkeypatch):
    fake = FakeCupy(free=2**23).install(monkeypatch)
    expected = values(backend="numpy")
    np.testing.assert_allclose(values(backend="cuda"), expected, rtol=1e-9)
    assert max(launch.threads for launch in fake.launches) * 8 * JOB["n"] < 2**22
    fake = FakeCupy().install(monkeypatch)
    monkeypatch.setattr(cuda, "LAUNCH_WORK", 2**17)
    np.testing.assert_allclose(values(backend="cuda"), expected, rtol=1e-9)
    assert max(launch.items for launch in fake.launches) * JOB["n"] < 2**17


def test_what_crosses_to_the_host_grows_far_more_slowly_than_the_replications(monkeypatch):
    downloaded = []
    for reps in (400_000, 4_000_000):
        fake = FakeCupy().install(monkeypatch)
        gpustat.power("odl", "weibull:2", 5, reps=reps, seed=1, backend="cuda")
        downloaded.append(fake.downloaded)
    assert downloaded[1] < min(5 * downloaded[0], reps / 8)


SANITIZED = """
import pytest
from fake_cupy import FakeCupy
from gpustat.backends.select import select_backend
from gpustat.jobs.parity import TOLERANCE, largest_difference, parity_checks
FakeCupy(flags=FLAGS).install(pytest.MonkeyPatch())
for name in ("native", "cuda"):
    for check in parity_checks():
        assert largest_difference(select_backend(name), select_backend("numpy"), check) < TOLERANCE
print("clean")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="preloads the sanitizer")
def test_both_host_builds_are_clean_under_asan_and_ubsan(tmp_path):
    def located(library):
        return subprocess.check_output([*compiler(), f"-print-file-name={library}"], text=True).strip()

    if not os.path.isabs(located("libasan.so")):
        pytest.skip("the compiler has no libasan")
    flags = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1")
    environment = {
        **os.environ,
        "LD_PRELOAD": f"{located('libasan.so')} {located('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0",  # Python's own
        "GPUSTAT_CXXFLAGS": " ".join(["-march=native", *flags]),
        "GPUSTAT_CACHE_DIR": str(tmp_path),
    }
    script = f"FLAGS = {flags}\nimport fake_cupy\nfake_cupy.HAS_CUPY = False{SANITIZED}"
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("clean\n", "")
