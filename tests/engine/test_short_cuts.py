"""Each short cut can be turned off, and none changes a digit."""

import logging
from functools import cache

import pytest

import gpustat
from gpustat.short_cuts import SHORT_CUTS
from support import PRESENT, long_cases

FUSED = [name for name in PRESENT if name in ("native", "cuda")]
RUN = {"seed": 1, "threads": 1, "n": 6}
ALTERNATIVES = "weibull:2,gamma:2"
JOBS = {
    "one piece": lambda **run: gpustat.critical_values("odl", reps=40_000, **run),
    "several pieces": lambda **run: gpustat.critical_values("odl", reps=15_000, batch=5000, **run),
    "power": lambda **run: gpustat.power("odl", ALTERNATIVES, reps=5000, **run),
    "power in float64": lambda **run: gpustat.power("gini", ALTERNATIVES, reps=5000, **run),
    "censored": lambda **run: gpustat.critical_values(
        "odl,gini", censoring="uniform:fraction=0.2", method="ttt", reps=80_000, batch=40_000, **run
    ),
    "censored power": lambda **run: gpustat.power(
        "odl", ALTERNATIVES, censoring="type1:fraction=0.2", method="ttt", reps=5000, **run
    ),
}
# A job that uses each short cut, and what the debug log says when it does.
SIGNS = {
    "histogram": ("one piece", "launch of tally"),
    "earlier-windows": ("several pieces", "from earlier pieces"),
    "shared-draws": ("power", "for 2 distributions"),
    "screening": ("one piece", "launch of simulate_screened"),
    "device-sift": ("one piece", "launch of sift"),
}


@cache
def with_every_short_cut(job, backend):
    return JOBS[job](backend=backend, **RUN).rows


@pytest.mark.parametrize("switch", [*SHORT_CUTS, "all"])
@pytest.mark.parametrize("job", [*list(JOBS)[:3], *long_cases(*list(JOBS)[3:])])
def test_no_switch_changes_a_digit(job, switch, backend, monkeypatch):
    wanted = with_every_short_cut(job, backend)
    monkeypatch.setenv("GPUSTAT_DISABLE", switch)
    assert JOBS[job](backend=backend, **RUN).rows == wanted


@pytest.mark.parametrize("switch", SHORT_CUTS)
@pytest.mark.parametrize("name", FUSED)
def test_each_switch_turns_its_short_cut_off(name, switch, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "gpustat")
    job, sign = SIGNS[switch]
    for disabled, is_used in (("", True), (f" {switch.upper()},", False), ("all", False)):
        caplog.clear()
        monkeypatch.setenv("GPUSTAT_DISABLE", disabled)
        JOBS[job](backend=name, **RUN)
        assert (sign in caplog.text) == is_used


def test_an_unknown_switch_is_refused(cli, monkeypatch):
    monkeypatch.setenv("GPUSTAT_DISABLE", "screening,histogam")
    for command in ("critical-values", "selftest"):
        assert "GPUSTAT_DISABLE: 'histogam'. Did you mean 'histogram'?" in cli.refusal(command)


def test_the_command_logs_pieces_and_windows_only_on_request(cli, monkeypatch):
    command = "critical-values", "--test", "odl", "--n", 6, "--reps", 1000, "--alpha", 0.05, "--seed", 1
    assert "debug" not in cli(*command).stderr
    monkeypatch.setenv("GPUSTAT_DEBUG", "1")
    log = cli(*command).stderr
    assert "debug: piece from 0: 1000 replications of n = 6, in float64" in log
    assert "debug: window of odl, quantile side=1 tail=1/20: 0.2" in log
