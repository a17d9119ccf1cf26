"""The typer app, and the commands that describe the installation."""

from typing import Annotated

import typer

import gpustat
from gpustat.commands import data, study, tables
from gpustat.commands import options as o
from gpustat.commands.console import Output, messages

# Plain help: the rich kind would triple the start-up time.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpustat {gpustat.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, o.option("Print the version.", None, "--version", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Test whether lifetimes are exponential or ageing, on complete and right-censored data."""


app.command("test")(data.examine)
for command in (tables.critical_values, tables.power, tables.efficiency, tables.reproduce):
    app.command()(command)
app.add_typer(study.app, name="study")


@app.command("list")
def list_names(format: o.Format = None, out: o.Out = None) -> None:
    """Name the tests, families, censorings and data sets."""
    with messages():
        Output(format, out)(gpustat.catalogue())


@app.command()
def info(format: o.Format = None, out: o.Out = None) -> None:
    """Show which back ends run here, and how to get the rest."""
    with messages():
        Output(format, out)(gpustat.backend_info())


@app.command()
def selftest(
    backend: Annotated[str | None, o.option("Check only this one.", "NAME")] = None,
    threads: o.Threads = None,
    format: o.Format = None,
    out: o.Out = None,
) -> None:
    """Check each back end against NumPy and time it. Exits 1 on a failure."""
    with messages():
        write = Output(format, out)
        write(result := gpustat.selftest(backend=backend, threads=threads))
    raise typer.Exit(0 if result.meta["passed"] else 1)
