"""What the benchmarks share."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gpustat.backends.machine import usable_cores
from gpustat.output.table import Number, Table
from gpustat.output.text import as_markdown

FOLDER = Path(__file__).parent
GPUSTAT = (sys.executable, "-m", "gpustat")


class Run(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory
    output: str

    def json(self) -> Any:
        return json.loads(self.output)


# A child's peak memory counts its parent's at the fork, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:])
print("\\n", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def timed(*command: object) -> Run:
    """One whole process, with bytecode caching on as in an ordinary installation."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    arguments = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    output, seconds, peak = done.stdout.rsplit(" ", 2)
    return Run(float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output)


def fastest(repeats: int, *commands: Sequence[object]) -> list[Run]:
    """Each command's best run. They take turns, so that a busy spell hits them alike."""
    rounds = [[timed(*command) for command in commands] for _ in range(repeats)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def best_seconds(call: Any, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def show(title: str, header: list[str], rows: Sequence[Sequence[object]]) -> None:
    body = [
        [Number(cell) if str(cell)[:1].isdigit() and k else str(cell) for k, cell in enumerate(row)]
        for row in rows
    ]
    print(as_markdown([Table(title, header, body)], []), flush=True)


def show_machine() -> None:
    import numpy
    import scipy

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    print(
        f"{model}, {usable_cores()} cores; Python {platform.python_version()}, "
        f"NumPy {numpy.__version__}, SciPy {scipy.__version__}\n"
    )
