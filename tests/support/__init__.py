"""What the tests share."""

import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpustat

ROOT = Path(__file__).parents[2]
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


def long_cases(*cases):
    """For parametrize: cases that only `pytest -m long` runs. A tuple holds one case's arguments."""
    return [
        pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.long) for case in cases
    ]


def close_to(row, rel):
    """Equals a row with the same fields, whose floats are near to its own."""
    return {key: pytest.approx(x, rel=rel) if isinstance(x, float) else x for key, x in row.items()}
