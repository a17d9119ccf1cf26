"""The GPU path, as far as it can be checked with no GPU. test_agreement.py runs on a real one."""

import os
import re
import subprocess
import sys

import array_api_strict
import numpy as np
import pytest

import gpustat
from gpustat.arrays import Device
from gpustat.backends import cuda
from gpustat.backends.base import Backend
from gpustat.backends.estimates import TimeEstimates
from gpustat.backends.select import select_backend
from gpustat.engine.schedule import one_ahead
from gpustat.jobs.parity import TABLE_CHECKS, TOLERANCE, largest_difference, parity_checks, table_difference
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import Statistic
from support import ROOT
from support.builds import compiler
from support.fake_cupy import HAS_CUPY, FakeCupy, compile_ptx

pytestmark = pytest.mark.needs_dev

JOB = {"test": ["odl", "nbrul"], "n": 20, "reps": 30_000, "seed": 1}


def values(**options):
    return [row["value"] for row in gpustat.critical_values(**{**JOB, **options}).rows]


BY_THREAD = ("simulate_complete", "simulate_censored", "simulate_samples")
ENTRIES = (
    *BY_THREAD,
    *(f"{entry}_by_warp" for entry in BY_THREAD),
    *cuda.SCREENING,
    "simulate_together",
    "sift",
)


@pytest.mark.long
@pytest.mark.skipif(not HAS_CUPY, reason="CuPy is not installed")
@pytest.mark.parametrize("architecture", [f"sm_{k}" for k in (75, 80, 86, 89, 90, 100, 120)])
def test_the_main_kernels_compile_under_nvrtc_with_no_spills(architecture):
    for entry in ENTRIES if architecture == "sm_80" else ("simulate_screened", "simulate_complete"):
        ptx, report, _ = compile_ptx(entry, architecture)
        assert set(re.findall(r"\.entry (\w+)", ptx)) == (set(cuda.SIFTING) if entry == "sift" else {entry})
        assert not re.search(r"\b(bar|barrier)\.sync", ptx)  # the host build could not check these
        if entry in cuda.SCREENING:
            assert not re.search(r"\w\.f64", ptx)  # in an instruction, as unused constants are declared too
        assert re.search(rf"for {entry}\s.*?(\d+) bytes spill stores", report, re.S)[1] == "0"


def launch_cases():
    """Each entry point, and each set of routines, takes seconds to build for the host."""
    quick_on_cuda = "complete", "weibull:1.5", "gamma:0.7", "lfr:2", "stream 2"
    for check in parity_checks():
        yield pytest.param("cupy", check, id=f"cupy, {check.name}")
        marks = () if check.name in quick_on_cuda else pytest.mark.long
        yield pytest.param("cuda", check, id=f"cuda, {check.name}", marks=marks)


@pytest.mark.parametrize(("name", "check"), list(launch_cases()))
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


@pytest.mark.long
@pytest.mark.parametrize("check", list(parity_checks()), ids=lambda check: check.name)
def test_array_code_on_a_second_device(check):
    assert largest_difference(strict_backend(), select_backend("numpy"), check) < TOLERANCE


@pytest.mark.long
@pytest.mark.parametrize("check", TABLE_CHECKS, ids=lambda check: check.name)
def test_reductions_on_a_second_device(check):
    assert table_difference(strict_backend(), select_backend("numpy"), check) < TOLERANCE


@pytest.mark.long
def test_auto_takes_cuda_and_selftest_passes(monkeypatch):
    FakeCupy().install(monkeypatch)
    assert select_backend("auto").name == "cuda"
    result = gpustat.selftest(backend="cuda")
    assert {row["status"] for row in result.rows} == {"ok"}
    versions, card, _, agreement = str(result).splitlines()[-4:]
    assert versions.startswith(f"gpustat {gpustat.__version__}, Python")
    assert "host threads, compute capability 8.0, 2 multiprocessors" in card
    assert re.match(r"cuda: agrees with NumPy .* ad in float64: .* x CPU.; start-up: .*compiling", agreement)


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.parametrize("name", ["cuda", "cupy"])
@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("cudaErrorMemoryAllocation: out of memory"),
        RuntimeError("CUDA_ERROR_OUT_OF_MEMORY"),
    ],
)
def test_running_out_of_memory_shrinks_batches(name, error, monkeypatch):
    fake = FakeCupy(largest_allocation=100_000).install(monkeypatch)
    fake.out_of_memory = error
    np.testing.assert_allclose(values(backend=name), values(backend="numpy"), rtol=1e-9)
    assert 0 < fake.refused < 12  # the smaller size is remembered


def test_another_error_of_the_driver_is_not_taken_for_lack_of_memory(monkeypatch):
    fake = FakeCupy(largest_allocation=100_000).install(monkeypatch)
    fake.out_of_memory = RuntimeError("cudaErrorIllegalAddress")
    with pytest.raises(RuntimeError, match="IllegalAddress"):
        values(backend="cuda")


@pytest.mark.long
@pytest.mark.parametrize("name", ["cuda", "cupy"])
def test_cupy_14_0_runs_without_its_faulty_sort(name, monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    fake.__version__ = "14.0.1"
    fake.xp.sort = fake.xp.argsort = lambda *_, **__: pytest.fail("CuPy's sort was used")

    @gpustat.sorted_test
    def untraceable(x, xp):
        assert xp is np or not isinstance(x, np.ndarray)
        return np.fft.rfft(x).real[:, 1]

    job = {**JOB, "test": ["odl", "hp-nbu", untraceable], "censoring": "uniform:fraction=0.2", "reps": 2000}
    result = gpustat.critical_values(**job, backend=name)
    np.testing.assert_allclose(result.value, values(**job, backend="numpy"), rtol=1e-9)
    assert any("array code sorts on the CPU" in note for note in result.meta["notes"])
    assert gpustat.critical_values(**{**JOB, "test": "odl,gini"}, backend="cuda").meta["notes"] == []


@pytest.mark.long
def test_on_a_t4_censored_samples_leave_the_chip_so_that_it_fills(monkeypatch):
    fake = FakeCupy(capability=(7, 5)).install(monkeypatch)
    job = {"n": 50, "censoring": "uniform:fraction=0.2"}
    np.testing.assert_allclose(values(backend="cuda", **job), values(backend="numpy", **job), rtol=1e-9)
    censored = [launch for launch in fake.launches if launch.entry == "simulate_censored"]
    assert {(launch.threads, launch.shared_bytes) for launch in censored} == {(2 * 512, 0)}


def test_no_memory_for_one_sample_is_an_error(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    chosen = select_backend("cuda")
    monkeypatch.setattr("gpustat.jobs.run.select_backend", lambda *_: chosen)
    fake.largest_allocation = 200
    with pytest.raises(gpustat.GpustatError, match="no memory for even one sample"):
        values(backend="cuda")


@pytest.mark.long
def test_batches_follow_free_memory_and_the_watchdog(monkeypatch):
    fake = FakeCupy(free=2**23).install(monkeypatch)
    expected = values(backend="numpy")
    np.testing.assert_allclose(values(backend="cuda"), expected, rtol=1e-9)
    assert max(launch.threads for launch in fake.launches) * 8 * JOB["n"] < 2**22
    fake = FakeCupy().install(monkeypatch)
    monkeypatch.setattr(cuda, "LAUNCH_WORK", 2**17)
    np.testing.assert_allclose(values(backend="cuda"), expected, rtol=1e-9)
    assert max(launch.items for launch in fake.launches) * JOB["n"] < 2**17


@pytest.mark.parametrize(
    ("short", "items"),
    [(100_000, 81_920), (20_480, 20_480), (5000, 20_480), (2048, 20_480), (100, 1000), (0.01, 1)],
)
def test_a_launch_fills_the_card_unless_that_would_take_ten_times_too_long(short, items):
    """`short` items make a short launch, and 20,480 fill the card."""
    assert cuda._items_a_launch(20_480, cuda.LAUNCH_WORK / short, cuda.LONGEST_LAUNCH) == items


def test_a_long_sum_over_pairs_is_left_to_array_code(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    job = {"test": "meintanis-cf", "n": 400, "levels": 0.5, "reps": 12, "seed": 1}
    monkeypatch.setattr(cuda.CudaBackend, "sampler", Backend.sampler)  # which spares a build
    result = gpustat.critical_values(**job, backend="cuda")
    assert result.value == pytest.approx(gpustat.critical_values(**job, backend="numpy").value, rel=1e-9)
    assert "a launch that filled the card would take too long" in result.meta["notes"][0]
    assert select_backend("cuda").fuses(Statistic(TESTS["meintanis-cf"]), 100)
    assert max(launch.items for launch in fake.launches) <= 3  # the trial's


def test_the_next_piece_is_queued_before_the_host_uses_the_last():
    events = []

    def prepare(k):
        events.append(f"prepare {k}")
        return lambda: events.append(f"queue {k}") or (lambda: events.append(f"fetch {k}") or k)

    for k in one_ahead(map(prepare, (1, 2))):
        events.append(f"use {k}")
    assert events == ["prepare 1", "queue 1", "prepare 2", "fetch 1", "queue 2", "use 1", "fetch 2", "use 2"]


@pytest.mark.long
def test_a_table_fetches_little_more_than_its_intervals(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    job = {"test": "odl", "n": 5, "levels": 0.95, "reps": 200_000}
    np.testing.assert_allclose(values(backend="cuda", **job), values(backend="numpy", **job), rtol=1e-9)
    # The 95% interval spans 382 ranks, and each is computed again.
    [redone] = [launch.items for launch in fake.launches if launch.entry == "simulate_complete"][1:]
    assert 382 <= redone < 1.3 * 382
    assert [launch.entry for launch in fake.launches][1:] == [
        "simulate_screened",
        "tally",
        "sift",
        "simulate_complete",
        "settle",
    ]


@pytest.mark.long
def test_later_pieces_take_their_interval_from_the_earlier(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    job = {"test": "odl", "n": 5, "levels": 0.9, "reps": 680_000}
    found = values(backend="cuda", batch=40_000, **job)
    np.testing.assert_allclose(found, values(backend="numpy", **job), rtol=1e-9)
    assert [launch.entry for launch in fake.launches].count("tally") == 1
    redone = [launch.items for launch in fake.launches if launch.entry == "simulate_complete"]
    assert redone[-1] < redone[1] / 2


@pytest.mark.long
def test_a_power_sends_only_what_touches_a_threshold(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    job = {"test": "odl", "alt": "weibull:1.5", "n": 10, "reps": 50_000, "seed": 1}
    assert gpustat.power(**job, backend="cuda").rows == gpustat.power(**job, backend="numpy").rows
    last_screening = max(k for k, launch in enumerate(fake.launches) if launch.entry == "simulate_screened")
    assert (
        sum(launch.items for launch in fake.launches[last_screening + 1 :]) < 100
    )  # some 600 lie between them


@pytest.mark.long
def test_what_crosses_to_the_host_grows_far_more_slowly_than_the_replications(monkeypatch):
    downloaded = []
    for reps in (400_000, 4_000_000):
        fake = FakeCupy().install(monkeypatch)
        gpustat.power("odl", "weibull:2", 5, reps=reps, seed=1, backend="cuda")
        downloaded.append(fake.downloaded)
    assert downloaded[1] < min(5 * downloaded[0], reps / 8)


def test_samples_stay_on_chip_and_launches_fit_the_card(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    values(backend="cuda", n=50)
    screened = [launch for launch in fake.launches if launch.entry == "simulate_screened"]
    assert {(launch.threads, launch.shared_bytes) for launch in screened} == {(2 * 512, 128 * 52 * 4)}
    assert len(fake.compiled) == 3


@pytest.mark.long
def test_ttt_with_the_classical_tests_takes_few_launches(monkeypatch):
    fake = FakeCupy().install(monkeypatch)
    job = {"test": "classical", "n": 20, "censoring": "exponential:fraction=0.3", "reps": 1000}
    np.testing.assert_allclose(values(backend="cuda", **job), values(backend="numpy", **job), rtol=1e-9)
    assert len(fake.launches) < 10


@pytest.mark.parametrize(
    ("version", "options", "cause"),
    [
        ("13.6.0", {}, "14.0 or later is needed"),
        (
            "14.1.0",
            {"capability": (7, 0)},
            r'cannot compile .* pip uninstall cupy-cuda13x, then pip install ".\[cuda12\]"',
        ),
    ],
)
def test_an_installation_that_cannot_work_is_refused_with_the_fix(version, options, cause, monkeypatch):
    FakeCupy(**options).install(monkeypatch).__version__ = version
    with pytest.raises(gpustat.GpustatError, match=cause):
        select_backend("cuda")
    assert FakeCupy(capability=(7, 0), toolkit=12090).install(monkeypatch)
    assert select_backend("auto").name == "cuda"


@pytest.mark.long
def test_a_users_test_that_fails_on_the_device_falls_back_or_names_the_fix(monkeypatch):
    @gpustat.sorted_test
    def on_host_only(x, xp):
        if xp is not sys.modules["numpy"]:  # not `np`, for which gpustat would put CuPy in
            raise TypeError("Implicit conversion to a NumPy array is not allowed")
        return x[:, 0] / x[:, -1]

    FakeCupy().install(monkeypatch)
    monkeypatch.setattr(TimeEstimates, "why_not_cuda", lambda _: None)  # as if the job were long
    with pytest.warns(
        gpustat.GpustatWarning, match="slower back end native: test on_host_only does not run on the GPU"
    ):
        assert values(test=on_host_only) == values(test=on_host_only, backend="numpy")
    with pytest.raises(gpustat.GpustatError, match="from the `xp` argument"):
        values(test=on_host_only, backend="cuda")


SANITIZED = """
import warnings
warnings.simplefilter("ignore", UserWarning)
import gpustat
import pytest
from support.fake_cupy import FakeCupy
from tracing.test_routines import TESTS
from gpustat.backends.select import select_backend
from gpustat.jobs.parity import TOLERANCE, Check, largest_difference, parity_checks
from gpustat.distributions.sampling import Sampling
from gpustat.stats.statistic import Statistic
FakeCupy(flags=FLAGS).install(pytest.MonkeyPatch())
own = Check("", Sampling.null(9), [Statistic(test) for test in TESTS])
for name in ("native", "cuda"):
    for check in (*parity_checks(), own):
        assert largest_difference(select_backend(name), select_backend("numpy"), check) < TOLERANCE
    for tests, censoring in (("odl", None), ("odl,baringhaus-henze", None), ("odl", "gamma:2,fraction=0.3")):
        gpustat.power(tests, "weibull:2,gamma:2,lfr:1", 27, censoring=censoring, reps=4099, backend=name)
print("clean")
"""


@pytest.mark.long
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
    script = f"FLAGS = {flags}\nfrom support import fake_cupy\nfake_cupy.HAS_CUPY = False{SANITIZED}"
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("clean\n", "")
