"""From a simulation's summaries to a cell's row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gpustat.arrays import Counts
from gpustat.distributions.sampling import Sampling
from gpustat.engine.quantiles import Quantile, Window
from gpustat.engine.summaries import Exceedances, Overflow
from gpustat.errors import GpustatError
from gpustat.fields import AnyRow, CriticalRow, PowerRow
from gpustat.planning.cells import Cell, CriticalCell, PowerCell
from gpustat.planning.known_nulls import known_null, source_fields
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import MIN_FAILURES, Statistic

Z_95 = 1.959963984540054


class CellFailed(GpustatError):
    """The error for one cell that has no result. A study carries on with the others."""


def unless_overflowed(summary: Any, statistic: Statistic, sampling: Sampling, reps: int) -> Any:
    if not isinstance(summary, Overflow):
        return summary
    test = statistic.test
    if statistic.form == "published" and not test.is_users_array_code:
        fix = "use --form invariant"
    elif test.built_in:
        fix = "choose milder parameters"
    elif statistic.method == "ttt":
        least = statistic.least_n
        fix = f"if it needs more than {least} failures, declare that, as in min_n={least + 1}"
    elif statistic.method == "km":
        fix = "give it a value for every censored sample, even one with no failures; or use --method ttt"
    else:
        fix = "check it for tied, tiny and huge times"
    if not test.built_in:
        fix += ". If NaN means that a fit failed, or infinity is a true value, declare may_fail=True"
    raise CellFailed(
        f"{test.label} overflowed or was undefined in {summary.replications:,} of {reps:,} "
        f"replications of {sampling.distribution.label} at n = {sampling.n}. Dropping them would bias the "
        f"result, so there is none: {fix}."
    )


class Cutoff(NamedTuple):
    """Three thresholds for side * statistic: at the interval's low end, the estimate, and the high end.

    Each rejects above it. Rejecting its share of the ties too makes its size exact.
    """

    thresholds: tuple[float, ...]
    tie_shares: tuple[float, ...]

    @classmethod
    def of(cls, window: Window, quantile: Quantile) -> Cutoff:
        thresholds = tuple(window.at_rank(rank) for rank in quantile.ranks)
        shares = []
        for rank, threshold in zip(quantile.ranks, thresholds, strict=True):
            above, tied = window.above_and_tied(threshold)
            shares.append((quantile.reps + 1 - rank - above) / tied)
        return cls(thresholds, tuple(shares))

    @classmethod
    def fixed(cls, threshold: float) -> Cutoff:
        """A cutoff that was not simulated, and so has no error."""
        return cls((threshold,) * 3, (0.0,) * 3)


NEVER = Cutoff.fixed(math.inf)


class RejectionRule(NamedTuple):
    """How one side of a test rejects: the query that counts its rejections, and the cutoff behind each
    column.
    """

    query: Exceedances
    cutoffs: list[Cutoff]


def critical_row(cell: CriticalCell, cutoff: Cutoff, failures: Counts | None) -> CriticalRow:
    if cutoff.thresholds[0] == -math.inf:
        test, n = cell.statistic.test, cell.sampling.n
        if test.may_fail:
            raise CellFailed(
                f"at n = {n}, {test.label} has a value in too few samples for a critical value: raise n, or "
                "mend its fit."
            )
        raise CellFailed(
            f"at n = {n} with {cell.censoring}, too many samples have fewer than "
            f"{cell.statistic.least_n} failures for a ttt critical value: raise n or censor less."
        )
    low, value, high = sorted(cell.side * threshold for threshold in cutoff.thresholds)
    return {
        **cell.describe(),
        "value": value,
        "se": (high - low) / (2 * Z_95) if math.isfinite(high - low) else None,
        "ci_low": low,
        "ci_high": high,
        "too_few_failures": _too_few(cell, failures),
        "reps": cell.reps,
    }


def known_critical_row(cell: CriticalCell) -> CriticalRow:
    null = known_null(cell.null_source, cell.statistic, cell.sampling.fixed_failures or cell.sampling.n)
    return {
        **cell.describe(),
        "value": null.critical_value(cell.side, float(cell.quantiles[0].tail)),
        "se": None,
        "ci_low": None,
        "ci_high": None,
        "too_few_failures": 0.0,
        "reps": None,
        **source_fields(cell.null_source),
    }


def power_row(
    cell: PowerCell, counted: Iterable[tuple[RejectionRule, Counts]], failures: Counts | None
) -> PowerRow:
    power = strict = cutoff_variance = 0.0
    for rule, (above, reached) in counted:
        for beyond, at_least, cutoff in zip(above.T.tolist(), reached.T.tolist(), rule.cutoffs, strict=True):
            loose, best, tight = (
                a + share * (b - a) for a, b, share in zip(beyond, at_least, cutoff.tie_shares, strict=True)
            )
            power += best
            strict += beyond[1]
            # Each critical value has its own null sample, so their errors add in squares.
            cutoff_variance += ((loose - tight) / (2 * Z_95 * cell.reps)) ** 2
    smoothed = min(power + 0.5, cell.reps + 0.5) / (cell.reps + 1)  # so that 0 and 1 have an error too
    return {
        **cell.describe(),
        "power": min(1.0, power / cell.reps),
        "se": math.sqrt(smoothed * (1 - smoothed) / cell.reps + cutoff_variance),
        "power_nonrandomised": strict / cell.reps,
        "is_size": cell.is_size,
        "too_few_failures": _too_few(cell, failures),
        "reps": cell.reps,
        **source_fields(cell.null_source),
    }


def _too_few(cell: Cell, failures: Counts | None) -> float:
    if failures is None or cell.statistic.method != "ttt":
        return 0.0
    return int(failures[: cell.statistic.least_n].sum()) / cell.reps


def failure_warnings(rows: Sequence[CriticalRow | PowerRow]) -> list[str]:
    """Warnings of the replications that could not be tested: too few failures, or a fit that failed."""
    warnings = failed_fit_warnings(rows)
    worst = max(rows, key=lambda row: row["too_few_failures"], default=None)
    # A smaller share moves a power by less than 0.001. The rows have it all the same.
    if worst and worst["too_few_failures"] >= 0.001:
        warnings.append(
            f"up to {100 * worst['too_few_failures']:.3g}% of samples (at n = {worst['n']}) have fewer than "
            f"{MIN_FAILURES} failures, or than the test needs. ttt cannot test them, so they count as not "
            "rejecting."
        )
    rows_of_any_kind: Sequence[AnyRow] = rows
    for row in rows_of_any_kind:
        if math.isinf(row.get("value", 0.0)):
            warnings.append(
                f"at n = {row['n']}, {row['test']} is infinite so often that a critical value is infinite "
                "too. No sample can pass it: raise n."
            )
    return list(dict.fromkeys(warnings))


def failed_fit_warnings(rows: Sequence[AnyRow]) -> list[str]:
    """A warning for each test whose fit failed, which names its worst case."""
    worst: dict[str, tuple[float, str]] = {}
    for row in rows:
        for field, source in ("failed", row.get("alt", "the null")), ("null_failed", "the null"):
            if (count := row.get(field)) and count / row["reps"] > worst.get(row["test"], (0, ""))[0]:
                where = f"{count:,} of {row['reps']:,} replications ({source}, n = {row['n']})"
                worst[row["test"]] = count / row["reps"], where
    return [
        f"{test} failed to give a value in up to {where}. Those count as not rejecting."
        for test, (_, where) in worst.items()
    ]


def direction_warnings(rows: Sequence[PowerRow]) -> list[str]:
    """A warning for each test that rejects every alternative clearly less often than it rejects the null.

    Such a test is most likely looking in the wrong tail.
    """
    one_tailed: dict[tuple[str, str], list[PowerRow]] = {}
    for row in rows:
        if row["sidedness"] != "two-sided" and not (row["is_size"] or row.get("approx")):
            one_tailed.setdefault((row["test"], row["alternative"]), []).append(row)
    tests_by_advice: dict[str, list[str]] = {}
    for (test, _), own in one_tailed.items():
        if all(map(looks_the_wrong_way, own)):
            tests_by_advice.setdefault(other_tail(own[0]), []).append(test)
    return [
        f"the power of {', '.join(tests)} is below alpha against every alternative.{advice}"
        for advice, tests in tests_by_advice.items()
        if advice
    ]


def looks_the_wrong_way(row: PowerRow) -> bool:
    """Whether the power is clearly below the size, for the samples that can be tested."""
    tested = 1 - row["too_few_failures"] - row.get("failed", 0) / row["reps"]
    return row["power"] + 3 * row["se"] < row["alpha"] * tested / 2


def other_tail(row: PowerRow) -> str:
    """How to make a row's test reject in its other tail. A built-in omnibus test has none."""
    is_built_in = row["test"].partition(":")[0].lower() in TESTS
    if row["sidedness"] == "omnibus":
        return "" if is_built_in else ' Check its declaration: "omnibus-lower" rejects small values.'
    other = "improving" if row["alternative"] == "ageing" else "ageing"
    advice = f" To look the other way, use --alternative {other}."
    if is_built_in:
        return advice
    return f'{advice} Or check its declaration: if ageing makes it small, it needs rejects="lower".'
