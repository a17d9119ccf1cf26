"""A test's statistic on a data set."""

from typing import Any

from gpustat.inference.observed import check_failures, choose_statistic, observe, vet_on
from gpustat.jobs.run import RunOptions
from gpustat.lifetimes.rounding import Rounding, parse_rounding
from gpustat.notices import Notices
from gpustat.options import Convention, Estimator, Form, Method, documented
from gpustat.reading.arrays import as_lifetimes
from gpustat.stats.registry import TestSpec, resolve_test
from gpustat.stats.statistic import Variant


@documented
def statistic(
    test: TestSpec,
    times: Any,
    events: Any = None,
    *,
    entry: Any = None,
    count: Any = None,
    rounding: Convention | str | None = None,
    form: Form = "invariant",
    estimator: Estimator = "v",
    method: Method | None = None,
    seed: int | str | None = None,
) -> float:
    """Compute a test's statistic on a data set, with no simulation.

    Parameters
    ----------
    test : str or declared test
        One test.
    times : array_like, Lifetimes or str
        The lifetimes, in any form that `exponentiality_test` takes.
    events : array_like, optional
        1 or True for a failure, and 0 or False for a censored time.
    entry : array_like, optional
        The age at which each unit came under observation.
    count : array_like, optional
        How many units share each row.
    rounding : {'up', 'nearest', 'down', 'inspection'} or str, optional
        Spread the times as recorded that way, with an optional :step=H. By default they stay as given.
        If entries may have been rounded too, add entry=exact or entry=rounded; the value is otherwise
        the less extreme of the two.
    seed : int, optional
        For a test that takes `rng`. The value is then the one that `exponentiality_test` has at this seed.

    Returns
    -------
    float
        The statistic.

    Raises
    ------
    GpustatError
        If the data is not valid, or if the statistic is not defined on it.

    See Also
    --------
    exponentiality_test : The statistic with its p-value.

    Examples
    --------
    >>> round(statistic("odl", "air_conditioning", form="published"), 6)
    0.128554
    """
    data = as_lifetimes(times, events, entry=entry, count=count)
    check_failures(data.units)
    chosen = choose_statistic(resolve_test(test), data.units, Variant.parse(form, estimator, method))
    with Notices(holds_back=True).listening():  # its warnings are about tables and verdicts
        vet_on(chosen, data.units)
    own_seed = RunOptions(seed=seed).seed_for([chosen.test])
    values = observe(chosen, Rounding(data, parse_rounding(rounding or "none")), own_seed or 0)
    # If the entries may be exact or rounded, the value that is least suggestive of ageing.
    side = chosen.sides("ageing")[-1]
    return min(values.values(), key=lambda value: side * value)
