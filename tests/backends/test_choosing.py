"""Which back end runs, and what is said when one cannot."""

import json
import os
import shutil

import pytest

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


@without_gpu
def test_a_failing_compiler_falls_back(tmp_path):
    done = run_process(
        *JOB, env={**os.environ, "CXX": shutil.which("false"), "GPUSTAT_CACHE_DIR": str(tmp_path)}
    )
    assert json.loads(done.stdout)["meta"]["backend"] == "numpy"
    assert "failed to compile" in done.stderr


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
    [library] = tmp_path.glob("*.so")
    library.write_bytes(library.read_bytes()[:5000])
    assert run(tmp_path).stdout == run(library / "not-a-folder").stdout == first.stdout != ""
