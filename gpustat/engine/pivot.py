"""Pivots: one scale for a ttt statistic, whatever the sample's number of failures r.

A pivot is a function of the data whose null distribution does not depend on r. Here it is roughly the normal
score of the statistic's rank among samples with the same r. A simulation under censoring then calibrates the
pivot, so the tables that define it may be coarse. They have a fixed seed, which makes the pivot a fixed
function of the statistic and r.
"""

from __future__ import annotations

import bisect
import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Floats
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import Backend
from gpustat.distributions.distribution import exponential
from gpustat.distributions.sampling import PIVOT, Sampling
from gpustat.errors import GpustatError
from gpustat.stats.statistic import Statistic

SHARES = (0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99)
# Their normal scores, moved away from 0, where the relative tolerance for ties would vanish.
SCORES = 100 + np.array([-2.326, -1.645, -0.842, 0.0, 0.842, 1.645, 2.326])

FEWEST_FITS = 20  # that must succeed, for a table of a test that may fail

_quantiles: dict[tuple[Statistic, int], Floats] = {}
_lock = threading.Lock()


class Pivot(NamedTuple):
    """The map from one statistic to its pivot, and back.

    It is piecewise linear, for each number of failures.
    """

    fewest: int
    knots: Floats  # the statistic at SCORES, in a row for each r from `fewest`

    def of(self, values: Floats, failures: NDArray[np.int64]) -> Floats:
        """The pivots of these values of the statistic, given each sample's number of failures."""
        knots = self.knots[failures - self.fewest]
        piece = np.sum(values[:, None] > knots[:, 1:-1], axis=1)
        low, high = (np.take_along_axis(knots, piece[:, None] + k, axis=1)[:, 0] for k in (0, 1))
        return np.asarray(SCORES[piece] + (values - low) / (high - low) * np.diff(SCORES)[piece])

    def inverse(self, scores: Floats) -> Floats:
        """The statistic with each of these pivots, in a row for each r."""
        piece = np.searchsorted(SCORES[1:-1], scores)
        slopes = np.diff(self.knots)[:, piece] / np.diff(SCORES)[piece]
        return np.asarray(self.knots[:, piece] + (scores - SCORES[piece]) * slopes)


def find_pivots(
    backend: Backend, statistics: Sequence[Statistic], fewest: int, most: int
) -> dict[Statistic, Pivot]:
    """The pivot of each statistic, for `fewest` to `most` failures. Missing tables are simulated and kept."""
    weights = {
        s: [_interpolation(s.least_n, max(r, s.least_n)) for r in range(fewest, most + 1)] for s in statistics
    }
    with _lock:
        if len(_quantiles) > 20_000:
            _quantiles.clear()
        missing: dict[tuple[int, int], dict[Statistic, None]] = {}
        for statistic, rows in weights.items():
            for node in {node for row in rows for node in row}:
                if (statistic.on_complete_data, node) not in _quantiles:
                    missing.setdefault((node, statistic.test.degree), {})[statistic.on_complete_data] = None
        for (node, degree), wanted in missing.items():
            _simulate(backend, list(wanted), node, min(16_384, 256 + (2**17 * 16**degree) // node**degree))
        knots = {
            s: np.array(
                [sum(w * _quantiles[s.on_complete_data, node] for node, w in row.items()) for row in rows]
            )
            for s, rows in weights.items()
        }
    return {statistic: Pivot(fewest, _increasing(found)) for statistic, found in knots.items()}


def _simulate(backend: Backend, statistics: list[Statistic], r: int, reps: int) -> None:
    """Simulates the null quantiles of these statistics for samples of r, and keeps them."""
    sampling = Sampling(exponential(), r, role=PIVOT, stream=2)
    table = np.sort(
        backend.device.download(audited_simulator(backend, sampling, statistics, 0)(0, reps).table)
    )
    for statistic, values in zip(statistics, table, strict=True):
        finite = values[np.isfinite(values)]
        if len(finite) < (FEWEST_FITS if statistic.test.may_fail else reps):
            raise GpustatError(
                f"{statistic.test.label} is not finite on samples with {r} failures, which this censoring "
                f"gives: declare the fewest that it needs, as in min_n={r + 1}."
            )
        _quantiles[statistic, r] = finite[(np.array(SHARES) * len(finite)).astype(int)]


@cache
def _nodes(least: int) -> list[int]:
    """The numbers of failures that get a table of their own: every small r, and then four to a doubling."""
    last = max(least, 16)
    return [*range(least, last), *(round(last * 2 ** (k / 4)) for k in range(80))]


def _interpolation(least: int, r: int) -> dict[int, float]:
    """Lagrange's weights on the four nearest nodes. A statistic may grow as fast as r^3."""
    nodes = _nodes(least)
    place = bisect.bisect_left(nodes, r)
    near = [r] if nodes[place] == r else nodes[max(0, place - 2) :][:4]
    return {node: math.prod((r - other) / (node - other) for other in near if other != node) for node in near}


def _increasing(knots: Floats) -> Floats:
    """The same knots, moved apart where they tie, as the quantiles of a counting statistic may."""
    spread = np.ptp(knots, axis=1, keepdims=True)
    steps = np.maximum(np.diff(knots), 1e-3 * np.where(spread > 0, spread, 1))
    return np.cumsum(np.hstack([knots[:, :1], steps]), axis=1)
