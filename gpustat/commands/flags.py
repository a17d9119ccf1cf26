"""One type for each option of the command line, to use in a command's signature.

The help comes from gpustat/options.py, as the functions' docstrings do. Values are handed on as the user
typed them: the jobs check them, so that the command line and Python give the same messages.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gpustat import options
from gpustat.errors import GpustatError
from gpustat.options import OPTIONS


def _value(flag: str, help: str | None = None) -> Any:
    """A flag that takes a value. `parser=str` keeps typer from checking the value, which the job does."""
    shared = OPTIONS[flag.removeprefix("--").replace("-", "_")]
    return typer.Option(flag, help=help or shared.help, metavar=shared.metavar, parser=str)


def _values(flag: str, default: str | None = None) -> Any:
    """An option that may be given several times. The job applies its default."""
    shared = OPTIONS[flag.removeprefix("--").replace("-", "_")]
    ending = f"Default: {default}." if default else "Repeat it for more."
    return typer.Option(flag, help=f"{shared.help} {ending}", metavar=shared.metavar)


def required(alt: list[str] | None) -> list[str]:
    """The values of --alt, in a command that has no default for it."""
    if alt is None:
        raise GpustatError("give a lifetime distribution with --alt, as in --alt weibull:2.")
    return alt


# What to compute
Tests = Annotated[list[str] | None, _values("--test")]
Alts = Annotated[list[str] | None, _values("--alt")]
Nulls = Annotated[list[str] | None, _values("--null")]
TableSizes = Annotated[list[str] | None, _values("--n", default="5:50:5")]
PowerSizes = Annotated[list[str] | None, _values("--n", default="10,20,30")]
Levels = Annotated[list[str] | None, _values("--levels", default="0.9,0.95,0.99")]
TableAlphas = Annotated[list[str] | None, _values("--alpha")]
PowerAlphas = Annotated[list[str] | None, _values("--alpha", default="0.05")]
Alpha = Annotated[str, _value("--alpha", help="The level of the test.")]
TargetPower = Annotated[str | None, _value("--target-power")]
MaxN = Annotated[str | None, _value("--max-n")]
Form = Annotated[options.Form, _value("--form")]
Estimator = Annotated[options.Estimator, _value("--estimator")]
Censoring = Annotated[str | None, _value("--censoring")]
AssumedCensoring = Annotated[str, _value("--censoring", help="Assumed for censored tables.")]
Method = Annotated[options.Method | None, _value("--method")]
Alternative = Annotated[options.Alternative, _value("--alternative")]
Approx = Annotated[options.Approximation | None, _value("--approx")]
Exact = Annotated[bool, typer.Option("--exact", help=OPTIONS["exact"].help)]
Kind = Annotated[options.EfficiencyKind, _value("--kind")]
Combined = Annotated[bool | None, typer.Option("--combined/--no-combined", help=OPTIONS["combined"].help)]
LimitSizes = Annotated[
    list[str] | None,
    typer.Option("--n", help="Add the large-sample power at these sizes, as in 50,100.", metavar="SIZES"),
]
Classes = Annotated[
    list[str] | None,
    typer.Option("--class", "--ageing-class", help=OPTIONS["ageing_class"].help, metavar="CLASS"),
]
Reference = Annotated[str | None, _value("--reference")]
Rounding = Annotated[str | None, _value("--rounding")]

# How to run it
Reps = Annotated[str, _value("--reps")]
OptionalReps = Annotated[str | None, _value("--reps")]
Seed = Annotated[str | None, _value("--seed")]
StudySeed = Annotated[str | None, _value("--seed", help="Overrules the file's.")]
Stream = Annotated[options.Stream, _value("--stream")]
StudyStream = Annotated[options.Stream | None, _value("--stream")]
Backend = Annotated[options.BackendName, _value("--backend")]
OnlyBackend = Annotated[options.BackendName | None, _value("--backend", help="Check only this one.")]
Threads = Annotated[str | None, _value("--threads")]
Batch = Annotated[str | None, _value("--batch")]
Workers = Annotated[str | None, _value("--workers")]
Scheduler = Annotated[str | None, _value("--scheduler")]

# How to read a table
Time = Annotated[str | None, _value("--time")]
Event = Annotated[str | None, _value("--event")]
EventValues = Annotated[list[str] | None, _values("--event-value")]
Blank = Annotated[options.Blank | None, _value("--blank")]
CensoredTimes = Annotated[str | None, _value("--censored-times")]
CensoredCounts = Annotated[str | None, _value("--censored-counts")]
Start = Annotated[str | None, _value("--start")]
End = Annotated[str | None, _value("--end")]
AsOf = Annotated[str | None, _value("--as-of")]
Dates = Annotated[Literal["dmy", "mdy"] | None, _value("--dates")]
Entry = Annotated[str | None, _value("--entry")]
Count = Annotated[str | None, _value("--count")]
Unit = Annotated[str | None, _value("--unit")]
By = Annotated[str | None, _value("--by")]
Where = Annotated[list[str] | None, _values("--where")]
Block = Annotated[bool, typer.Option("--block", help=OPTIONS["block"].help)]
DropMissing = Annotated[bool, typer.Option("--drop-missing", help=OPTIONS["drop_missing"].help)]
Decimal = Annotated[Literal[".", ","] | None, _value("--decimal")]
Sheet = Annotated[str | None, _value("--sheet")]
Encoding = Annotated[str | None, _value("--encoding")]

# How to write the result
Format = Annotated[options.Format | None, _value("--format")]
Layout = Annotated[options.Layout | None, _value("--layout")]
Out = Annotated[Path | None, typer.Option("--out", help=OPTIONS["out"].help, metavar="FILE")]
Plot = Annotated[Path | None, typer.Option("--plot", help=OPTIONS["plot"].help, metavar="FILE")]
Quiet = Annotated[bool, typer.Option("--quiet", help=OPTIONS["quiet"].help)]
