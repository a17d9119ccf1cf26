"""Options that several commands share. Values stay text: the public functions check them."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(help: str, metavar: str | None = None, *names: str, **extra: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, **extra)


Tests = Annotated[
    list[str] | None,
    option(
        "A test, as in odl, odl:s=0.5 or mine.py:NAME; repeat for more. Default: the five.", "TEST", "--test"
    ),
]
Sizes = Annotated[
    list[str] | None, option("Sample sizes, as in 5:50:5,59; a range includes its end.", "SIZES", "--n")
]
Form = Annotated[str, option("invariant, or published (raw times; depends on the unit).", "FORM", "--form")]
Estimator = Annotated[str, option("v, u or v-n1.", "NAME")]
Censoring = Annotated[
    str | None, option("exponential, uniform, type1 or type2, as in exponential:fraction=0.2.", "SCHEME")
]
Method = Annotated[str | None, option("For censored data: km or ttt.", "NAME")]
Alternative = Annotated[str, option("ageing, improving (the dual class) or two-sided.", "SIDE")]
Approx = Annotated[str | None, option("normal: the large-sample law instead of a simulation.", "NAME")]
Reps = Annotated[str, option("Replications, as in 1e6.", "N")]
OptionalReps = Annotated[str | None, option("Replications, as in 1e6.", "N", "--reps")]
Seed = Annotated[str | None, option("Default: one is drawn and printed.", "N")]
Backend = Annotated[str, option("auto, cuda, cupy, native or numpy.", "NAME")]
Threads = Annotated[str | None, option("CPU threads. Default: every core.", "N")]
Batch = Annotated[str | None, option("Most replications at a time. Results do not depend on it.", "N")]
Format = Annotated[
    str | None,
    option("table, csv, json, markdown, latex, html or parquet. Default: by the file's suffix.", "NAME"),
]
Out = Annotated[Path | None, option("Write here instead of to standard output.", "FILE")]
Plot = Annotated[Path | None, option("Also draw a figure: .png, .pdf or .svg.", "FILE")]
Quiet = Annotated[bool, option("No progress bar or notes; warnings stay.", None, "--quiet")]
