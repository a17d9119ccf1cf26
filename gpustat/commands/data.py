"""The command that tests a user's data."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpustat
from gpustat.commands import options as o
from gpustat.commands.console import Output, messages, tell

if TYPE_CHECKING:
    from gpustat.lifetimes.sample import Lifetimes


def examine(
    file: Annotated[
        str,
        typer.Argument(
            help="A text or .xlsx file, a data set's name, or - for standard input.", metavar="FILE"
        ),
    ],
    test: o.Tests = None,
    time: Annotated[str | None, o.option("The column of times: a name, or a position from 1.", "COL")] = None,
    event: Annotated[
        str | None, o.option("The status column, or none if every time is a failure.", "COL")
    ] = None,
    event_value: Annotated[list[str] | None, o.option("The status that marks a failure.", "V")] = None,
    count: Annotated[
        str | None, o.option("The column that counts the units in a row, or none.", "COL")
    ] = None,
    by: Annotated[str | None, o.option("Test each group of this column apart.", "COL")] = None,
    block: Annotated[bool, o.option("Every number in the file is a time.", None, "--block")] = False,
    drop_missing: Annotated[
        bool, o.option("Leave out rows with a missing value.", None, "--drop-missing")
    ] = False,
    decimal: Annotated[
        str | None, o.option("The decimal mark, . or , where it is ambiguous.", "MARK")
    ] = None,
    sheet: Annotated[str | None, o.option("The sheet of an .xlsx file.", "NAME")] = None,
    encoding: Annotated[str | None, o.option("The text encoding, if labels look wrong.", "NAME")] = None,
    alpha: Annotated[str, o.option("The level of the test.", "P")] = "0.05",
    alternative: o.Alternative = "ageing",
    combined: Annotated[
        bool | None, o.option("Add one verdict for all the tests. Default: if no --test.")
    ] = None,
    form: o.Form = "invariant",
    estimator: o.Estimator = "v",
    method: o.Method = None,
    approx: o.Approx = None,
    reps: o.OptionalReps = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    batch: o.Batch = None,
    format: o.Format = None,
    out: o.Out = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> None:
    """Test whether your own lifetimes are exponential."""
    with messages(quiet):
        write = Output(format, out, plot, source=None if file == "-" else Path(file))
        data = _read(
            file,
            time=time,
            event=event,
            event_value=event_value,
            count=count,
            by=by,
            block=block,
            drop_missing=drop_missing,
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
        )
        for line in data.description:
            tell(line)
        result = gpustat.exponentiality_test(
            data,
            test=test,
            alpha=alpha,
            alternative=alternative,
            combined=combined,
            form=form,
            estimator=estimator,
            method=method,
            approx=approx,
            reps=reps,
            seed=seed,
            backend=backend,
            threads=threads,
            batch=batch,
            progress=not quiet,
        )
        write(result)


def _read(file: str, **options: Any) -> "Lifetimes":
    """A file of that name wins over a shipped data set."""
    from gpustat.lifetimes.datasets import DATASETS, dataset_path

    if Path(file).is_file() or file.replace("-", "_").lower() not in DATASETS:
        return gpustat.read_lifetimes(file, **options)
    if not any(options.values()):
        return gpustat.load_dataset(file)
    data = gpustat.read_lifetimes(dataset_path(file), **options)
    return replace(data, notes=[*gpustat.load_dataset(file).notes, *data.notes[1:]])
