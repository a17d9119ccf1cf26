"""The command that tests a user's data."""

from pathlib import Path
from typing import Annotated

import typer

import gpustat
from gpustat.commands import flags
from gpustat.commands.console import session
from gpustat.notices import note

File = Annotated[
    str,
    typer.Argument(help="A file of lifetimes, a data set's name, or - for standard input.", metavar="FILE"),
]


def examine(
    file: File,
    test: flags.Tests = None,
    time: flags.Time = None,
    event: flags.Event = None,
    event_value: flags.EventValues = None,
    blank: flags.Blank = None,
    censored_times: flags.CensoredTimes = None,
    censored_counts: flags.CensoredCounts = None,
    start: flags.Start = None,
    end: flags.End = None,
    as_of: flags.AsOf = None,
    dates: flags.Dates = None,
    entry: flags.Entry = None,
    count: flags.Count = None,
    unit: flags.Unit = None,
    by: flags.By = None,
    where: flags.Where = None,
    block: flags.Block = False,
    drop_missing: flags.DropMissing = False,
    decimal: flags.Decimal = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    rounding: flags.Rounding = None,
    alpha: flags.Alpha = "0.05",
    alternative: flags.Alternative = "ageing",
    combined: flags.Combined = None,
    form: flags.Form = "invariant",
    estimator: flags.Estimator = "v",
    method: flags.Method = None,
    approx: flags.Approx = None,
    exact: flags.Exact = False,
    reps: flags.OptionalReps = None,
    seed: flags.Seed = None,
    stream: flags.Stream = 1,
    backend: flags.Backend = "auto",
    threads: flags.Threads = None,
    batch: flags.Batch = None,
    format: flags.Format = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Test whether your own lifetimes are exponential."""
    from gpustat.reading.datasets import is_dataset, read_dataset

    with session(format=format, out=out, plot=plot, quiet=quiet) as output:
        # A file of that name wins over a shipped data set.
        is_shipped = is_dataset(file) and not Path(file).is_file()
        read = read_dataset if is_shipped else gpustat.read_lifetimes
        data = read(
            file,
            time=time,
            event=event,
            event_value=event_value,
            blank=blank,
            censored_times=censored_times,
            censored_counts=censored_counts,
            start=start,
            end=end,
            as_of=as_of,
            dates=dates,
            entry=entry,
            count=count,
            unit=unit,
            by=by,
            where=where,
            block=block,
            drop_missing=drop_missing,
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
        )
        # On the screen, the answer itself gives the counts.
        note(*(data.notes if output.is_on_screen else data.description))
        result = gpustat.exponentiality_test(
            data,
            test=test,
            rounding=rounding,
            alpha=alpha,
            alternative=alternative,
            combined=combined,
            form=form,
            estimator=estimator,
            method=method,
            approx=approx,
            exact=exact,
            reps=reps,
            seed=seed,
            stream=stream,
            backend=backend,
            threads=threads,
            batch=batch,
            progress=not quiet,
        )
        output.write(result)
