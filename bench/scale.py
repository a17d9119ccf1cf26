"""Time and peak memory as the replications grow to 10^9, and for a large data file or study."""

import tempfile
from pathlib import Path

import numpy as np
from harness import GPUSTAT, fastest, show, show_machine, timed


def replications() -> None:
    rows = []
    for reps in (10**7, 10**9):
        run = timed(*GPUSTAT, "critical-values", "--test", "odl", "--n", 50, "--reps", reps, "--seed", 1)
        rows.append(
            [
                f"{reps:,}",
                f"{run.seconds:.1f}",
                f"{1e9 * run.seconds / (50 * reps):.2f}",
                f"{run.megabytes:.0f}",
            ]
        )
    show("odl, n = 50, three levels", ["replications", "seconds", "ns a draw", "peak MB"], rows)


def large_plan(folder: Path) -> None:
    file = folder / "study.toml"
    file.write_text('[[power]]\ntest = "papers"\nn = "5:204"\nalt = "weibull:1.001:2:0.001"\n')
    run = timed(*GPUSTAT, "study", "run", file, "--dry-run", "--out", folder / "out")
    show(
        "gpustat study run --dry-run",
        ["cells", "seconds", "peak MB"],
        [["1,000,000", f"{run.seconds:.0f}", f"{run.megabytes:.0f}"]],
    )


def data_files(folder: Path) -> None:
    rng, rows = np.random.default_rng(1), []
    for n, repeats in ((200, 3), (100_000, 1)):
        x, limit = rng.weibull(1.1, n), rng.exponential(3, n)
        file = folder / "data.csv"
        np.savetxt(
            file, np.c_[np.minimum(x, limit), x < limit], "%.9g", ",", header="time,status", comments=""
        )
        for method in ("ttt", "km") if n < 1000 else ("ttt",):
            [run] = fastest(
                repeats, (*GPUSTAT, "test", file, "--method", method, "--seed", 1, "--format", "json")
            )
            rows.append(
                [
                    f"{n:,}",
                    method,
                    f"{run.json()['meta']['reps']:,}",
                    f"{run.seconds:.2f}",
                    f"{run.megabytes:.0f}",
                ]
            )
    show(
        "gpustat test FILE: the five tests and their combination",
        ["rows", "method", "replications", "seconds", "peak MB"],
        rows,
    )


if __name__ == "__main__":
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        data_files(Path(scratch))
        large_plan(Path(scratch))
    replications()
