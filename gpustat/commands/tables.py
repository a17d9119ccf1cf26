"""The commands that make a paper's tables."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

import gpustat
from gpustat.commands import flags
from gpustat.commands.console import Output, session
from gpustat.errors import GpustatError

Families = Annotated[
    list[str] | None,
    typer.Option(
        help="A family: a name, scipy:weibull_min:c=1 or mine.py:NAME. "
        "Default: weibull, lfr, makeham, gamma.",
        metavar="FAMILY",
    ),
]
Papers = Annotated[
    list[str] | None, typer.Argument(help="Whose papers. Default: all five.", metavar="[TEST]...")
]


def critical_values(
    test: flags.Tests = None,
    n: flags.TableSizes = None,
    levels: flags.Levels = None,
    alpha: flags.TableAlphas = None,
    null: flags.Nulls = None,
    form: flags.Form = "invariant",
    estimator: flags.Estimator = "v",
    censoring: flags.Censoring = None,
    method: flags.Method = None,
    alternative: flags.Alternative = "ageing",
    approx: flags.Approx = None,
    exact: flags.Exact = False,
    reps: flags.Reps = "1e6",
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
    """Simulate critical values, each with its standard error."""
    with session(format=format, out=out, plot=plot, quiet=quiet) as output:
        result = gpustat.critical_values(
            test,
            n,
            levels=levels,
            alpha=alpha,
            null=null,
            form=form,
            estimator=estimator,
            censoring=censoring,
            method=method,
            alternative=alternative,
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


def power(
    alt: flags.Alts = None,
    test: flags.Tests = None,
    n: flags.PowerSizes = None,
    alpha: flags.PowerAlphas = None,
    target_power: flags.TargetPower = None,
    max_n: flags.MaxN = None,
    null: flags.Nulls = None,
    form: flags.Form = "invariant",
    estimator: flags.Estimator = "v",
    censoring: flags.Censoring = None,
    method: flags.Method = None,
    alternative: flags.Alternative = "ageing",
    approx: flags.Approx = None,
    reps: flags.Reps = "1e5",
    seed: flags.Seed = None,
    stream: flags.Stream = 1,
    backend: flags.Backend = "auto",
    threads: flags.Threads = None,
    batch: flags.Batch = None,
    format: flags.Format = None,
    layout: flags.Layout = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Simulate power, or find the n for a wanted power."""
    with session(format=format, layout=layout, out=out, plot=plot, quiet=quiet) as output:
        alt = flags.required(alt)
        job: Callable[..., gpustat.Result]
        if target_power is None:
            if max_n is not None:
                raise GpustatError("--max-n bounds a search: add --target-power, or use --n.")
            job = partial(gpustat.power, test, alt, n, approx=approx)
        else:
            _check_search(output, n, approx)
            job = partial(gpustat.sample_size, test, alt, target_power)
            if max_n is not None:
                job = partial(job, max_n=max_n)
        result = job(
            alpha=alpha or 0.05,
            null=null,
            form=form,
            estimator=estimator,
            censoring=censoring,
            method=method,
            alternative=alternative,
            reps=reps,
            seed=seed,
            stream=stream,
            backend=backend,
            threads=threads,
            batch=batch,
            progress=not quiet,
        )
        output.write(result)


def _check_search(output: Output, n: list[str] | None, approx: str | None) -> None:
    """Refuses the options that make no sense beside --target-power."""
    if output.plot:
        raise GpustatError("--target-power gives one n, so there is nothing to plot: use --n for curves.")
    if output.layout != "long":
        raise GpustatError("--layout is for tables of power: leave it out with --target-power.")
    if approx not in (None, "none"):
        raise GpustatError("--target-power needs a test of the right size: leave --approx out, or use --n.")
    if n is not None:
        raise GpustatError("--target-power finds n itself: leave --n out, and bound the search with --max-n.")


def efficiency(
    alt: Families = None,
    test: flags.Tests = None,
    form: flags.Form = "invariant",
    kind: flags.Kind = "pitman",
    reference: flags.Reference = None,
    format: flags.Format = None,
    layout: flags.Layout = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Derive Pitman or Bahadur efficiencies from the tests' declarations."""
    from gpustat.jobs.efficiency import DEFAULT_FAMILIES

    with session(format=format, layout=layout, out=out, plot=plot, quiet=quiet) as output:
        result = gpustat.efficiency(
            test, alt or DEFAULT_FAMILIES, form=form, kind=kind, reference=reference, progress=not quiet
        )
        output.write(result)


def reproduce(
    tests: Papers = None,
    censoring: flags.AssumedCensoring = "exponential:rate=1",
    reps: flags.Reps = "1e6",
    seed: flags.Seed = None,
    stream: flags.Stream = 1,
    backend: flags.Backend = "auto",
    threads: flags.Threads = None,
    batch: flags.Batch = None,
    format: flags.Format = None,
    out: flags.Out = None,
    quiet: flags.Quiet = False,
) -> None:
    """Recompute the five papers' figures, and compare."""
    with session(format=format, out=out, quiet=quiet) as output:
        result = gpustat.reproduce(
            tests,
            censoring=censoring,
            reps=reps,
            seed=seed,
            stream=stream,
            backend=backend,
            threads=threads,
            batch=batch,
            progress=not quiet,
        )
        output.write(result)
