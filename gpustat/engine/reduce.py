"""Reduces one piece of a simulation to its summaries.

Each query cares about only an interval of values, such as those near a quantile. The device counts the
replications that are clear of that interval, and sends the rest to the host. Under screening, only those are
then computed again in float64.

A quantile takes its interval from the earlier pieces. The first piece has none. There a pilot, which is its
first few thousand values, shows roughly where the quantile lies. The device's histogram then shows it
closely.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gpustat import short_cuts
from gpustat.arrays import Counts, Floats
from gpustat.backends.base import Backend, Simulator, Values
from gpustat.engine.pivot import Pivot, find_pivots
from gpustat.engine.quantiles import Quantile
from gpustat.engine.reduction import QuantileBounds, Reduction
from gpustat.engine.summaries import FailedFits, FailureCounts, Item, Leading, Overflow, Queries, Summaries
from gpustat.errors import log
from gpustat.stats.statistic import Statistic

MOST_WITHOUT_HISTOGRAM = 2**15  # replications. The host sorts so few sooner than it could ask for one
MOST_INTERVALS = 256  # at a time, to bound the records


def summarise(
    simulator: Simulator, values: Values, queries: Queries, first: int, known: Mapping[Item, QuantileBounds]
) -> tuple[Summaries, int]:
    """Answers every query from one piece's table of values, which starts at replication `first`.

    `known` has the bounds that earlier pieces have put on each quantile. Returns the summaries, and the
    number of replications that were redone in float64.
    """
    backend = simulator.backend
    summaries: Summaries = {}
    span, pivots = range(1), {}
    if values.failures_row >= 0:
        counts = backend.count_failures(values, simulator.sampling.n)
        fewest, most = np.flatnonzero(counts)[[0, -1]].tolist()
        span = range(fewest, most + 1)
        pivots = find_pivots(backend, [s for s in values.rows if s.pivoted], fewest, most)
    reductions, redone = [], 0
    with np.errstate(all="ignore"):
        for statistic, asked in queries.items():
            for query in asked:
                if statistic is None or isinstance(query, FailureCounts):
                    summaries[None, query] = counts
                elif isinstance(query, FailedFits):
                    summaries[statistic, query] = _failed_fits(backend, values, statistic)
                elif isinstance(query, Leading):
                    summaries[statistic, query] = _leading(
                        backend, values, statistic, query, first, pivots.get(statistic)
                    )
                else:
                    reductions.append(Reduction(statistic, query, values, span, pivots.get(statistic)))
        _bound_quantiles(backend, values, reductions, known)
        for start in range(0, len(reductions), MOST_INTERVALS):
            redone += _sift(simulator, values, first, reductions[start : start + MOST_INTERVALS], summaries)
    return summaries, redone


def _bound_quantiles(
    backend: Backend, values: Values, reductions: list[Reduction], known: Mapping[Item, QuantileBounds]
) -> None:
    """Finds an interval that must hold each quantile: from earlier pieces, or by a pilot and a histogram."""
    count, unknown = values.table.shape[1], []
    for reduction in reductions:
        earlier = known.get((reduction.statistic, reduction.query), QuantileBounds())
        if earlier.seen >= count:  # then this piece alone would tell no more
            reduction.low, reduction.high, _ = earlier
            _log_window(reduction, "earlier pieces")
        elif isinstance(reduction.query, Quantile):
            unknown.append(reduction)
    if not unknown:
        return

    # Floyd and Rivest's (1975) size, which balances the pilot against what it leaves to be looked at.
    size = count if count <= MOST_WITHOUT_HISTOGRAM else max(2048, round(count ** (2 / 3)))
    pilot = backend.device.download(values.table[:, :size]).astype(float)
    ends: dict[tuple[Statistic, int], Floats] = {}  # the levels of one test share them
    to_tally, wants_histogram = [], size < count and short_cuts.is_enabled("histogram")
    for reduction in unknown:
        if (key := (reduction.statistic, reduction.query.side)) not in ends:
            ends[key] = reduction.sorted_ends(pilot)
        reduction.bound_by_pilot(*ends[key])
        _log_window(reduction, "the pilot")
        if wants_histogram and np.ptp(edges := reduction.histogram_edges(*ends[key])) > 0:
            to_tally.append((reduction, edges))
    tallies = (
        backend.tally(values.table, [reduction.interval(edges) for reduction, edges in to_tally])
        if to_tally
        else []
    )
    for (reduction, edges), tally in zip(to_tally, tallies, strict=False):
        reduction.bound_by_histogram(edges, tally)
        _log_window(reduction, "the histogram")


def _log_window(reduction: Reduction, source: str) -> None:
    label, question = reduction.statistic.test.label, reduction.query.key
    log.debug(
        "window of %s, %s: %.9g to %.9g, from %s", label, question, reduction.low, reduction.high, source
    )


def _sift(
    simulator: Simulator, values: Values, first: int, reductions: list[Reduction], summaries: Summaries
) -> int:
    """Sifts the table by these reductions' intervals, and adds each one's answer to `summaries`.

    Returns the number of replications that were redone in float64.
    """
    intervals = [reduction.interval_to_sift() for reduction in reductions]
    counts, records, redone = simulator.backend.sift(
        values.table, intervals, lambda chosen: simulator.redo(first, chosen).table
    )
    near = records["value"]
    failures = records["failures"].astype(np.int64)
    starts = np.searchsorted(records["interval"], np.arange(len(reductions) + 1, dtype=np.uint32))
    for place, reduction in enumerate(reductions):
        own = slice(starts[place], starts[place + 1])
        summaries[reduction.statistic, reduction.query] = reduction.summary(
            near[own], failures[own], counts[place]
        )
    return redone


def _failed_fits(backend: Backend, values: Values, statistic: Statistic) -> Counts:
    """The number of replications in which a test that may fail gave NaN, as an array of one count."""
    failed = backend.device.xp.isnan(values.table[values.rows[statistic], :])
    if statistic.method == "ttt":  # with too few failures, no fit was tried
        failed &= values.table[values.failures_row, :] >= statistic.least_n
    return np.array([backend.device.count(failed)])


def _leading(
    backend: Backend, values: Values, statistic: Statistic, query: Leading, first: int, pivot: Pivot | None
) -> Floats | Overflow:
    """The part of this piece's values that a Leading query asks for. A pivot with too few failures is NaN."""
    if (count := query.limit - first) <= 0:
        return np.empty(0)
    download = backend.device.download
    found: Floats = download(values.table[values.rows[statistic], :count]).copy()
    is_defined = np.full(len(found), True)
    if statistic.method == "ttt" and (pivot or query.checked):
        failures = download(values.table[values.failures_row, :count]).astype(np.int64)
        is_defined = failures >= statistic.least_n
        found = np.where(is_defined, pivot.of(found, failures) if pivot else found, np.nan)
    broken = 0 if statistic.test.may_fail else np.count_nonzero(is_defined & ~np.isfinite(found))
    return Overflow(int(broken)) if query.checked and broken else found
