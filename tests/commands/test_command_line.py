import doctest
import inspect
import os
import re
import signal
import subprocess
import sys
import time

import pytest

import gpustat
from support import GPUSTAT, ROOT, heed_ctrl_c, run_process

META = {"version", "backend", "seed", "reps"}


@pytest.mark.parametrize(
    ("command", "fields"),
    [
        ("critical-values --test odl --n 5 --reps 1e3", "test form n level value se ci_low ci_high"),
        ("test melanoma --reps 99", "test form method n events statistic pvalue critical_value reject"),
        ("power --test odl --alt lfr:2 --reps 1e3", "test form alt n alpha power se"),
        ("power --test odl --alt weibull:2 --target-power 0.8 --reps 1e3", "test form alt n alpha power se"),
        ("efficiency --test odl --alt lfr", "test form family sigma0 pae"),
        ("reproduce rnbul --reps 1e3", "test kind published computed agrees"),
        ("info", "backend available detail fix"),
        ("list", "kind name summary"),
    ],
)
def test_json_contract(cli, command, fields):
    found = cli.json(*command.split())
    assert found["meta"].keys() >= META
    assert found["rows"]
    for row in found["rows"]:
        assert row.keys() >= set(fields.split())
        assert not any(isinstance(value, list | dict) for value in row.values())


def test_rows_come_in_the_order_asked_for(cli):
    command = (
        "critical-values --test rnbu-mgf:s=5,lam=0.1 --test odl --n 20:30:5,7 --levels 0.99,0.9 --reps 1e3"
    )
    assert [(row["test"], row["n"], row["level"]) for row in cli.json(*command.split())["rows"]] == [
        (test, n, level)
        for test in ("rnbu-mgf:s=5,lam=0.1", "odl")
        for n in (20, 25, 30, 7)
        for level in (0.99, 0.9)
    ]


def test_the_table_names_its_form_and_the_drawn_seed(cli):
    done = cli("critical-values", "--test", "odl", "--n", "5,10", "--reps", "1e4")
    assert "invariant form" in done.stdout
    assert re.search(r"n +90% +95% +99%\n.*\n +5 +0\.2\d+ \(0\.0\d+\)", done.stdout)
    assert f"seed {re.search(r'--seed ([0-9]+)', done.stderr)[1]}," in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--n 1", "n must be at least 2"),
        ("--n 1e7", "at most 1,000,000"),
        ("--n 5.5", "whole number"),
        ("--n 50:5", "not a range"),
        ("--n 5:50:0", "step"),
        ("--n 2:1000000", "more than 10,000 sizes"),
        ("--test odl:s=0", "s must be greater than 0"),
        ("--test odl:s=nan", "finite number"),
        ("--test odl:s=1e-7", "rounding error"),
        ("--test odl:s=1e300", "odl"),
        ("--test odl:t=1", "unknown parameter"),
        ("--test nrbu:s=1", "takes no parameters"),
        ("--test nbrul:s=1", "identically 0"),
        ("--test nbrul:s=0.9999999999999", "rounding error"),
        ("--test rnbu-mgf:lam=1", "lam must lie"),
        ("--test odd", "Did you mean 'odl'"),
        ("--test hp-nbu --n 2", "at least 3"),
        ("--test hp-nbu --n 6000", "limited to 5,000"),
        ("--test gini --estimator u", "no estimator u"),
        ("--test ks --approx normal", "no normal limit"),
        ("--test missing.py:x", "cannot read the test file"),
        ("--levels 95", "write 0.95"),
        ("--levels 0", "between 0 and 1"),
        ("--levels 0.999 --reps 1000", "--reps 5,000 or more"),
        ("--reps 1e13", "at most 1,000,000,000,000"),
        ("--reps many", "finite number"),
        ("--seed -1", "seed must be"),
        ("--threads 0", "threads must be"),
        ("--batch 0", "batch must be"),
        ("--backend tpu", "unknown back end"),
        ("--form raw", "unknown form"),
        ("--format yaml", "unknown format"),
        ("--format parquet", "needs a file"),
        ("--censoring exponential", "fraction= or rate="),
        ("--censoring exponential:fraction=1", "between 0 and 1"),
        ("--censoring type2:failures=9 --n 5", "n = 5 allows"),
        ("--censoring type1:time=1 --estimator u", "estimator v only"),
        ("--censoring type1:time=1 --form published --method ttt", "scale-free"),
        ("--censoring type1:time=1 --approx normal", "covers complete data"),
        ("--out no/such/folder/table.csv", "cannot write"),
        ("--out .", "is a folder"),
        ("--out table.xlsx", "no .xlsx format"),
        ("--plot figure.doc", "suffix for a figure"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(cli, arguments, cause, no_simulation):
    assert cause in cli.refusal("critical-values", *arguments.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("power --alt cauchy:2", "unknown family"),
        ("power --alt weibull", "needs its parameter"),
        ("power --alt weibull:0", "greater than 0"),
        ("power --alt lfr:-1", "0 or more"),
        ("power --alt gamma:2,scale=0", "scale must be positive"),
        ("power --alt gamma:2 --alpha 5", "write 0.05"),
        ("power --alt gamma:2 --target-power 0.8 --n 10", "leave --n out"),
        ("power --alt gamma:2 --target-power 0.8 --plot p.png", "nothing to plot"),
        ("test nothing.csv", "cannot read it"),
        ("test melanoma --reps 10", "too few"),
        ("test melanoma --test gini --method km", "no Kaplan-Meier version"),
        ("test melanoma --time age", "unknown column"),
    ],
)
def test_other_commands_refuse_early_too(cli, arguments, cause, no_simulation):
    assert cause in cli.refusal(*arguments.split())


def test_version_and_root_launcher():
    done = subprocess.run([sys.executable, ROOT / "cli.py", "--version"], capture_output=True, text=True)
    assert done.stdout == run_process("--version").stdout == f"gpustat {gpustat.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        ("--help", "numpy rich.console"),
        (
            "critical-values --test odl --reps 1e3 --backend numpy --quiet",
            "scipy cupy tqdm matplotlib pandas rich.console",
        ),
    ],
)
def test_start_up_imports_nothing_heavy(arguments, absent):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *GPUSTAT[1:], *arguments.split()], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in imported
    assert imported.isdisjoint(absent.split())


@pytest.mark.long
def test_a_long_run_shows_progress_and_stops_at_ctrl_c():
    command = [*GPUSTAT, "critical-values", "--test", "odl", "--n", "50", "--reps", "1e12"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            seen, deadline = b"", time.monotonic() + 60
            while b"% done\n" not in seen and process.poll() is None and time.monotonic() < deadline:
                seen += os.read(process.stderr.fileno(), 4096)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert b"simulating critical values: 0% done\n" in seen
    assert b"\r" not in seen + err
    assert (process.returncode, out) == (130, b"")
    assert b"Traceback" not in err


@pytest.mark.long
def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for name in gpustat.__all__:
        for found in doctest.DocTestFinder().find(getattr(gpustat, name), extraglobs={"gpustat": gpustat}):
            runner.run(found)
    assert (runner.failures, runner.tries > 8) == (0, True)


@pytest.mark.parametrize("name", [name for name in gpustat.__all__ if name.islower()])
def test_every_public_function_is_documented(name):
    function = getattr(gpustat, name)
    assert all(part in function.__doc__ for part in ("Returns\n", ">>> "))
    assert all(
        re.search(rf"^\s*(\w+, )*{p}(, \w+)* : ", function.__doc__, re.M)
        for p in inspect.signature(function).parameters
    )
