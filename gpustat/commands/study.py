"""The study commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gpustat
from gpustat.commands.console import print_out, session, tell
from gpustat.commands.declare import RUN, takes
from gpustat.errors import GpustatError

app = typer.Typer(help="Run a large grid from one file, resumably.", no_args_is_help=True)


@app.command()
@takes("workers scheduler reps", RUN, "format layout quiet", seed="Overrules the file's.")
def run(
    file: Annotated[Path, typer.Argument(help="The study, in TOML.", metavar="FILE")],
    out: Annotated[
        Path | None, typer.Option(help="The folder that keeps its results.", metavar="DIR")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the cells and estimate the time.")] = False,
    **options: Any,
) -> None:
    """Compute what the folder lacks. The same command resumes a stopped run."""
    with session(options) as output:
        options["progress"] = not output.quiet
        if dry_run:
            from gpustat.jobs.run import RunOptions
            from gpustat.study.plan import make_plan

            output.layout = "long"
            output.write(make_plan(file, out, options.get("reps"), RunOptions.among(options)))
            return
        if out is None:
            raise GpustatError("name the folder for the results with --out DIR.")
        try:
            output.write(gpustat.run_study(file, out, **options))
        except KeyboardInterrupt:
            tell("what was finished is kept: the same command resumes")
            raise


@app.command()
@takes("format layout out plot")
def report(
    folder: Annotated[Path, typer.Argument(help="A study's folder, finished or not.", metavar="DIR")],
    **options: Any,
) -> None:
    """Write a study's tables, or its HTML page."""
    with session(options) as output:
        output.write(gpustat.study_report(folder))


@app.command()
def example(name: Annotated[str, typer.Argument(help="quick or full.")] = "quick") -> None:
    """Print an example study file."""
    from gpustat.study.spec import example_text

    with session({}):
        print_out([example_text(name)])
