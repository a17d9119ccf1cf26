"""The typer app, and the commands that describe the installation."""

from collections.abc import Callable
from typing import Annotated

import typer

import gpustat
from gpustat.commands import data, flags, study, tables, theory
from gpustat.commands.console import session
from gpustat.commands.help import Command, Commands, examples

# Plain help: the rich kind would triple the start-up time.
app = typer.Typer(
    cls=Commands,
    epilog=examples("test melanoma", "critical-values --test odl --n 5:50:5"),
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


EXAMPLES = {
    "test": (
        "test pumps.csv --out pumps.html",
        "test fleet.xlsx --time hours --event state --event-value failed --by site",
        "test assets.csv --start installed --end removed --as-of 2024-06-30",
    ),
    "critical-values": ("critical-values --test odl --n 5:50:5 --seed 1 --out table.tex",),
    "power": (
        "power --test odl,gini --alt weibull:1.2:2:0.2 --n 20,50 --seed 1",
        "power --test nrbu --alt weibull:1.5 --target-power 0.8",
    ),
    "efficiency": ("efficiency --test odl,gini --alt weibull,gamma",),
    "departure": ("departure --test odl --alt weibull:1:3:0.1 --n 50 --plot limit.png",),
    "classes": ("classes --alt weibull:2 --alt lognormal:0.8",),
    "reproduce": ("reproduce odl --reps 1e5",),
    "list": ("list --out names.csv",),
    "info": ("info --format json",),
    "selftest": ("selftest --backend native",),
}


def _command(name: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return app.command(name, cls=Command, epilog=examples(*EXAMPLES[name]))


_command("test")(data.examine)
_command("critical-values")(tables.critical_values)
_command("power")(tables.power)
_command("efficiency")(tables.efficiency)
_command("departure")(theory.departure)
_command("classes")(theory.classes)
_command("reproduce")(tables.reproduce)
app.add_typer(study.app, name="study")


@_command("list")
def list_names(format: flags.Format = None, out: flags.Out = None) -> None:
    """Name the tests, families, censorings and data sets."""
    with session(format=format, out=out) as output:
        output.write(gpustat.catalogue())


@_command("info")
def info(format: flags.Format = None, out: flags.Out = None) -> None:
    """Show which back ends run here, and how to get the rest."""
    with session(format=format, out=out) as output:
        output.write(gpustat.backend_info())


@_command("selftest")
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
