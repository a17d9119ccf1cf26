"""Run the same jobs with another machine's Python and with this one, and compare their digits."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MAIN_JOB = "critical-values --test odl --n 5:50:5 --reps 1e5 --seed 1"
OWN_JOB = (
    "power --test mine.py:own --alt gamma:2 --n 10,23 --censoring type1:fraction=0.2 --reps 2e3 --seed 1"
)
# It calls every function of the C library that a routine can, which a bare DLL must name one by one.
OWN_TEST = """
import numpy as np
from scipy import special

import gpustat


@gpustat.sorted_test
def own(x):
    share = (x[:, None, :] <= x[:, :, None]).mean(axis=2)
    u = x / (1 + x)
    steps = np.floor(x) + np.ceil(x) + np.trunc(x) + np.rint(x) + x % 0.3 + x // 0.3
    angles = np.sin(x) + np.cos(x) + np.tan(u) + np.arcsin(u) + np.arccos(u) + np.arctan(x) + np.arctan2(x, u)
    others = np.sinh(u) + np.cosh(u) + np.tanh(x) + np.arcsinh(x) + np.arctanh(u)
    others += np.cbrt(x) + np.hypot(x, u)
    others += special.erf(x) + special.erfc(u) + special.gammaln(x) + u**x + np.sqrt(x)
    return np.sum(x * (share <= 0.3) + (steps + angles + others) / 100, axis=1) + np.median(np.log(x), axis=1)
"""
STUDY = """
seed = 1
stream = 2
reps = 5000
[[critical_values]]
test = ["odl", "mine.py:own"]
n = {sizes}
levels = 0.95
"""
GROUPS = "time,age\n" + "".join(f"{time},≥65\n" for time in (1.31, 2.57, 4.03, 7.79))


@dataclass
class Machine:
    command: list[str]
    backend: str
    folder: Path

    def run(self, arguments: str) -> tuple[str, str]:
        """Standard output and standard error, both of which must be UTF-8."""
        command = [*self.command, *arguments.split(), "--backend", self.backend]
        done = subprocess.run(command, cwd=self.folder, input=b"", capture_output=True)
        if done.returncode:
            sys.exit(f"{arguments} failed:\n{(done.stdout + done.stderr).decode(errors='replace')}")
        return done.stdout.decode(), done.stderr.decode()

    def result(self, arguments: str) -> Any:
        return json.loads(self.run(f"{arguments} --format json")[0])


def require(holds: bool, what: str, seen: object = "") -> None:
    if not holds:
        sys.exit(f"FAILED: {what}\n{seen}")
    print(f"ok: {what}", flush=True)


def same_rows(found: Any, wanted: Any) -> bool:
    def same(a: object, b: object) -> bool:
        return math.isclose(a, b, rel_tol=1e-8) if isinstance(a, float) and isinstance(b, float) else a == b

    rows = zip(found["rows"], wanted["rows"], strict=True)
    return all(same(row[key], expected[key]) for row, expected in rows for key in expected)


def check(other: Machine, here: Machine, compiler: str) -> None:
    report = other.result("selftest")
    details = {row["detail"] for row in report["rows"] if row["detail"]}
    require(report["meta"]["passed"], f"selftest, on {report['meta']['versions']}", report)
    require(any(compiler in detail for detail in details), f"the kernel: {'; '.join(details)}")

    for what, job in (("the main job", MAIN_JOB), ("a user's test", OWN_JOB)):
        found = other.result(job)
        require(
            same_rows(found, here.result(job)) and not found["meta"]["notes"], f"{what}, in the kernel", found
        )

    # Begun on this machine, carried on by the other, and then found complete there.
    here.run("study run small.toml --out resumed")
    notes = (
        other.run("study run whole.toml --out resumed")[1]
        + other.run("study run whole.toml --out resumed")[1]
    )
    found, wanted = (
        other.result("study run whole.toml --out resumed"),
        here.result("study run whole.toml --out fresh"),
    )
    resumed = "2 of 6 cells are stored" in notes and "6 of 6 cells are stored" in notes
    require(resumed and same_rows(found, wanted), "a resumed study", notes)

    table = other.run("test groups.csv --by age --test odl --reps 999 --format csv")[0]
    require("≥65" in table, "UTF-8 in a pipe", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--backend", default="native")
    parser.add_argument("--module", default="gpustat", help="the one that runs the command line")
    parser.add_argument("--compiler", default="", help="which must have built the kernel")
    options = parser.parse_args()
    files = {
        "mine.py": OWN_TEST,
        "small.toml": STUDY.format(sizes=[10]),
        "whole.toml": STUDY.format(sizes=[10, 20, 70]),
        "groups.csv": GROUPS,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        other = Machine([options.python, "-m", options.module], options.backend, Path(folder))
        check(other, Machine([sys.executable, "-m", "gpustat"], "native", Path(folder)), options.compiler)


if __name__ == "__main__":
    main()
