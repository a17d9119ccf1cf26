"""Every way in which a table may mean something other than what it is about to be read as.

DOUBTS, at the end, lists them in the order in which they are raised. Each returns a refusal that names
the cause and the options that settle it, or None. A doubt is dropped once the user has set its option.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpustat.errors import GpustatError
from gpustat.lifetimes.units import Flags
from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.column import Column
from gpustat.reading.formats.layout import list_rows
from gpustat.reading.roles.columns import is_measured, maybe_status
from gpustat.reading.roles.interpretation import Reading
from gpustat.reading.status import SURVIVING, has_other_censoring


def _unclaimed(reading: Reading) -> list[Column]:
    """The columns that the user has given no role, but for the time."""
    inferred = [
        column for role, column in reading.roles.items() if role == "event" and role not in reading.given
    ]
    return reading.unused + inferred


def left_or_interval_status(reading: Reading) -> str | None:
    """A status says so. "left" alone may be a side, or a truncation."""
    for column in (
        [reading.roles["event"]]
        if "event" in reading.roles
        else reading.unused * ("event" not in reading.given)
    ):
        if (
            not (column.has_at_most(8) and has_other_censoring(column.levels))
            or "trunc" in column.name.casefold()
        ):
            continue
        telling = names.mentions_censoring(column.name) or has_other_censoring(set(column.levels) - {"left"})
        if telling or "event" in reading.roles:
            return f"{column.title} has left- or interval-censored rows; only right censoring is covered."
    return None


def life_table(reading: Reading) -> str | None:
    """Each row counts the failures, and perhaps the survivors, of one period."""
    time, count = reading.time, reading.roles.get("count")
    if (
        "event" in reading.given
        or "censored_counts" in reading.given
        or not time
        or len(time.distinct) < len(time.cells)
    ):
        return None
    tallies = [c for c in _unclaimed(reading) if c.is_whole and not (c.is_index or c.is_label)]
    if count is None:
        count = next(
            (c for c in tallies if names.mentions(c.name, names.FAILURES_COUNTED) and _exceeds_codes(c)), None
        )
    if count is None or not names.mentions(count.name, names.FAILURES_COUNTED) or reading.failed is not None:
        return None
    others = [column for column in tallies if column is not count]
    survivors = [c for c in others if names.names_survivors(c.name) and np.any(np.diff(c.numbers) > 0)]
    if "count" in reading.given and not others:
        return None
    finding = (
        f"{count.title} holds counts of failures, so this looks like a life table, whose failures are "
        "interval-censored."
    )
    if len(survivors) == 1 and len(set(np.diff(time.numbers).round(9))) == 1:
        return (
            f"{finding} If each time ends a period, add --count {count.option} --censored-counts "
            f"{survivors[0].option} --rounding inspection. If it is no such table, give --event."
        )
    return (
        f"{finding} That is covered only for equal periods, with the survivors who leave in each counted in "
        "a column that --censored-counts names. If the times are exact and no unit survived, say so with "
        "--count and --event."
    )


def _exceeds_codes(column: Column) -> bool:
    plural = column.name.casefold().endswith("s")
    return bool(column.numbers.max() > (2 if plural else 4) and len(column.levels) > 2)


def _rival_times(reading: Reading) -> list[Column]:
    """Other times that never cross this one, as with a second endpoint."""
    time = reading.time
    return [
        column
        for column in reading.unused
        if time and is_measured(column)
        if max(evidence.share_in_order(column, time), evidence.share_in_order(time, column)) == 1
        if names.is_time_like(column.name) or evidence.share_equal(column, time) > 0.2
    ]


def _statuses(reading: Reading) -> list[Column]:
    return [
        c
        for c in reading.columns
        if c is reading.roles.get("event") or (c in reading.unused and c.may_be_status)
    ]


def wrong_status(reading: Reading) -> str | None:
    """There are several times, and the status may be that of another."""
    time, status, statuses = reading.time, reading.roles.get("event"), _statuses(reading)
    if not (time and status) or {"time", "event"} <= reading.given.keys():
        return None
    times = [time, *_rival_times(reading)]
    partners = {column: evidence.partner(column, times, statuses) for column in times}
    if len(times) == 1 or partners[time] is status:
        return None
    if len(statuses) == 1 and not ("time" in reading.given and status in partners.values()):
        return None
    if "time" in reading.given:
        partners = {time: partners[time]}
    elif "event" in reading.given:
        partners = {column: own for column, own in partners.items() if own is status}
    pairs = [f"--time {column.option} --event {own.option}" for column, own in partners.items() if own]
    return (
        f"there are several times ({', '.join(column.label for column in times)}) and statuses, and "
        f"{status.title} may not be that of {time.title}. Name both, with "
        f"{' or '.join(pairs) or '--time and --event'}."
    )


def named_entry_or_interval(reading: Reading) -> str | None:
    """Another column bounds the time, and is named as an entry, the start of a span, or an inspection."""
    if finding := _first_bound(reading, by_name=True):
        return finding
    for column in _possible_bounds(reading) * ("time" not in reading.given and "start" not in reading.given):
        if names.is_named(column.name, names.ENTRY, names.TIME):
            return (
                f"{column.title} suggests delayed entry or interval censoring. For delayed entry, name it "
                "with --entry. If every time runs from 0, name the times with --time."
            )
    return None


def unnamed_entry(reading: Reading) -> str | None:
    """Another column is never above the time, though by chance it often would be."""
    return _first_bound(reading, by_name=False)


def _possible_bounds(reading: Reading) -> list[Column]:
    numeric = [
        column
        for column in reading.unused * ("entry" not in reading.given)
        if column.kind in ("number", "duration")
    ]
    return [c for c in numeric if not (c.is_label or c.is_calendar or names.is_named(c.name, names.CLASSES))]


def _first_bound(reading: Reading, by_name: bool) -> str | None:
    time = reading.time
    pairs = [
        pair for column in _possible_bounds(reading) if time for pair in ((column, time), (time, column))
    ]
    return next(filter(None, (_bound(reading, low, high, by_name) for low, high in pairs)), None)


def _bound(reading: Reading, low: Column, high: Column, by_name: bool) -> str | None:
    other = low if high is reading.time else high
    in_order, crossings = evidence.share_in_order(low, high), evidence.crossings_by_chance(low, high)
    if (
        in_order < 0.95
        or not low.numbers.any()
        or (other.is_coded and not names.is_named(other.name, names.ENTRY))
    ):
        return None
    entering = names.mentions(low.name, names.ENTERING) or "entry" in low.name.casefold()
    if names.mentions(low.name, frozenset({"age"})) and "age" not in high.name.casefold() and crossings < 1:
        entering = False  # an age in years, beside a time in days
    bounds = all(names.mentions(column.name, names.BOUNDS) for column in (low, high))
    bounds |= "last" in names.words(low.name) and names.mentions(low.name, names.SEEN_WELL)
    named = (
        entering
        or bounds
        or evidence.are_siblings(low, high)
        or names.mentions(low.name, frozenset({"inspected"}))
    )
    timely = names.is_time_like(other.name)
    # Many a covariate exceeds the time, so only a name can show that the time is itself the start.
    if by_name:
        related = named or (
            other is high and names.mentions(high.name, names.LEAVING) and timely and crossings >= 1
        )
    else:
        telling = 1 if timely else max(2 + math.log(len(reading.unused)), min(25, 0.08 * len(low.cells)))
        # Every unit has an entry. A time that only some have is that of a relapse or the like.
        whole = not other.is_index and other.blank.mean() < 0.1
        related = other is low and in_order == 1 and whole and crossings >= telling
    own_status = evidence.partner(other, [low, high], _statuses(reading))
    if not related or (own_status not in (None, reading.roles.get("event")) and not (entering or bounds)):
        return None
    equal, failed = low.values == high.values, reading.failed
    inspected = failed is not None and not failed.all() and equal[~failed].all() and not equal[failed].any()
    if named and not (entering or bounds) and equal.mean() > 0.1:  # few units leave as they enter
        if len(_statuses(reading)) > 1:
            return None
        bounds = True
    override = f"If {other.title} is nothing of the kind, --entry none says so."
    if (
        bounds
        or inspected
        or np.isinf(high.values).any()
        or names.mentions(low.name, names.BOUNDS - names.ENTRY)
    ) and "trunc" not in low.name.casefold():
        return (
            f"{low.title} and {high.title} look like the bounds of interval-censored times. Interval "
            f"censoring with visits of their own for each unit is not covered. {override}"
        )
    if not named and equal.mean() > 0.1:  # another endpoint, which ends with this one
        return None
    return (
        f"{low.title} is never above {high.title}, so it looks like a delayed entry (left truncation), or "
        f"the start of start-stop times. If it is, add --time {high.option} --entry {low.option}. {override}"
    )


def repeated_units(reading: Reading) -> str | None:
    """One unit has several rows: endpoints, visits or repairs."""
    time, given, by = reading.time or reading.roles.get("end"), reading.given, reading.roles.get("by")
    if (
        not time
        or ("unit" in given and "unit" not in reading.roles)
        or ("count" in reading.roles and "unit" not in given)
    ):
        return None
    unused, failed = reading.unused, reading.failed
    labels = [column for column in unused if names.names_units(column.name) and column.distinct]
    if "unit" in given:
        labels, suspects = [], [reading.roles["unit"]]
    elif any(names.mentions(c.name, names.SUBJECTS) and evidence.tell_rows_apart(c) for c in labels):
        return None
    else:
        unnamed = [c for c in unused[:3] if c not in labels and not names.mentions(c.name, names.CLASSES)]
        suspects = labels + [
            c for c in unnamed if evidence.acts_as_id(c, reading.columns, time.values, failed)
        ]
    for unit in suspects:
        # Devices may be numbered within a system, and subjects within a class.
        finer = [c for c in labels if c is not unit and not evidence.tell_rows_apart(c)]
        classes = [
            c for c in unused * ("unit" not in given) if names.is_named(c.name, names.CLASSES - {"type"})
        ]
        if evidence.has_traits(unit, unused):
            classes = []
        if any(
            evidence.tell_rows_apart(unit, *more, *([by] if by else []))
            for more in ([], *([c] for c in finer + classes))
        ):
            continue
        units = evidence.rows_by_value(unit)
        if len(units) == 1 and (unit.name.casefold() == "unit" or not np.all(np.diff(time.values) > 0)):
            continue  # a unit of measure, or the gaps between one system's failures
        if not _are_spans_of_one_life(reading, units):
            return _repeats(reading, unit, units, time)
    return None


def _are_spans_of_one_life(reading: Reading, units: list[list[int]]) -> bool:
    entry, time, failed = reading.roles.get("entry"), reading.time, reading.failed
    if not (entry and time) or failed is None:
        return False
    ordered = (sorted(rows, key=time.values.__getitem__) for rows in units)
    return all(
        np.all(time.values[r[:-1]] <= entry.values[r[1:]]) and not failed[r[:-1]].any() for r in ordered
    )


def _repeats(reading: Reading, unit: Column, units: list[list[int]], time: Column) -> str:
    rows = sum(map(len, units))
    finding = f"{unit.title} repeats: {len(units):,} units have {rows:,} rows, which are not independent."
    override = "If every row is a different unit, --unit none says so."
    repaired = (
        len(units) == 1
        or evidence.are_repairs(units, time.values, reading.failed)
        or "entry" in reading.roles
    )
    if not repaired and (choice := evidence.one_row_each(unit, [c for c in reading.unused if c is not unit])):
        return (
            f"{finding} They may be several endpoints or visits: keep one row of each, as with "
            f"--where {choice}. {override}"
        )
    return (
        f"{finding} Repairs of one system, and other recurrent events, are not covered: give each unit one "
        f"row. {override}"
    )


def survivors_in_a_second_column(reading: Reading) -> str | None:
    """With no status, other numbers may be the survivors' times."""
    time, given = reading.time, reading.given
    if (
        not time
        or "event" in given
        or "censored_times" in given
        or reading.failed is not None
        or reading.shows_survivors
    ):
        return None
    for column in _unclaimed(reading):
        if column.kind != time.kind or column.is_label or not len(column.numbers) or column.may_be_status:
            continue
        ragged = _ends_early(column) != _ends_early(time) and "time" not in given
        alike = (
            len(time.numbers) > 0
            and time.numbers.min() / 2 <= np.median(column.numbers) <= 20 * time.numbers.max()
        )
        apart = time.blank.any() and np.all(time.blank != column.blank)
        if apart or (alike and (ragged or names.names_survivors(column.name))):
            return (
                f"{column.title} may be a second column of times, those of the suspensions (survivors). If "
                f"it is, add --censored-times {column.option}. If not, --censored-times none says so."
            )
    return None


def _ends_early(column: Column) -> int:
    """Its length, if it is a list that stops before the table does."""
    filled = int(np.count_nonzero(~column.blank))
    return filled if filled < len(column.cells) and not column.blank[:filled].any() else 0


def status_under_another_name(reading: Reading) -> str | None:
    """With no status, a cause, a reason for removal or a date of failure may be one."""
    if not reading.lacks_status:
        return None
    others = [column for column in reading.unused if not column.is_label and column.distinct]
    for column in others:
        of_failure = names.mentions(column.name, names.FAILURE | names.CAUSES)
        # A few words that repeat, for some units only, may name what failed.
        for_some = (
            column.kind == "text"
            and 0.1 < column.blank.mean() < 0.9
            and 3 * len(column.levels) <= np.count_nonzero(~column.blank)
            and not names.mentions(column.name, names.CLASSES | names.REMARKS)
        )
        if column.blank.any() and (of_failure or for_some or column.kind == "date"):
            return (
                f"{column.title} is blank in some rows, which may be the survivors. If so, add --event "
                f"{column.option} --blank censored. If every time is a failure, add --event none."
            )
        if column.has_at_most(30) and not names.is_named(column.name, names.CLASSES):
            causes = names.mentions(column.name, names.CAUSES)
            from_zero = column.is_whole and column.numbers.min() == 0 and column.numbers.max() <= 9
            of_leaving = names.mentions(column.name, names.CAUSES - {"cause", "causes", "mode", "condition"})
            worded = column.kind == "text" and any(map(SURVIVING.search, column.levels))
            coded = from_zero and (causes or (len(others) == 1 and len(column.levels) <= 5))
            if (
                worded
                or coded
                or (of_leaving and not names.mentions(column.name, names.FAILURE))
                or _level_at_stop(reading, column)
            ):
                return str(maybe_status([column], "may be a status"))
    return None


def _level_at_stop(reading: Reading, column: Column) -> bool:
    """Whether one of its values is that of just those rows which share the largest time."""
    if not reading.time or not len(reading.time.numbers):
        return False
    last = reading.time.values == reading.time.numbers.max()
    values = {column.cells[row] for row in np.flatnonzero(last).tolist()}
    few = len(column.levels) <= len(column.cells) / 3
    return (
        few and last.sum() > 2 and len(values) == 1 and column.cells.count(*values) == last.sum() < len(last)
    )


def blank_status(reading: Reading) -> str | None:
    """A status that is filled in for one kind of unit only. Dropping the blanks would drop the other kind."""
    column = reading.roles.get("event")
    if not column or reading.blank or not column.blank.any():
        return None
    failed = None if reading.failed is None else reading.failed[~column.blank]
    if (
        (failed.any() and not failed.all())
        if failed is not None
        else (len(column.levels) > 1 and column.may_be_status)
    ):
        return None
    surviving = names.means_surviving(column.name) if failed is None else not failed.any()
    meaning, who = ("failure", "failures") if surviving else ("censored", "survivors")
    return (
        f"{column.title} is blank in {_rows(reading, column.blank)}, and marks no {who} otherwise. If the "
        f"blanks are the {who}, add --blank {meaning}. If nothing is known of them, --blank missing says so."
    )


def survivors_without_times(reading: Reading) -> str | None:
    """The time is blank for survivors only. Dropping those rows would drop the censoring."""
    time, failed = reading.time or reading.roles.get("end"), reading.failed
    if not time or failed is None or "censored_times" in reading.given:
        return None
    blank, survived = time.blank & ~reading.status_missing, ~failed & ~reading.status_missing
    if (
        not blank.any()
        or failed[blank].any()
        or ((survived & ~blank).any() and survived.mean() ** blank.sum() > 1e-3)
    ):
        return None
    filled = [
        c for c in reading.unused if c.kind == time.kind and not c.is_label and not c.blank[blank].any()
    ]
    filled = [c for c in filled if c.blank.any() or names.names_survivors(c.name)]
    fix = (
        f"add --censored-times {filled[0].option}"
        if len(filled) == 1
        else "fill them in, or name their column with --censored-times"
    )
    return (
        f"{time.title} is blank in {_rows(reading, blank)}, and every one of those rows is censored. Without "
        f"the survivors the test would be wrong, so it needs the times at which they were last seen: {fix}. "
        "If they are missing by chance, --censored-times none says so."
    )


def _rows(reading: Reading, mask: Flags) -> str:
    return list_rows([reading.sheet.rows[row].number for row in np.flatnonzero(mask).tolist()])


def inverted_status(reading: Reading) -> str | None:
    """Many "failures" and no survivor share the largest time, as survivors do when a test is stopped."""
    time, failed, column = reading.time, reading.failed, reading.roles.get("event")
    if (
        not (time and column and len(time.numbers))
        or failed is None
        or failed.all()
        or "event_value" in reading.given
    ):
        return None
    last = time.values == time.numbers.max()
    other_ties = np.unique(time.values[~last], return_counts=True)[1].max(initial=1)
    if column.is_coded and failed[last].all() and last.sum() >= max(3, 2 * other_ties + 1, failed.sum() / 2):
        return (
            f"{last.sum()} rows share the largest time and would all be failures, but that is how survivors "
            f"look. Say which value of {column.title} ({column.shown}) marks a failure: --event "
            f"{column.option} --event-value V."
        )
    return None


def counts_or_weights(reading: Reading) -> str | None:
    """A row may stand for several units."""
    if "count" in reading.given or "count" in reading.roles or not (reading.time or "end" in reading.roles):
        return None
    others = [column for column in reading.unused if not (column.is_label or column.is_index)]
    for column in (column for column in others if column.kind == "number" and len(column.numbers)):
        x, name = column.numbers, column.name
        # A body's weight varies little.
        weighted = names.is_named(
            name, names.WEIGHTS, frozenset({"sampling", "sample", "survey", "case", "ip", "ps"})
        )
        weighted = (
            weighted
            and x.min() >= 0
            and (
                column.variation > 0.4
                or 0.5 < x.mean() < 2
                or (name.casefold() != "weight" and x.mean() < 10)
            )
        )
        if weighted and not column.is_whole:
            return (
                f"{column.title} may hold weights, and fractional weights are not covered. If it is only a "
                "covariate, --count none says so."
            )
        if not column.is_whole or np.all(x == 1):
            continue
        counted = names.is_named(
            name,
            names.OF_COUNTS - names.WEIGHTS - {"size", "state", "total", "no"},
            names.OF_COUNTS | names.FAILURES_COUNTED,
        )
        small = names.mentions(name, names.MAYBE_COUNT) and x.min() < 10
        if weighted or counted or small or (len(others) <= 2 and _tallies(column, reading)):
            return (
                f"{column.title} may count the units that share a row: add --count {column.option} if it "
                "does, or --count none."
            )
    return None


def _tallies(column: Column, reading: Reading) -> bool:
    """Failures come singly or in small numbers, and survivors in bulk."""
    x, failed, time = column.values, reading.failed, reading.time
    if (
        not time
        or column.numbers.min() < 1
        or column.blank.any()
        or names.mentions(column.name, names.CLASSES)
    ):
        return False
    if not evidence.tell_rows_apart(
        time, *(reading.roles[role] for role in ("event", "by") if role in reading.roles)
    ):
        return False
    mixed = failed is not None and failed.any() and not failed.all()
    in_bulk = (
        mixed
        and failed is not None
        and np.median(x[~failed]) >= 5 * np.median(x[failed])
        and np.median(x[failed]) < 20
    )
    return bool(in_bulk or (np.mean(x == 1) >= 0.5 and x.max() >= 5))


DOUBTS: tuple[Callable[[Reading], str | None], ...] = (
    left_or_interval_status,
    life_table,
    named_entry_or_interval,
    repeated_units,
    wrong_status,
    unnamed_entry,
    survivors_in_a_second_column,
    status_under_another_name,
    blank_status,
    survivors_without_times,
    inverted_status,
    counts_or_weights,
)


def raise_doubts(reading: Reading) -> None:
    for doubt in DOUBTS if reading.sheet.width > 1 else ():
        if finding := doubt(reading):
            raise GpustatError(finding)
    if reading.unsettled:
        raise reading.unsettled
