"""Signs that the units are not one population with independent lifetimes. docs/methods.md has the rules."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Flags
from gpustat.lifetimes.sample import Factor, Lifetimes
from gpustat.lifetimes.units import Units
from gpustat.lifetimes.weibull import Likelihood, best_log_shape, joint_profile

# Within groups or for one mode, the shape must be above 1 by so many standard errors, and this much above
# both 1 and the pooled one. A mode has only some of the failures, and the table has already singled it out,
# so less will do.
GROUPS_EVIDENCE, MODE_EVIDENCE, SHAPE_RATIO = 3.0, 2.5, 1.2
# Groups explain a seeming fall in the failure rate if their own shape is not so many errors below 1.
FALLING_EVIDENCE = 2.0
RARE = 0.001  # the p-value for unlike scales
TREND_EVIDENCE = 3.290527  # standard errors, which a trend passes by chance as rarely
LEAST_FAILURES = 5
LEAST_TREND, MOST_TREND_ROWS = 0.15, 1000
# More rows than these would slow the checks, and could show no effect that matters.
MOST_ROWS, MOST_FACTORS = 20_000, 80


class HiddenAgeing(NamedTuple):
    """A Weibull shape, within the groups of a column or for one mode of failure, that pooling lowers."""

    factor: Factor
    shape: float
    evidence: float  # standard errors above 1
    mode: int | None = None  # None if it is within the factor's groups

    @property
    def is_wear_out(self) -> bool:
        needed = GROUPS_EVIDENCE if self.mode is None else MODE_EVIDENCE
        return self.evidence > needed and self.shape > SHAPE_RATIO

    @property
    def explains_early_failures(self) -> bool:
        return self.mode is None and self.evidence > -FALLING_EVIDENCE


def find_hidden_ageing(data: Lifetimes, seems_to_improve: bool = False) -> HiddenAgeing | None:
    """The clearest wear-out that pooling hides: within the groups of an unused column, or in one mode.

    If the pooled units seem to improve with age, it is enough that the groups themselves do not.
    """
    if not (data.factors and (usable := _usable_rows(data)).any()):
        return None
    data = data.subset(usable)
    pooled = _likelihood(data.rows)
    if pooled is None or (log_shape := best_log_shape([pooled])) is None:
        return None
    found: list[HiddenAgeing | None] = []
    for factor in data.factors[:MOST_FACTORS]:
        if factor.mode_options:
            found += [_in_one_mode(data.rows, factor, mode) for mode in range(len(factor.levels))]
        else:
            fit = _within_groups if factor.levels else _at_equal_load
            found.append(fit(data.rows, factor, pooled.profile(log_shape)))
    steeper = [each for each in found if each and each.shape > SHAPE_RATIO * math.exp(log_shape)]
    clear = [each for each in steeper if each.is_wear_out]
    if seems_to_improve and not clear:
        clear = [each for each in steeper if each.explains_early_failures]
    return max(clear, key=lambda each: each.evidence, default=None)


def _usable_rows(data: Lifetimes) -> Flags:
    """The rows to fit: none with a time of 0, at which a Weibull unit cannot fail, and only a share of a
    large table.
    """
    share = MOST_ROWS / max(1, int(data.events.sum()))
    # Steps of the golden ratio fall in with no pattern in the rows.
    return (data.times > 0) & (np.arange(len(data.times)) * 0.6180339887498949 % 1 < share)


def _likelihood(rows: Units) -> Likelihood | None:
    """The Weibull likelihood of these rows, or None if no unit failed."""
    units = Units.merged(rows.entry, rows.exit, rows.failed, rows.count)
    return Likelihood(units) if units.failures else None


def _above_one(groups: list[Likelihood], log_shape: float) -> float:
    """How many standard errors this shape lies above 1, by the likelihood ratio."""
    gain = joint_profile(groups, log_shape) - joint_profile(groups, 0.0)
    return math.copysign(math.sqrt(2 * max(gain, 0.0)), log_shape)


def _within_groups(rows: Units, factor: Factor, pooled_peak: float) -> HiddenAgeing | None:
    codes = np.unique(factor.codes)
    each_alone = (replace(rows, count=rows.count * (factor.codes == code)) for code in codes)
    groups = list(filter(None, map(_likelihood, each_alone)))
    # With few failures to a scale, the common shape comes out too high.
    if len(groups) < 2 or rows.failures < LEAST_FAILURES * len(groups):
        return None
    return _if_scales_differ(factor, groups, len(codes) - 1, pooled_peak)


def _at_equal_load(rows: Units, factor: Factor, pooled_peak: float) -> HiddenAgeing | None:
    """The Weibull shape once the times are brought to one load, by a power law that is fitted to the
    failures.
    """
    loads, failed = factor.codes, rows.failed
    if failed.sum() < 2 * LEAST_FAILURES or not np.all((loads > 0) & (loads < np.inf)):
        return None
    log_loads = np.log(loads / loads.max())
    (variance, covariance), _ = np.cov(log_loads[failed], np.log(rows.exit[failed]))
    # What grows with the life, such as a cost or a number of visits, is more likely its effect.
    if covariance >= 0 or np.ptp(loads[failed]) == 0:
        return None
    stretch = np.maximum(np.exp(-covariance / variance * log_loads), 1e-100)
    at_one_load = Units.merged(rows.entry * stretch, rows.exit * stretch, failed, rows.count)
    return _if_scales_differ(factor, [Likelihood(at_one_load)], 1, pooled_peak)


def _if_scales_differ(
    factor: Factor, groups: list[Likelihood], freedom: int, pooled_peak: float
) -> HiddenAgeing | None:
    from scipy.special import chdtrc

    if (log_shape := best_log_shape(groups)) is None:
        return None
    scales_differ = chdtrc(freedom, 2 * (joint_profile(groups, log_shape) - pooled_peak)) < RARE
    return HiddenAgeing(factor, math.exp(log_shape), _above_one(groups, log_shape)) if scales_differ else None


def _in_one_mode(rows: Units, factor: Factor, mode: int) -> HiddenAgeing | None:
    """The Weibull shape of one mode of failure. Failures of the other modes count as censored."""
    own = _likelihood(replace(rows, failed=rows.failed & (factor.codes == mode)))
    if own is None or own.failures < LEAST_FAILURES or (log_shape := best_log_shape([own])) is None:
        return None
    return HiddenAgeing(factor, math.exp(log_shape), _above_one([own], log_shape), mode)


def trend_in_row_order(data: Lifetimes) -> float | None:
    """Kendall's tau of complete times against their order, if it is clear and they were not sorted."""
    if not data.units.is_complete:
        return None
    times = data.times[np.diff(data.times, prepend=-1) != 0]  # a count repeats its row
    if len(times) < 10 or not 0.2 < np.mean(np.diff(times) > 0) < 0.8:  # sorted, wholly or group by group
        return None
    times = times[:: math.ceil(len(times) / MOST_TREND_ROWS)]
    n = len(times)
    # SciPy's takes longer to import than this takes to run.
    tau = float(np.triu(np.sign(times[None, :] - times[:, None])).sum()) / math.comb(n, 2)
    deviation = math.sqrt(2 * (2 * n + 5) / (9 * n * (n - 1)))
    return tau if abs(tau) > max(TREND_EVIDENCE * deviation, LEAST_TREND) else None
