"""The commands that make a paper's tables."""

from typing import Annotated, Any

import typer

import gpustat
from gpustat.commands import options as o
from gpustat.commands.console import Output, messages
from gpustat.errors import GpustatError


def given(**options: Any) -> dict[str, Any]:
    """Leaves the rest to the public function's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def critical_values(
    test: o.Tests = None,
    n: o.Sizes = None,
    levels: Annotated[list[str] | None, o.option("Default: 0.9,0.95,0.99.", "LIST")] = None,
    form: o.Form = "invariant",
    estimator: o.Estimator = "v",
    censoring: o.Censoring = None,
    method: o.Method = None,
    alternative: o.Alternative = "ageing",
    approx: o.Approx = None,
    reps: o.Reps = "1e6",
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    batch: o.Batch = None,
    format: o.Format = None,
    out: o.Out = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> None:
    """Simulate critical values, each with its standard error."""
    with messages(quiet):
        write = Output(format, out, plot)
        options = given(
            n=n, levels=levels, form=form, estimator=estimator, censoring=censoring, method=method
        )
        options |= given(alternative=alternative, approx=approx, reps=reps, seed=seed)
        options |= given(backend=backend, threads=threads, batch=batch, progress=not quiet)
        write(gpustat.critical_values(test, **options))


def power(
    alt: Annotated[list[str], o.option("A lifetime law, as in weibull:2; repeat for more.", "LAW")],
    test: o.Tests = None,
    n: o.Sizes = None,
    alpha: Annotated[list[str] | None, o.option("Levels of the test. Default: 0.05.", "LIST")] = None,
    target_power: Annotated[str | None, o.option("Find the n that has this power.", "P")] = None,
    max_n: Annotated[str | None, o.option("Where that search gives up. Default: 2000.", "N")] = None,
    form: o.Form = "invariant",
    estimator: o.Estimator = "v",
    censoring: o.Censoring = None,
    method: o.Method = None,
    alternative: o.Alternative = "ageing",
    reps: o.Reps = "1e5",
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    batch: o.Batch = None,
    format: o.Format = None,
    out: o.Out = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> None:
    """Simulate power, or find the n for a wanted power."""
    with messages(quiet):
        write = Output(format, out, plot)
        options = given(alpha=alpha, form=form, estimator=estimator, censoring=censoring, method=method)
        options |= given(alternative=alternative, reps=reps, seed=seed)
        options |= given(backend=backend, threads=threads, batch=batch, progress=not quiet)
        if target_power is None:
            if max_n is not None:
                raise GpustatError("--max-n bounds a search: add --target-power, or use --n.")
            write(gpustat.power(test, alt, **given(n=n), **options))
        elif plot:
            raise GpustatError("--target-power gives one n, so there is nothing to plot: use --n for curves.")
        elif n:
            raise GpustatError(
                "--target-power finds n itself: leave --n out, and bound the search with --max-n."
            )
        else:
            write(gpustat.sample_size(test, alt, target_power, **given(max_n=max_n), **options))


def efficiency(
    test: o.Tests = None,
    alt: Annotated[
        list[str] | None,
        o.option("A family; repeat for more. Default: weibull, lfr, makeham, gamma.", "NAME"),
    ] = None,
    form: o.Form = "invariant",
    reference: Annotated[
        str | None, o.option("Relative efficiencies compare with it. Default: the first.", "TEST")
    ] = None,
    format: o.Format = None,
    out: o.Out = None,
) -> None:
    """Derive the Pitman efficiencies of moment tests."""
    with messages():
        write = Output(format, out)
        write(gpustat.efficiency(test, **given(alt=alt, form=form, reference=reference)))


def reproduce(
    tests: Annotated[
        list[str] | None, typer.Argument(help="Whose papers. Default: all five.", metavar="[TEST]...")
    ] = None,
    censoring: Annotated[
        str | None, o.option("Assumed for censored tables. Default: exponential:rate=1.", "SCHEME")
    ] = None,
    reps: o.Reps = "1e6",
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    batch: o.Batch = None,
    format: o.Format = None,
    out: o.Out = None,
    quiet: o.Quiet = False,
) -> None:
    """Recompute the five papers' figures, and compare."""
    with messages(quiet):
        write = Output(format, out)
        options = given(
            censoring=censoring, reps=reps, seed=seed, backend=backend, threads=threads, batch=batch
        )
        write(gpustat.reproduce(tests, progress=not quiet, **options))
