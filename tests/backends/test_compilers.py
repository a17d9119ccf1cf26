"""What differs on other machines, as far as it shows here. `.ci/platforms` runs the real things."""

import json
import os
import shutil
import sys

import pytest

import gpustat
from gpustat.backends import toolchains
from gpustat.backends.base import Unavailable
from gpustat.backends.compiler import Compiler
from support import PRESENT, run_process

JOB = ("critical-values", "--test", "odl,gini", "--n", 10, "--reps", 1000, "--seed", 1, "--format", "json")


@pytest.mark.long
@pytest.mark.skipif("cuda" in PRESENT, reason="a GPU is present")
def test_zig_takes_over_from_a_system_compiler_that_does_not_work(tmp_path):
    pytest.importorskip("ziglang")
    (tmp_path / "c++").symlink_to(shutil.which("false"))
    environment = {
        **os.environ,
        "CXX": "",
        "PATH": str(tmp_path),
        "GPUSTAT_CACHE_DIR": str(tmp_path / "cache"),
    }
    found = json.loads(run_process(*JOB, "--backend", "native", env=environment).stdout)
    assert (found["meta"]["backend"], found["meta"]["notes"]) == ("native", [])
    wanted = gpustat.critical_values("odl,gini", 10, reps=1000, seed=1, backend="numpy")
    assert [row["value"] for row in found["rows"]] == pytest.approx(wanted.value, rel=1e-9)
    assert "fused kernel, zig" in run_process("info", env=environment).stdout


@pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")
def test_a_routine_that_does_not_compile_runs_as_array_code(monkeypatch):
    def fail(*_):
        raise Unavailable("zig failed to compile the kernel", "try another")

    monkeypatch.setattr(Compiler, "routines", fail)
    job = {"test": "odl,gini", "n": 10, "reps": 1000, "seed": 1}
    found = gpustat.critical_values(**job, backend="native")
    assert found.value == pytest.approx(gpustat.critical_values(**job, backend="numpy").value, rel=1e-9)
    assert "zig failed to compile the kernel. Please report this" in found.meta["notes"][0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"C:\LLVM\bin\clang++.exe -O3", [r"C:\LLVM\bin\clang++.exe", "-O3"]),
        (r'"C:\Program Files\LLVM\clang++.exe" -O3', [r"C:\Program Files\LLVM\clang++.exe", "-O3"]),
    ],
)
def test_cxx_keeps_its_backslashes_on_windows(text, words, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert toolchains.split_command(text) == words


@pytest.mark.parametrize(
    ("platform", "advice"), [("win32", "ziglang"), ("darwin", "xcode-select"), ("linux", "apt install g++")]
)
def test_the_advice_fits_the_system(platform, advice, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert advice in toolchains.advice()
