"""The study commands."""

from pathlib import Path
from typing import Annotated

import typer

import gpustat
from gpustat.commands import flags
from gpustat.commands.console import print_out, session, tell
from gpustat.commands.help import Command, examples
from gpustat.errors import GpustatError

app = typer.Typer(
    help="Run a large grid from one file, resumably.",
    no_args_is_help=True,
    epilog=examples("study example quick > study.toml", "study run study.toml --out results"),
)


@app.command(cls=Command, epilog=examples("study run study.toml --out results"))
def run(
    file: Annotated[Path, typer.Argument(help="The study, in TOML.", metavar="FILE")],
    out: Annotated[
        Path | None, typer.Option(help="The folder that keeps its results.", metavar="DIR")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the cells and estimate the time.")] = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    reps: flags.OptionalReps = None,
    seed: flags.StudySeed = None,
    stream: flags.StudyStream = None,
    backend: flags.Backend = "auto",
    threads: flags.Threads = None,
    batch: flags.Batch = None,
    format: flags.Format = None,
    layout: flags.Layout = None,
    quiet: flags.Quiet = False,
) -> None:
    """Compute what the folder lacks. The same command resumes a stopped run."""
    with session(format=format, layout=layout, quiet=quiet) as output:
        if dry_run:
            from gpustat.jobs.run import RunOptions
            from gpustat.study.plan import make_plan

            # Not plan_study, which would hold every row in memory.
            how = RunOptions(
                seed=seed, stream=stream, backend=backend, threads=threads, batch=batch, progress=not quiet
            )
            output.layout = "long"
            output.write(make_plan(file, out, reps, how))
            return
        if out is None:
            raise GpustatError("name the folder for the results with --out DIR.")
        try:
            result = gpustat.run_study(
                file,
                out,
                workers=workers,
                scheduler=scheduler,
                reps=reps,
                seed=seed,
                stream=stream,
                backend=backend,
                threads=threads,
                batch=batch,
                progress=not quiet,
            )
            output.write(result)
        except KeyboardInterrupt:
            tell("what was finished is kept: the same command resumes")
            raise


@app.command(cls=Command, epilog=examples("study report results --out report.html"))
def report(
    folder: Annotated[Path, typer.Argument(help="A study's folder, finished or not.", metavar="DIR")],
    format: flags.Format = None,
    layout: flags.Layout = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
) -> None:
    """Write a study's tables, or its HTML page."""
    with session(format=format, layout=layout, out=out, plot=plot) as output:
        output.write(gpustat.study_report(folder))


@app.command(cls=Command, epilog=examples("study example quick > study.toml"))
def example(name: Annotated[str, typer.Argument(help="quick or full.")] = "quick") -> None:
    """Print an example study file."""
    from gpustat.study.spec import example_text

    with session():
        print_out([example_text(name)])
