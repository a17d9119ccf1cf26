"""Whole-process time against version 0.1, which is taken from this checkout's history."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import FOLDER, GPUSTAT, Run, show, show_machine, timed

RELEASE = "ff1da04"
OWN = """import gpustat

@gpustat.pairwise_test
def minimum(x, y, xp):
    return xp.minimum(x, y) - x / 2

@gpustat.pairwise_test
def smooth(x, y, xp):
    return xp.exp(-xp.abs(x - y)) - 0.5
"""
TTT = "power --test odl --alt weibull:1.1 --n 600 --method ttt --censoring"
# Each with its random streams, and whether it is short enough to repeat.
WORKLOADS = {
    "start-up: 10,000 replications": ("critical-values --test odl --n 50 --reps 1e4", (1,), True),
    "odl, n = 50, 3·10⁷ replications": ("critical-values --test odl --n 50 --reps 3e7", (1, 2), True),
    "the five tests, n = 5:50:5": ("critical-values", (1, 2), True),
    "its 24 tests, n = 50": ("critical-values --test papers,classical --n 50", (1,), False),
    "a user's kernel, min(x, y)": ("critical-values --test {}/own.py:minimum --n 50", (1,), False),
    "a user's kernel, exp(-abs(x - y))": ("critical-values --test {}/own.py:smooth --n 50", (1,), False),
    "ttt power, n = 600, 30% exponential censoring": (f"{TTT} exponential:fraction=0.3", (2,), False),
    "its full study": ("study run {0}/study.toml --out {0}/out", (1,), False),
}


class Versions:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=FOLDER.parent, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        (folder / "own.py").write_text(OWN)
        study = (folder / "gpustat/study/examples/full.toml").read_text()
        (folder / "study.toml").write_text(study.replace('"all"', '"papers", "classical"'))
        self.old = sys.executable, str(folder / "cli.py")

    def run(self, program: tuple[str, ...], arguments: str, cache: str = "cache") -> Run:
        shutil.rmtree(self.folder / "out", ignore_errors=True)
        words = [word.format(self.folder) for word in arguments.split()]
        options = "--seed", 1, "--format", "json", "--backend", "native"
        return timed("env", f"GPUSTAT_CACHE_DIR={self.folder / cache}", *program, *words, *options)


def check_digits(old: Run, new: Run) -> None:
    for before, after in zip(old.json()["rows"], new.json()["rows"], strict=True):
        key = "value" if "value" in before else "power"
        if abs(after[key] - before[key]) > 1e-9 * abs(before[key]):
            sys.exit(f"a seeded result has changed, from {before} to {after}")


def main(versions: Versions, repeats: int) -> None:
    rows, short = [], "critical-values --n 50 --reps 1e4 --test"
    for program in (versions.old, GPUSTAT):  # so that Python's own compiling is not timed
        versions.run(program, f"{short} papers,classical --censoring type2:failures=40")
    for title, (arguments, streams, repeated) in WORKLOADS.items():
        versions.run(GPUSTAT, f"{arguments} --reps 1000")
        commands = [(versions.old, arguments), *((GPUSTAT, f"{arguments} --stream {k}") for k in streams)]
        rounds = [[versions.run(*command) for command in commands] for _ in range(repeats if repeated else 1)]
        old, *new = (min(runs) for runs in zip(*rounds, strict=True))
        for stream, run in zip(streams, new, strict=True):
            if stream == 1:
                check_digits(old, run)
            rows.append(
                [
                    title,
                    stream,
                    f"{old.seconds:.2f}",
                    f"{run.seconds:.2f}",
                    f"{old.seconds / run.seconds:.2f}×",
                ]
            )
    show("Against version 0.1", ["workload", "stream", "0.1 s", "now s", "speed-up"], rows)
    cold = {
        "0.1, odl": (versions.old, "odl"),
        "now, odl": (GPUSTAT, "odl"),
        "now, all 45 tests": (GPUSTAT, "all"),
    }
    rows = [
        [name, f"{versions.run(program, f'{short} {test}', f'empty{k}').seconds:.1f}"]
        for k, (name, (program, test)) in enumerate(cold.items())
    ]
    show("A first run, which compiles", ["job", "seconds"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        main(Versions(Path(scratch)), options.repeats)
