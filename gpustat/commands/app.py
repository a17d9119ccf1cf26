"""The typer app, and the commands that describe the installation."""

from typing import Annotated

import typer

import gpustat
from gpustat.commands import data, flags, study, tables
from gpustat.commands.console import session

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
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Test whether lifetimes are exponential or ageing, on complete and right-censored data."""


app.command("test")(data.examine)
for command in (tables.critical_values, tables.power, tables.efficiency, tables.reproduce):
    app.command()(command)
app.add_typer(study.app, name="study")


@app.command("list")
def list_names(format: flags.Format = None, out: flags.Out = None) -> None:
    """Name the tests, families, censorings and data sets."""
    with session(format=format, out=out) as output:
        output.write(gpustat.catalogue())


@app.command()
def info(format: flags.Format = None, out: flags.Out = None) -> None:
    """Show which back ends run here, and how to get the rest."""
    with session(format=format, out=out) as output:
        output.write(gpustat.backend_info())


@app.command()
def selftest(
    backend: flags.OnlyBackend = None,
    threads: flags.Threads = None,
    format: flags.Format = None,
    out: flags.Out = None,
) -> None:
    """Check each back end against NumPy and time it. Exits 1 on a failure."""
    with session(format=format, out=out) as output:
        result = gpustat.selftest(backend=backend, threads=threads)
        output.write(result)
    raise typer.Exit(0 if result.meta["passed"] else 1)
