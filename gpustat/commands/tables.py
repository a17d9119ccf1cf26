"""The commands that make a paper's tables."""

from typing import Annotated, Any

import typer

import gpustat
from gpustat.commands.console import session
from gpustat.commands.declare import RUN, VARIANT, takes
from gpustat.errors import GpustatError

SETTING = f"{VARIANT} censoring method alternative=ageing"


@takes("test n=5:50:5 levels=0.9,0.95,0.99 alpha", SETTING, "approx reps=1e6", RUN, "format out plot quiet")
def critical_values(**options: Any) -> None:
    """Simulate critical values, each with its standard error."""
    with session(options) as output:
        output.write(gpustat.critical_values(**options, progress=not output.quiet))


@takes(
    "alt test n=10,20,30 alpha=0.05 target_power max_n",
    SETTING,
    "reps=1e5",
    RUN,
    "format layout out plot quiet",
)
def power(**options: Any) -> None:
    """Simulate power, or find the n for a wanted power."""
    with session(options) as output:
        if "alt" not in options:
            raise GpustatError("give a lifetime law with --alt, as in --alt weibull:2.")
        options = {"test": None, **options, "progress": not output.quiet}
        if "target_power" not in options:
            if "max_n" in options:
                raise GpustatError("--max-n bounds a search: add --target-power, or use --n.")
            output.write(gpustat.power(**options))
        elif output.plot:
            raise GpustatError("--target-power gives one n, so there is nothing to plot: use --n for curves.")
        elif output.layout != "long":
            raise GpustatError("--layout is for tables of power: leave it out with --target-power.")
        elif "n" in options:
            raise GpustatError(
                "--target-power finds n itself: leave --n out, and bound the search with --max-n."
            )
        else:
            output.write(gpustat.sample_size(**options))


@takes("test form=invariant reference format layout out plot quiet")
def efficiency(
    alt: Annotated[
        list[str] | None,
        typer.Option(
            help="A family: a name, scipy:weibull_min:c=1 or mine.py:NAME. Default: weibull, lfr, makeham, "
            "gamma.",
            metavar="FAMILY",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Derive Pitman efficiencies from the tests' declarations."""
    with session(options) as output:
        if alt:
            options["alt"] = alt
        output.write(gpustat.efficiency(**options))


@takes(
    "censoring=exponential:rate=1 reps=1e6", RUN, "format out quiet", censoring="Assumed for censored tables."
)
def reproduce(
    tests: Annotated[
        list[str] | None, typer.Argument(help="Whose papers. Default: all five.", metavar="[TEST]...")
    ] = None,
    **options: Any,
) -> None:
    """Recompute the five papers' figures, and compare."""
    with session(options) as output:
        output.write(gpustat.reproduce(tests, **options, progress=not output.quiet))
