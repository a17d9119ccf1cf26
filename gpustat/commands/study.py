"""The study commands."""

from pathlib import Path
from typing import Annotated

import typer

import gpustat
from gpustat.commands import options as o
from gpustat.commands.console import Output, messages, tell
from gpustat.commands.tables import given
from gpustat.errors import GpustatError

app = typer.Typer(help="Run a large grid from one file, resumably.", no_args_is_help=True)


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="The study, in TOML.", metavar="FILE")],
    out: Annotated[Path | None, o.option("The folder that keeps its results.", "DIR")] = None,
    dry_run: Annotated[bool, o.option("List the cells and estimate the time.", None, "--dry-run")] = False,
    workers: Annotated[str | None, o.option("Start a local Dask cluster with this many.", "N")] = None,
    scheduler: Annotated[str | None, o.option("Join this Dask cluster.", "ADDRESS")] = None,
    reps: o.OptionalReps = None,
    seed: Annotated[str | None, o.option("Overrules the file's.", "N")] = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    batch: o.Batch = None,
    format: o.Format = None,
    quiet: o.Quiet = False,
) -> None:
    """Compute what the folder lacks. The same command resumes a stopped run."""
    with messages(quiet):
        write = Output(format, None)
        options = given(reps=reps, seed=seed, backend=backend, threads=threads, batch=batch)
        if dry_run:
            write(gpustat.plan_study(file, out, **options))
            return
        if out is None:
            raise GpustatError("name the folder for the results with --out DIR.")
        try:
            write(
                gpustat.run_study(
                    file, out, workers=workers, scheduler=scheduler, progress=not quiet, **options
                )
            )
        except KeyboardInterrupt:
            tell("what was finished is kept: the same command resumes")
            raise


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="A study's folder, finished or not.", metavar="DIR")],
    format: o.Format = None,
    out: o.Out = None,
    plot: o.Plot = None,
) -> None:
    """Write a study's tables, or its HTML page."""
    with messages():
        write = Output(format, out, plot, source=folder / "study.json")
        write(gpustat.study_report(folder))


@app.command()
def example(name: Annotated[str, typer.Argument(help="quick or full.")] = "quick") -> None:
    """Print an example study file."""
    from gpustat.study.spec import example_text

    with messages():
        print(example_text(name), end="")
