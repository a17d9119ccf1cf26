"""The typer app, and the commands that describe the installation."""

from typing import Annotated, Any

import typer

import gpustat
from gpustat.commands import data, study, tables
from gpustat.commands.console import session
from gpustat.commands.declare import takes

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
@takes("format out")
def list_names(**options: Any) -> None:
    """Name the tests, families, censorings and data sets."""
    with session(options) as output:
        output.write(gpustat.catalogue())


@app.command()
@takes("format out")
def info(**options: Any) -> None:
    """Show which back ends run here, and how to get the rest."""
    with session(options) as output:
        output.write(gpustat.backend_info())


@app.command()
@takes("backend threads format out", backend="Check only this one.")
def selftest(**options: Any) -> None:
    """Check each back end against NumPy and time it. Exits 1 on a failure."""
    with session(options) as output:
        output.write(result := gpustat.selftest(**options))
    raise typer.Exit(0 if result.meta["passed"] else 1)
