"""From one piece of a simulation to its summaries.

Each probe cares about a zone of values. The device counts the replications that are clear of it, and
sends the rest to the host. Under screening, only those are then computed again in float64.

A quantile takes its zone from the earlier pieces. In the first, a pilot shows roughly where it lies, and
the device's histogram shows closely.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gpustat import short_cuts
from gpustat.arrays import Counts, Floats
from gpustat.backends.base import Backend, Simulator, Values
from gpustat.engine.pivot import Pivot, find_pivots
from gpustat.engine.quantiles import Quantile
from gpustat.engine.reduction import Enclosure, Watch
from gpustat.engine.summaries import FailedFits, FailureCounts, Item, Leading, Overflow, Probes, Summaries
from gpustat.errors import log
from gpustat.stats.statistic import Statistic

MOST_WITHOUT_HISTOGRAM = 2**15  # replications. The host sorts so few sooner than it could ask for one
MOST_ZONES = 256  # at a time, to bound the records


def summarise(
    simulator: Simulator, values: Values, probes: Probes, first: int, known: Mapping[Item, Enclosure]
) -> tuple[Summaries, int]:
    """Of the values that start at replication `first`. Also the number of them that were computed twice."""
    backend = simulator.backend
    summaries: Summaries = {}
    span, pivots = range(1), {}
    if values.failures_row >= 0:
        counts = backend.count_failures(values, simulator.sampling.n)
        fewest, most = np.flatnonzero(counts)[[0, -1]].tolist()
        span = range(fewest, most + 1)
        pivots = find_pivots(backend, [s for s in values.rows if s.pivoted], fewest, most)
    watches, redone = [], 0
    with np.errstate(all="ignore"):
        for statistic, asked in probes.items():
            for probe in asked:
                if statistic is None or isinstance(probe, FailureCounts):
                    summaries[None, probe] = counts
                elif isinstance(probe, FailedFits):
                    summaries[statistic, probe] = _failed_fits(backend, values, statistic)
                elif isinstance(probe, Leading):
                    summaries[statistic, probe] = _leading(
                        backend, values, statistic, probe, first, pivots.get(statistic)
                    )
                else:
                    watches.append(Watch(statistic, probe, values, span, pivots.get(statistic)))
        _enclose_quantiles(backend, values, watches, known)
        for start in range(0, len(watches), MOST_ZONES):
            redone += _sift(simulator, values, first, watches[start : start + MOST_ZONES], summaries)
    return summaries, redone


def _enclose_quantiles(
    backend: Backend, values: Values, watches: list[Watch], known: Mapping[Item, Enclosure]
) -> None:
    count, unknown = values.table.shape[1], []
    for watch in watches:
        earlier = known.get((watch.statistic, watch.probe), Enclosure())
        if earlier.seen >= count:  # then this piece alone would tell no more
            watch.low, watch.high, _ = earlier
            _log_window(watch, "earlier pieces")
        elif isinstance(watch.probe, Quantile):
            unknown.append(watch)
    if not unknown:
        return

    # Floyd and Rivest's (1975) size, which balances the pilot against what it leaves to be looked at.
    size = count if count <= MOST_WITHOUT_HISTOGRAM else max(2048, round(count ** (2 / 3)))
    pilot = backend.device.download(values.table[:, :size]).astype(float)
    ends: dict[tuple[Statistic, int], Floats] = {}  # the levels of one test share them
    marked, wants_histogram = [], size < count and short_cuts.is_enabled("histogram")
    for watch in unknown:
        if (key := (watch.statistic, watch.probe.side)) not in ends:
            ends[key] = watch.sorted_ends(pilot)
        watch.enclose_by_pilot(*ends[key])
        _log_window(watch, "the pilot")
        if wants_histogram and np.ptp(marks := watch.histogram_marks(*ends[key])) > 0:
            marked.append((watch, marks))
    tallies = backend.tally(values.table, [watch.zone(marks) for watch, marks in marked]) if marked else []
    for (watch, marks), tally in zip(marked, tallies, strict=False):
        watch.enclose_by_histogram(marks, tally)
        _log_window(watch, "the histogram")


def _log_window(watch: Watch, source: str) -> None:
    label, question = watch.statistic.test.label, watch.probe.key
    log.debug("window of %s, %s: %.9g to %.9g, from %s", label, question, watch.low, watch.high, source)


def _sift(
    simulator: Simulator, values: Values, first: int, watches: list[Watch], summaries: Summaries
) -> int:
    """Adds their summaries. Returns the number of replications that were computed again."""
    zones = [watch.zone_to_sift() for watch in watches]
    counts, records, redone = simulator.backend.sift(
        values.table, zones, lambda chosen: simulator.redo(first, chosen).table
    )
    near = records["value"]
    failures = records["failures"].astype(np.int64)
    edges = np.searchsorted(records["zone"], np.arange(len(watches) + 1, dtype=np.uint32))
    for place, watch in enumerate(watches):
        own = slice(edges[place], edges[place + 1])
        summaries[watch.statistic, watch.probe] = watch.summary(near[own], failures[own], counts[place])
    return redone


def _failed_fits(backend: Backend, values: Values, statistic: Statistic) -> Counts:
    failed = backend.device.xp.isnan(values.table[values.rows[statistic], :])
    if statistic.method == "ttt":  # with too few failures, no fit was tried
        failed &= values.table[values.failures_row, :] >= statistic.least_n
    return np.array([backend.device.count(failed)])


def _leading(
    backend: Backend, values: Values, statistic: Statistic, probe: Leading, first: int, pivot: Pivot | None
) -> Floats | Overflow:
    """A pivot with too few failures is NaN."""
    if (count := probe.limit - first) <= 0:
        return np.empty(0)
    download = backend.device.download
    found: Floats = download(values.table[values.rows[statistic], :count]).copy()
    is_defined = np.full(len(found), True)
    if statistic.method == "ttt" and (pivot or probe.checked):
        failures = download(values.table[values.failures_row, :count]).astype(np.int64)
        is_defined = failures >= statistic.least_n
        found = np.where(is_defined, pivot.of(found, failures) if pivot else found, np.nan)
    broken = 0 if statistic.test.may_fail else np.count_nonzero(is_defined & ~np.isfinite(found))
    return Overflow(int(broken)) if probe.checked and broken else found
