"""Whole-process time against SciPy at its best batch size, and against Numba. A GPU is included if there is
one.
"""

import argparse
import sys
from functools import partial

import peer
from harness import FOLDER, GPUSTAT, Run, best_seconds, fastest, show, show_machine

import gpustat

ODL = ("critical-values", "--test", "odl", "--n", "50")
WORKLOADS: dict[str, tuple[str, float, tuple[str, ...]]] = {
    "complete": ("odl, n = 50", 1e7, ODL),
    "censored": ("the same, 20% censored", 1e7, (*ODL, "--censoring", "exponential:fraction=0.2")),
    "five": ("five tests, n = 5:50:5", 1e6, ("critical-values", "--n", "5:50:5")),
    **{
        alt: (f"power against {alt}, n = 30", 1e7, ("power", "--test", "odl", "--alt", alt, "--n", "30"))
        for alt in peer.ALTERNATIVES
    },
}
# By the name of the loop in numba_peer.py.
NUMBA_WORKLOADS = {
    "odl": ("odl, n = 50", 3e7, "critical-values --test odl --n 50"),
    "kaplan_meier": (
        "the same by Kaplan–Meier, 20% uniform censoring",
        1e7,
        "critical-values --test odl --n 50 --censoring uniform:fraction=0.2 --method km",
    ),
    "weibull_curve": (
        "odl, power at ten Weibull shapes, n = 30",
        3e6,
        "power --test odl --alt weibull:1.1:2:0.1 --n 30",
    ),
    "baringhaus_henze": ("baringhaus-henze, n = 50", 5e6, "critical-values --test baringhaus-henze --n 50"),
}


def ours(arguments: tuple[str, ...], reps: float, backend: str, *more: object) -> tuple[object, ...]:
    return (
        *GPUSTAT,
        *arguments,
        "--reps",
        int(reps),
        "--seed",
        1,
        "--format",
        "json",
        "--backend",
        backend,
        *more,
    )


def best_batch(workload: str) -> int:
    reps = 20_000 if workload == "five" else 300_000
    return min(
        (1 << k for k in range(13, 21)),
        key=lambda batch: best_seconds(partial(peer.run, workload, reps, batch)),
    )


def check_agreement(found: Run, figures: list[float]) -> None:
    """A ratio means nothing unless both sides computed the same thing."""
    for row, figure in zip(found.json()["rows"], figures, strict=True):
        if abs(row.get("value", row.get("power")) - figure) > 5 * 2**0.5 * row["se"]:
            sys.exit(f"the peer has {figure} for {row}")


def against_scipy(workloads: list[str], backends: list[str], scale: float, repeats: int) -> None:
    rows = []
    for workload in workloads:
        title, reps, arguments = WORKLOADS[workload]
        reps = int(reps * scale)
        used = [name for name in backends if name != "numpy" or workload in ("complete", "censored")]
        scipy = sys.executable, FOLDER / "peer.py", workload, reps, best_batch(workload)
        theirs, *found = fastest(repeats, scipy, *(ours(arguments, reps, name) for name in used))
        for name, run in zip(used, found, strict=True):
            check_agreement(run, theirs.json())
            figures = f"{theirs.seconds:.2f}", f"{run.seconds:.2f}", f"{theirs.seconds / run.seconds:.1f}×"
            rows.append([title, f"{reps:,}", name, *figures, f"{run.megabytes / theirs.megabytes:.2f}"])
    header = ["workload", "replications", "back end", "SciPy s", "gpustat s", "speed-up", "memory ratio"]
    show("Against scipy.stats.monte_carlo_test", header, rows)


def against_numba(scale: float, repeats: int) -> None:
    rows = []
    for test, (title, full_reps, command) in NUMBA_WORKLOADS.items():
        reps, arguments = int(full_reps * scale), tuple(command.split())
        streams = [ours(arguments, reps, "native", "--stream", stream) for stream in (1, 2)]
        theirs, *found = fastest(repeats, (sys.executable, FOLDER / "numba_peer.py", test, reps), *streams)
        seconds = theirs.seconds - theirs.json()["compiling"]
        for stream, run in enumerate(found, 1):
            check_agreement(run, theirs.json()["figures"])
            figures = f"{seconds:.2f}", f"{run.seconds:.2f}", f"{seconds / run.seconds:.1f}×"
            rows.append([title, f"{reps:,}", stream, *figures])
    show("Against Numba", ["workload", "replications", "stream", "Numba s", "gpustat s", "speed-up"], rows)


def threads_and_start_up(scale: float, repeats: int) -> None:
    rows = []
    for reps in (3e7 * scale,):
        one, two = fastest(repeats, *(ours(ODL, reps, "native", "--threads", count) for count in (1, 2)))
        rows.append(
            [
                f"{int(reps):,}",
                f"{one.seconds:.2f}",
                f"{two.seconds:.2f}",
                f"{one.seconds / two.seconds:.2f}×",
            ]
        )
    show("Threads: odl, n = 50", ["replications", "one s", "two s", "speed-up"], rows)
    commands = {
        "python -c 'import numpy'": (sys.executable, "-c", "import numpy"),
        "gpustat --help": (*GPUSTAT, "--help"),
        "a job of 10,000 replications": (*GPUSTAT, *ODL, "--reps", "1e4"),
    }
    runs = fastest(5 * repeats, *commands.values())
    rows = [
        [name, f"{r.seconds:.3f}", f"{r.seconds - runs[0].seconds:+.3f}"]
        for name, r in zip(commands, runs, strict=True)
    ]
    show("Start-up", ["command", "seconds", "difference"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the replications")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    show_machine()
    present = [row["backend"] for row in gpustat.backend_info().rows if row["available"]]
    against_scipy(options.workloads, present, options.scale, options.repeats)
    if options.workloads == list(WORKLOADS):
        against_numba(options.scale, options.repeats)
        threads_and_start_up(options.scale, options.repeats)
