"""What a study costs beyond its simulations, as it grows and on workers."""

import shutil
import tempfile
from pathlib import Path

from harness import GPUSTAT, Run, show, show_machine, timed


def run(folder: Path, alternatives: int, *options: object) -> Run:
    """Five tests by ten sizes, so 50 cells for each alternative."""
    shapes = [f"weibull:{1 + (k + 1) / alternatives:.4f}" for k in range(alternatives)]
    file, out = folder / "study.toml", folder / "out"
    file.write_text(
        f'seed = 1\nreps = 100_000\n[[power]]\ntest = "papers"\nn = "10:100:10"\nalt = {shapes}\n'
    )
    shutil.rmtree(out, ignore_errors=True)
    return timed(*GPUSTAT, "study", "run", file, "--out", out, "--format", "json", *options)


def main(folder: Path) -> None:
    rows = []
    for alternatives, repeats in ((20, 2), (200, 1)):
        best = min(run(folder, alternatives) for _ in range(repeats))
        found = best.json()
        outside = 1 - found["meta"]["runs"][-1]["simulating_seconds"] / best.seconds
        rows.append(
            [f"{len(found['rows']):,}", f"{best.seconds:.2f}", f"{outside:.1%}", f"{best.megabytes:.0f}"]
        )
    show("In process, 100,000 replications", ["cells", "seconds", "outside simulation", "peak MB"], rows)
    ways = {
        "in process, one thread": run(folder, 40, "--threads", 1),
        "one worker": run(folder, 40, "--threads", 1, "--workers", 1),
        "two workers": run(folder, 40, "--threads", 1, "--workers", 2),
    }
    first = next(iter(ways.values()))
    if any(way.json()["rows"] != first.json()["rows"] for way in ways.values()):
        raise SystemExit("the rows depend on how the study was run")
    rows = [
        [name, f"{way.seconds:.1f}", f"{ways['one worker'].seconds / way.seconds:.2f}×"]
        for name, way in ways.items()
    ]
    show("2,000 cells, single-threaded workers", ["run", "seconds", "against one worker"], rows)


if __name__ == "__main__":
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
