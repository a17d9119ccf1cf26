"""The commands that derive a paper's theory: a statistic's limit, and a distribution's classes."""

import gpustat
from gpustat.commands import flags
from gpustat.commands.console import session


def departure(
    alt: flags.Alts = None,
    test: flags.Tests = None,
    n: flags.LimitSizes = None,
    alpha: flags.Alpha = "0.05",
    form: flags.Form = "invariant",
    alternative: flags.Alternative = "ageing",
    format: flags.Format = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Derive a statistic's limit and variance under an alternative."""
    with session(format=format, out=out, plot=plot, quiet=quiet) as output:
        result = gpustat.departure(
            test, flags.required(alt), n, alpha=alpha, form=form, alternative=alternative, progress=not quiet
        )
        output.write(result)


def classes(
    alt: flags.Alts = None,
    ageing_class: flags.Classes = None,
    format: flags.Format = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Check which ageing classes a distribution is in."""
    with session(format=format, out=out, plot=plot, quiet=quiet) as output:
        output.write(gpustat.classes(flags.required(alt), ageing_class, progress=not quiet))
