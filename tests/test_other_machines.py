"""What differs on other machines, as far as it shows here. `.ci/platforms` runs the real things."""

import json
import os
import shutil
import sys

import nbformat
import pytest
from conftest import PRESENT, ROOT, run_process
from nbclient import NotebookClient

import gpustat
from gpustat.backends import toolchains
from gpustat.backends.base import Unavailable
from gpustat.backends.compiler import Compiler

JOB = ("critical-values", "--test", "odl,gini", "--n", 10, "--reps", 1000, "--seed", 1, "--format", "json")


@pytest.mark.skipif("cuda" in PRESENT, reason="a GPU is present")
def test_zig_takes_over_from_a_system_compiler_that_does_not_work(tmp_path):
    (tmp_path / "c++").symlink_to(shutil.which("false"))
    environment = {
        **os.environ,
        "CXX": "",
        "PATH": str(tmp_path),
        "GPUSTAT_CACHE_DIR": str(tmp_path / "cache"),
    }
    found = json.loads(run_process(*JOB, env=environment).stdout)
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
    assert "zig failed to compile the kernel. To fix it, try another." in found.meta["notes"][0]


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


def test_a_pipe_gets_utf_8_whatever_the_code_page(tmp_path):
    (tmp_path / "a.csv").write_text("time,age\n1.31,≥65\n2.57,≥65\n4.03,≥65\n", encoding="utf-8")
    job = "test", tmp_path / "a.csv", "--by", "age", "--reps", 99, "--format", "csv"
    done = run_process(*job, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, encoding="utf-8")
    assert "\n≥65," in done.stdout


@pytest.mark.long
def test_the_notebook_runs_and_ends_in_a_report(tmp_path):
    notebook = nbformat.read(ROOT / "docs/colab.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    report = "".join(output["text"] for output in notebook.cells[-1].outputs)
    assert report.startswith(f"gpustat {gpustat.__version__}, Python")
    assert ": passed\n" in report
    assert report.count("million samples a second") == 3
