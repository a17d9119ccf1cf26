"""The samples that a data set's statistic is set against."""

import numpy as np

from gpustat.arrays import Floats
from gpustat.distributions.censoring import Censoring
from gpustat.distributions.distribution import exponential
from gpustat.distributions.follow_up import FollowUp
from gpustat.distributions.sampling import Sampling
from gpustat.errors import GpustatError
from gpustat.lifetimes.units import Units


def plain_table_is_exact(units: Units) -> bool:
    """Whether the null for complete samples is exact here, as it is if units leave only at failures.

    That holds for complete, type II and progressive type II data.
    """
    return bool(np.isin(units.exit[~units.failed], units.failure_times).all())


def ttt_bootstrap(units: Units, stream: int) -> Sampling:
    """Fitted exponential lifetimes, with each unit watched for as long as it was, or would have been."""
    survived = ~units.failed
    entry = np.concatenate(
        [units.entry[survived], np.repeat(units.entry[units.failed], units.count[units.failed])]
    )
    limit = np.concatenate([units.exit[survived], _limits_of_failures(units, entry[survived.sum() :])])
    count = np.concatenate([units.count[survived], np.ones(units.failures, dtype=np.int64)])
    rows = Units.merged(entry, limit, np.full(len(entry), False), count * (limit > entry))
    follow_up = FollowUp.of(rows.entry / units.mean_life, rows.exit / units.mean_life, rows.count)
    return Sampling(exponential(), follow_up.size, Censoring("follow_up", follow_up=follow_up), stream=stream)


def _limits_of_failures(units: Units, entry: Floats) -> Floats:
    """The age at which watching each failed unit would have stopped.

    It is taken from the Kaplan-Meier estimate of the censoring, beyond the failure. What that estimate leaves
    over goes to the end. Under delayed entry, watching may end at an age or after a span. The one that the
    survivors agree on more closely is used.
    """
    spans, ages = ((units.exit - start)[~units.failed] / units.exit[-1] for start in (units.entry, 0))
    times, origin = units.failure_times, np.zeros_like(entry)
    if np.std(spans) < np.std(ages):
        times, origin = times - entry, entry
        units = Units.merged(0 * units.entry, units.exit - units.entry, units.failed, units.count)
    stops, shares = units.hazards(of_failure=False)
    cumulative = np.append(0, np.cumsum(-np.log1p(-np.minimum(shares, 1 - 1e-12))))
    # Evenly spread quantiles stand in for random ones, so that the design needs no seed.
    quantiles = (np.arange(len(times)) * 0.6180339887498949 + 0.5) % 1
    reached = cumulative[np.searchsorted(stops, times * (1 - 1e-10))] - np.log1p(-quantiles)
    # If the last unit failed, watching had not ended. Stopping there would make the test conservative.
    end = units.exit[-1] + units.mean_life if units.failed[-1] else units.exit[-1]
    return np.asarray(origin + np.append(stops, end)[np.searchsorted(cumulative[1:], reached)])


def km_bootstrap(units: Units, stream: int) -> Sampling:
    """Fitted exponential lifetimes, censored by the reverse Kaplan-Meier estimate."""
    limits, shares = units.hazards(of_failure=False)
    mean = units.mean_life
    if not 1e-100 <= mean <= 1e100:
        raise GpustatError(f"the mean life, {mean:g}, is too extreme to simulate: change the unit of time.")
    # Just above 0, or a replication censored wholly at 0 would have no mean to divide by.
    censoring = Censoring.empirical(
        np.maximum(limits, 1e-12 * mean), 1.0 - np.cumprod(1.0 - shares, dtype=float)
    )
    return Sampling(exponential(mean), units.n, censoring, stream=stream)
