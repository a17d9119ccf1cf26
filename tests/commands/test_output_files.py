"""Outputs never replace inputs, and a fault in a user's code or output stream is reported as one."""

import os
import subprocess

import pytest

import gpustat
from support import GPUSTAT, run_process

OWN = "import gpustat, helper_of_m\n@gpustat.moment_test\ndef own(m):\n    return 2 - m(2)\n"
OWN += "def law(rng, size):\n    return rng.rayleigh(size=size)\n"


@pytest.mark.parametrize(
    "command",
    [
        "critical-values --test m.py:own --out m.py",
        "critical-values --test m.py:own --out helper_of_m.py",
        "power --alt m.py:law --out link.txt",
        "test data.csv --out data.csv",
        "study report folder --out folder/study.json",
    ],
)
@pytest.mark.skipif(os.name == "nt", reason="a link needs a privilege on Windows")
def test_no_output_replaces_an_input(command, tmp_path):
    for name, text in {"m.py": OWN, "helper_of_m.py": "K = 1\n", "data.csv": "1\n2\n3\n"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.txt").symlink_to("m.py")
    gpustat.run_study({"efficiency": [{"test": "odl"}]}, tmp_path / "folder")
    before = (tmp_path / command.split()[-1]).read_bytes()
    done = run_process(*command.split(), cwd=tmp_path)
    assert (done.returncode, "different files" in done.stderr) == (2, True)
    assert (tmp_path / command.split()[-1]).read_bytes() == before


def test_nor_does_saving_from_python(tmp_path):
    (file := tmp_path / "data.csv").write_text("1\n2\n3\n")
    with pytest.raises(gpustat.GpustatError, match="different files"):
        gpustat.exponentiality_test(gpustat.read_lifetimes(file), reps=99).save(file)


def test_a_replaced_file_keeps_its_mode(cli, tmp_path):
    (file := tmp_path / "private.csv").touch(0o600)
    cli("efficiency", "--out", file)
    assert (file.stat().st_mode & 0o777, file.read_text()[:5]) == (0o600, "test,")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("x = 1 / 0", "ZeroDivisionError"),
        ("import sys; sys.exit(0)", "exit"),
        ("import gpustat\nown = gpustat.sorted_test(lambda x: x.nothing)", "AttributeError"),
        ("import gpustat, sys\nown = gpustat.moment_test(lambda m: sys.exit(0))", "exit"),
    ],
)
def test_a_fault_in_a_users_code_has_its_file_and_line(cli, tmp_path, body, cause):
    (tmp_path / "m.py").write_text(f"\n{body}\n")
    refusal = cli.refusal("critical-values", "--test", f"{tmp_path}/m.py:own", "--reps", 1000)
    assert cause in refusal
    assert f"m.py, line {2 + body.count(chr(10))}" in refusal


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["list", "--help", "study example"])
def test_a_full_standard_output(command):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*GPUSTAT, *command.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "error: cannot write to standard output: No space left on device.\n",
    )


def test_a_closed_standard_output():
    done = run_process("list", preexec_fn=lambda: os.close(1))
    assert (done.returncode, "it is closed" in done.stderr) == (2, True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_result_that_cannot_be_saved_is_printed(cli):
    done = cli("efficiency", "--test", "odl", "--out", "/dev/full")
    assert done.exit_code == 2
    assert "No space left" in done.stderr
    assert "0.981745" in done.stdout


def test_a_pipe_gets_utf_8_whatever_the_code_page(tmp_path):
    (tmp_path / "a.csv").write_text("time,age\n1.31,≥65\n2.57,≥65\n4.03,≥65\n", encoding="utf-8")
    job = "test", tmp_path / "a.csv", "--by", "age", "--reps", 99, "--format", "csv"
    done = run_process(*job, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, encoding="utf-8")
    assert "\n≥65," in done.stdout
