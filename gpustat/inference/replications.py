"""How many replications the test of a data set gets, and what to tell the user if they take long.

A Monte Carlo test holds its level with any number of replications. More of them only make the p-value
more precise, so a large data set can be answered quickly with fewer.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction

from gpustat import parsing
from gpustat.fields import TestRow
from gpustat.inference.verdict import Group
from gpustat.notices import about_group, note, warn
from gpustat.planning.levels import FEWEST_BEYOND

MOST_BY_DEFAULT, LEAST_BY_DEFAULT = 100_000, 10_000
# Each is one short of a round number, which makes the usual levels exact.
QUICK_CHOICES = 199, 399, 999, 1999, 3999, 9999, 19_999, 49_999
# A simulation that would take longer than the first is cut down to the second. That leaves time to read
# a large file and fit it, within about 15 seconds in all.
SLOW_SECONDS, QUICK_SECONDS = 8.0, 4.0
LONG_SECONDS = 15.0  # from which a run says at its start how long it will take


def default_replications(groups: Sequence[Group]) -> int:
    """The usual number of replications: 100,000, or down to 10,000 for a large data set.

    A seeded call's digits depend on this rule, so it must not change.
    """
    degree = max(comparison.statistic.test.degree for group in groups for comparison in group.comparisons)
    units = sum(group.units.n for group in groups)
    failures = sum(group.units.failures for group in groups)
    nulls = [null for group in groups for null in group.nulls.values()]
    work = units**degree
    if units > parsing.MAX_N or any(null.censoring and null.censoring.follow_up for null in nulls):
        work = max(sum(null.n for null in nulls), failures**degree)  # survivors in bulk cost nothing
    affordable = 10**9 // work // LEAST_BY_DEFAULT * LEAST_BY_DEFAULT
    return int(max(LEAST_BY_DEFAULT, min(MOST_BY_DEFAULT, affordable)))


def quick_replications(reps: int, seconds: float, tail: Fraction) -> int:
    """The replications that give a quick answer, if `reps` would take this many seconds.

    `tail` is the smallest probability that a test rejects in one tail. A smaller one needs more replications.
    """
    if seconds <= SLOW_SECONDS:
        return reps
    enough = [each for each in QUICK_CHOICES if (each + 1) * tail >= FEWEST_BEYOND and each < reps / 2]
    in_time = [each for each in enough if seconds * each / reps <= QUICK_SECONDS]
    return max(in_time) if in_time else min(enough, default=reps)


def note_quick_run(reps: int, usual: int, seed: int) -> None:
    note(
        f"to answer quickly, this run has {reps:,} replications and not {usual:,}. The test's level is the "
        f"same. To repeat it, add --seed {seed} --reps {reps}"
    )


def note_long_run(reps: int, seconds: float, quick: int) -> None:
    """Says how long a run will take, and which option would shorten it."""
    estimate = f"{reps:,} replications may take {_roughly(seconds)}"
    if quick == reps:
        note(estimate)
    else:
        note(f"{estimate}; --reps {quick} would take {_roughly(seconds * quick / reps)}, at the same level")


def warn_of_close_calls(rows: Iterable[TestRow], usual: int) -> None:
    """Warns of each row whose verdict a quick run leaves to chance."""
    for row in rows:
        alpha, reps = row["alpha"], row["reps"] or usual
        standard_error = (alpha * (1 - alpha) / reps) ** 0.5
        pvalues = [pvalue for pvalue in (row["pvalue"], row["opposite_pvalue"]) if pvalue is not None]
        if any(abs(pvalue - alpha) < 2 * standard_error for pvalue in pvalues):
            message = (
                f"with {reps:,} replications, the {row['test']} p-value is too near {alpha:g} to be sure of "
                f"its side. --reps {usual} takes longer, and comes closer."
            )
            warn(about_group(row.get("group"), message))


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(1, round(seconds))} s"
    return f"about {round(seconds / 60)} minutes" if seconds < 5400 else f"about {seconds / 3600:,.0f} hours"
