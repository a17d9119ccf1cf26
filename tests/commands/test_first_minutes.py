"""What a new user meets: the order of the answer, the help, and hints."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command

from gpustat.commands.app import app
from support import ROOT

PUMPS = ROOT / "docs/pumps.csv"
QUICK = "--reps", 999, "--seed", 1


def test_the_conclusion_leads_and_prose_fits_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "72")
    shown = cli("test", PUMPS, *QUICK).stdout
    parts = "The units wear out.", "Of 24 units", "Weibull shape", "p-value", "seed 1, stream 1"
    places = [shown.index(part) for part in parts]
    assert places == sorted(places)
    assert places[0] == 0
    assert max(map(len, shown.splitlines())) <= 72


def test_a_screen_is_told_nothing_twice():
    file = ROOT / "tests/data/fleets/sn_many_levels.csv"
    command = [sys.executable, "-m", "gpustat", "test", file, *map(str, QUICK)]
    shown = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    assert [shown.count(part) for part in ("separates the times", "columns not used", "65 fail")] == [1, 1, 1]


def test_out_says_what_it_wrote_and_the_verdict(cli, tmp_path):
    done = cli("test", PUMPS, *QUICK, "--out", tmp_path / "a.json")
    assert done.stderr.splitlines()[-2:] == [
        "The units wear out. Exponentiality is rejected at the 5% level: evidence of ageing. Each direction "
        "is tested at that level.",
        f"wrote {tmp_path / 'a.json'}",
    ]


def test_replications_may_have_commas(cli):
    assert (
        cli.json("critical-values", "--test", "odl", "--n", 5, "--reps", "10,000")["meta"]["reps"] == 10_000
    )


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("power --alt weibull:2 --censoring 0.2", "exponential:fraction=0.2"),
        ("critical-values --n 10 20 30", "as in --n 10,20,30"),
        ("pumps.csv", "gpustat test pumps.csv"),
        ("grid.toml", "gpustat study run grid.toml"),
    ],
)
def test_a_slip_gets_a_hint(command, hint, cli):
    assert hint in cli.refusal(*command.split())


@pytest.mark.parametrize(
    "name",
    [
        "test",
        "critical-values",
        "power",
        "efficiency",
        "departure",
        "classes",
        "reproduce",
        "list",
        "info",
        "selftest",
        "study run",
    ],
)
def test_each_command_has_an_example_that_it_accepts(name, cli):
    examples = re.findall(rf"^ +gpustat {name} (.*)", cli(*name.split(), "--help").stdout, re.M)
    command = get_command(app)
    for word in name.split():
        command = command.commands[word]
    assert examples
    for example in examples:
        assert command.make_context(name, shlex.split(example)).args == []


def test_the_options_are_in_groups(cli):
    assert re.findall(r"^(\w.*):$", cli("test", "--help").stdout, re.M) == [
        *("Arguments", "Which column is which", "How to read the file"),
        *("What to compute", "How to run it", "Output", "Other"),
    ]


@pytest.mark.parametrize(
    "command",
    [
        f"test {PUMPS} --alternative two-sided --reps 999 --seed 1",
        "critical-values --test odl --n 5,10 --levels 0.5,0.8,0.9,0.95,0.99 --reps 2e4 --seed 1",
        "power --test odl,gini,nrbu,nbrul,ks --alt weibull:2 --n 9 --layout paper --reps 999 --seed 1",
        "efficiency --test odl,nrbu --alt weibull",
        "list",
    ],
    ids=lambda command: command.split()[0],
)
def test_in_80_columns_a_table_fits_and_keeps_every_number_whole(command, cli, monkeypatch):
    def numbers(text):
        return set(re.findall(r"\d[\d.,]*\d", text))

    wide = cli(*command.split()).stdout
    monkeypatch.setenv("COLUMNS", "80")
    narrow = cli(*command.split()).stdout
    assert max(map(len, narrow.splitlines())) <= 80
    assert numbers(narrow) == numbers(wide)


def test_quiet_prints_no_note(cli):
    assert cli("test", PUMPS, *QUICK, "--quiet").stderr == ""


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_in_a_terminal_each_thing_is_said_once(quiet, cli, monkeypatch):
    monkeypatch.setattr("gpustat.commands.console.streams_are_one", lambda: True)
    done = cli("test", ROOT / "tests/data/fleets/pooled_mild.csv", *QUICK, *quiet)
    for words in ("with --by voltage", "columns not used: voltage"):
        assert (done.stderr + done.stdout).count(words) == 1
