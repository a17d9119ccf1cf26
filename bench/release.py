"""Whole-process time against the last release, from this checkout's history. No seeded digit may change."""

import argparse
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import FOLDER, GPUSTAT, Run, show, show_machine, timed

RELEASE = "f585eb1"
OWN = """import gpustat

@gpustat.pairwise_test
def minimum(x, y, xp):
    return xp.minimum(x, y) - x / 2

@gpustat.pairwise_test
def smooth(x, y, xp):
    return xp.exp(-x * y) - 1 / (1 + x)
"""
CURVE = "power --n 30 --alt"
TTT = "--censoring exponential:fraction=0.2 --method ttt"
WORKLOADS = {
    "start-up": "critical-values --test odl --n 50 --reps 1e4",
    "odl, n = 50": "critical-values --test odl --n 50 --reps 1e7",
    "Weibull curve, default replications": f"{CURVE} weibull:1.1:2:0.1 --test odl",
    "Weibull curve": f"{CURVE} weibull:1.1:2:0.1 --test odl --reps 2e6",
    "gamma curve, default replications": f"{CURVE} gamma:1.1:2:0.1 --test odl",
    "gamma curve": f"{CURVE} gamma:1.1:2:0.1 --test odl --reps 2e6",
    "the five tests on it, by ttt": f"{CURVE} gamma:1.1:2:0.1 {TTT} --reps 5e5",
    "gini, Weibull curve": f"{CURVE} weibull:1.1:2:0.1 --test gini --reps 1e6",
    "odl by km": "critical-values --test odl --n 50 --censoring uniform:fraction=0.2 --method km --reps 1e7",
    "baringhaus-henze": "critical-values --test baringhaus-henze --n 50 --reps 5e6",
    "a user's smooth kernel, n = 500": "critical-values --test {}/own.py:smooth --n 500 --reps 1e5",
    "a user's kernel with a kink": "critical-values --test {}/own.py:minimum --n 50",
    "the five tests, stream 2": "critical-values --stream 2",
    "the five tests, by ttt": f"critical-values --n 20,40 {TTT}",
    "a data set": "test melanoma",
}
FIRST_RUNS = "critical-values --test odl --n 5:50:5 --reps 1e6", "test melanoma"


class Versions:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=FOLDER.parent, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        (folder / "own.py").write_text(OWN)
        self.old = sys.executable, str(folder / "cli.py")

    def run(
        self, program: tuple[str, ...], arguments: str, cache: str = "cache", backend: str = "native"
    ) -> Run:
        words = [word.format(self.folder) for word in arguments.split()]
        options = "--seed", 1, "--format", "json", "--backend", backend
        return timed("env", f"GPUSTAT_CACHE_DIR={self.folder / cache}", *program, *words, *options)


def check_digits(old: Run, new: Run) -> None:
    for before, after in zip(old.json()["rows"], new.json()["rows"], strict=True):
        key = next(name for name in ("value", "power", "pvalue") if name in before)
        if abs(after[key] - before[key]) > 1e-9 * abs(before[key]):
            sys.exit(f"a seeded result has changed, from {before} to {after}")


def main(versions: Versions, chosen: list[str], repeats: int) -> None:
    programs = versions.old, GPUSTAT
    rows = []
    for title, arguments in WORKLOADS.items():
        if chosen and not any(word in title for word in chosen):
            continue
        for program in programs:  # so that no compiling is timed
            versions.run(program, f"{arguments} --reps {1000 if 'n = 500' in title else 100_000}")
        rounds = [[versions.run(program, arguments) for program in programs] for _ in range(repeats)]
        old, new = (min(runs) for runs in zip(*rounds, strict=True))
        check_digits(old, new)
        times = f"{old.seconds:.2f}", f"{new.seconds:.2f}", f"{old.seconds / new.seconds:.2f}×"
        rows.append([title, *times, f"{old.megabytes:.0f}", f"{new.megabytes:.0f}"])
    show("Against the last release", ["workload", "then s", "now s", "speed-up", "then MB", "now MB"], rows)
    if not chosen or "first" in chosen:
        first_runs(versions, repeats)


def first_runs(versions: Versions, repeats: int) -> None:
    """Each with an empty cache, on the back end that `auto` takes."""
    rows, caches = [], (f"empty{k}" for k in itertools.count())
    for arguments in FIRST_RUNS:
        rounds = [
            [versions.run(program, arguments, next(caches), "auto") for program in (versions.old, GPUSTAT)]
            for _ in range(repeats)
        ]
        old, new = (min(runs).seconds for runs in zip(*rounds, strict=True))
        rows.append([arguments, f"{old:.2f}", f"{new:.2f}", f"{old / new:.2f}×"])
    show("A first run", ["job", "then s", "now s", "speed-up"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="words from their titles; by default all")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        main(Versions(Path(scratch)), options.workloads, options.repeats)
