import csv
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

import gpustat
from gpustat.commands.app import app
from gpustat.notices import Notices

ROOT = Path(__file__).parents[1]
GPUSTAT = [sys.executable, "-m", "gpustat"]
FIVE = ["rnbu-mgf", "rnbul", "nrbu", "odl", "nbrul"]
# Every back end that runs here: cuda and cupy join on a machine with a GPU.
PRESENT = [row["backend"] for row in gpustat.backend_info().rows if row["available"]]


def read_csv(path):
    with open(ROOT / path, newline="") as file:
        return list(csv.DictReader(file))


def heed_ctrl_c():
    """A script's background job ignores SIGINT, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def run_process(*arguments, **options):
    return subprocess.run([*GPUSTAT, *map(str, arguments)], capture_output=True, text=True, **options)


@pytest.fixture(params=PRESENT)
def backend(request):
    return request.param


class Cli:
    def __call__(self, *arguments, stdin=None):
        return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)

    def json(self, *arguments, stdin=None):
        done = self(*arguments, "--format", "json", stdin=stdin)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    def refusal(self, *arguments, stdin=None):
        done = self(*arguments, stdin=stdin)
        assert (done.exit_code, done.stdout) == (2, "")
        return done.stderr


@pytest.fixture
def cli():
    return Cli()


@pytest.fixture
def no_simulation(monkeypatch):
    def fail(*_):
        pytest.fail("a simulation was started")

    monkeypatch.setattr("gpustat.engine.runner.Engine.execute", fail)


@pytest.fixture
def heard():
    """The warnings and notes that are given during the test."""
    with Notices().listening() as notices:
        yield notices
