"""A data set's verdict in plain words. The words follow the size of the effect, and its evidence.

A result that an earlier version stored has fewer fields, so those that are newer are read with `get`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gpustat.fields import AnyRow

# Between these Weibull shapes, doubling a unit's age changes its failure rate by under 15%.
SLIGHT_SHAPES = 0.8, 1.2
DIRECTION_NAMES = {"ageing": "wear-out", "improving": "early failures"}
DIRECTION_OF_VERDICT = {"evidence of ageing": "ageing", "evidence of improving with age": "improving"}


class Conclusion(NamedTuple):
    """What to make of one group's tests."""

    headline: str  # a few words, for a manager
    verdict: str  # the test's own
    advice: str


class Message(NamedTuple):
    """A headline, and the advice that goes with it."""

    headline: str
    advice: str


FIRM_TURNS = {
    "hump": Message(
        "The failure rate rises, then falls",
        "With such a hump, the oldest units are not the most likely to fail, so age alone is no reason to "
        "act.",
    ),
    "bathtub": Message(
        "The failure rate falls, then rises",
        "With such a bathtub, look for one cause among the young units and another among the old.",
    ),
}
HINTED_TURNS = {"hump": "rise and then fall (a hump)", "bathtub": "fall and then rise (a bathtub)"}
DOUBTS = {
    "survivors": Message(
        "Some of the failures may be survivors", "Do not act on this until you have checked them."
    ),
    "rows": Message(
        "One or two rows decide the answer", "Do not act on this until you have checked the data."
    ),
    "groups": Message("Unlike groups are mixed, which hides wear-out", "Go by each group's own result."),
    "pooling": Message(
        "Unlike groups are mixed, which makes the failure rate seem to fall", "Go by each group's own result."
    ),
    "modes": Message(
        "One mode of failure is wear-out", "The failure modes differ, so go by each mode's own result."
    ),
    "trend": Message("The times have a trend, so the test may not apply", "Do not act on this alone."),
}
REPAIRS = {
    "ageing": "The longer a repair has lasted, the sooner it is likely to end.",
    "improving": "The longer a repair has lasted, the longer it is likely to go on.",
    None: "",
}


def plain(value: float, digits: int) -> str:
    """A number to so many significant digits, with no exponent for any everyday size."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e12 else f"{rounded:.{digits}g}"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def deciding_rows(rows: Sequence[AnyRow]) -> Sequence[AnyRow]:
    """The rows of one group that its conclusion rests on: the combined row, or else all of them."""
    return rows[-1:] if rows[-1]["test"] == "combined" else rows


def direction_of(row: AnyRow) -> str | None:
    """The direction that a row shows: "ageing", "improving" or None."""
    direction: str | None = row.get("direction", DIRECTION_OF_VERDICT.get(row["verdict"]))
    return direction


def conclude(rows: Sequence[AnyRow], assumptions: AnyRow, on_a_page: bool = False) -> Conclusion:
    """The conclusion from one group's rows. A page is for a manager, so there it names no option."""
    deciding = deciding_rows(rows)
    if len(deciding) > 1:
        verdict, message = _verdict_of_several(deciding), _message_of_several(deciding, on_a_page)
    else:
        figure = "the figure" if on_a_page else "--plot"
        verdict, message = _verdict_of_one(rows[-1]), _message_of_one(rows[-1], assumptions, figure)
    if any(row.get("opposite_pvalue") is not None for row in deciding):
        verdict += " Each direction is tested at that level."

    turn = rows[-1].get("hazard_shape")
    if assumptions.get("doubt") == "repairs":
        message = _message_for_repairs(deciding)
    elif assumptions.get("doubt"):
        message = DOUBTS[assumptions["doubt"]]
    elif turn and assumptions.get("turn_is_firm"):
        message = FIRM_TURNS[turn]
    elif turn:
        message = _with_hint_of_a_turn(message, shared_direction(deciding), turn)
    return Conclusion(message.headline, verdict, message.advice)


def premise_of(row: AnyRow, assumptions: AnyRow) -> str:
    """What was taken as a life, and how many failed. A result that version 0.3 stored has only the counts."""
    return str(assumptions.get("premise", f"Based on {row['n']:,} units, of which {row['events']:,} failed."))


def _level(row: AnyRow) -> str:
    return f"at the {100 * row['alpha']:g}% level"


def _verdict_of_one(row: AnyRow) -> str:
    direction = direction_of(row)
    if direction and not row["reject"]:  # the other tail found it
        found = "ageing" if direction == "ageing" else "improving with age"
        return f"Exponentiality is rejected {_level(row)}, by the opposite p-value: evidence of {found}."
    return f"Exponentiality is {'' if row['reject'] else 'not '}rejected {_level(row)}: {row['verdict']}."


def _count_rejections(rows: Sequence[AnyRow]) -> int:
    """How many tests reject exponentiality, in either direction."""
    return sum(bool(row["reject"] or direction_of(row)) for row in rows)


def _verdict_of_several(rows: Sequence[AnyRow]) -> str:
    return f"{_count_rejections(rows)} of {len(rows)} tests reject exponentiality {_level(rows[0])}."


def shared_direction(rows: Sequence[AnyRow]) -> str | None:
    """The direction that these tests find, if all of those that name one agree."""
    directions = set(map(direction_of, rows)) - {None}
    return directions.pop() if len(directions) == 1 else None


def _message_of_several(rows: Sequence[AnyRow], on_a_page: bool) -> Message:
    if direction := shared_direction(rows):
        count = sum(direction_of(row) == direction for row in rows)
        headline = f"{count} of {len(rows)} tests find {DIRECTION_NAMES[direction]}"
    else:
        headline = f"{_count_rejections(rows)} of {len(rows)} tests reject a constant failure rate"
    combine = "have them combined into one" if on_a_page else "add --combined"
    advice = f"Go by one chosen beforehand, or {combine}. Failing to reject does not prove exponentiality."
    return Message(headline, advice)


def _with_hint_of_a_turn(message: Message, direction: str | None, turn: str) -> Message:
    """The tests' message, with a hump or a bathtub that chance could have made."""
    hint = (
        f"The failure rate may {HINTED_TURNS[turn]}. That is only a hint, as about 3% of samples with a "
        "constant rate seem to turn too."
    )
    if (direction, turn) == ("ageing", "hump"):  # the one case in which the usual advice could do harm
        return Message(
            "The failure rate rises, and may then fall",
            f"{hint} But look at the oldest units before you replace any by age.",
        )
    return message._replace(advice=f"{message.advice} {hint}")


def _message_for_repairs(rows: Sequence[AnyRow]) -> Message:
    advice = f"They do not tell how long the units last. {REPAIRS[shared_direction(rows)]}"
    return Message("These look like times to repair, not lifetimes", advice.strip())


def _message_of_one(row: AnyRow, assumptions: AnyRow, figure: str) -> Message:
    """The message of a single test, or of the combined one. `figure` is where to see the failure rate."""
    # One shape says little of the size of the effect if the Weibull distribution does not fit.
    shape = None if assumptions.get("weibull_misfits") else row.get("weibull_shape")
    if direction := direction_of(row):
        return _message_for_a_direction(direction, shape)
    if row["reject"]:
        return Message("The failure rate is not constant", f"See {figure} for how it changes.")
    return _message_without_evidence(row, shape, figure)


def _on_doubling(shape: float) -> str:
    factor = 2 ** (shape - 1)
    if factor >= 2:
        return f"Doubling a unit's age multiplies its failure rate by about {plain(factor, 2)}."
    change = plain(abs(100 * (factor - 1)), 2 if abs(factor - 1) > 0.1 else 1)
    return f"Doubling a unit's age {'raises' if shape > 1 else 'lowers'} its failure rate by about {change}%."


def _message_for_a_direction(direction: str, shape: float | None) -> Message:
    if shape and SLIGHT_SHAPES[0] < shape < SLIGHT_SHAPES[1]:
        return Message(
            f"The failure rate {'rises' if direction == 'ageing' else 'falls'} only slightly with age",
            f"{_on_doubling(shape)} That alone is no reason to act.",
        )
    size = f" {_on_doubling(shape)}" if shape else ""
    if direction == "ageing":
        return Message(
            "The units wear out", f"Units fail more as they age, so replacing them in time may pay.{size}"
        )
    return Message(
        "The units have early failures",
        "Young units fail more than old ones, so replacing by age would add failures. Look for weak batches "
        f"or faulty installation, or try a burn-in.{size}",
    )


def _message_without_evidence(row: AnyRow, shape: float | None, figure: str) -> Message:
    low, high = row.get("weibull_shape_low") or 0.0, row.get("weibull_shape_high") or float("inf")
    if shape and SLIGHT_SHAPES[0] < low and high < SLIGHT_SHAPES[1]:
        return Message(
            "The failure rate is constant, or nearly so",
            "Failures come at random, so replacing units by age would gain little.",
        )
    sought = {"no evidence of ageing": "ageing", "no evidence of improving with age": "improving"}.get(
        row["verdict"]
    )
    headline = f"No sign of {DIRECTION_NAMES[sought] if sought else 'a changing failure rate'}"
    if high < 1 or low > 1:
        leaning = DIRECTION_NAMES["improving" if high < 1 else "ageing"]
        return Message(headline, f"The Weibull shape points to {leaning}, but the test does not confirm it.")

    if shape is None and row.get("weibull_shape"):
        advice = f"That does not prove a constant failure rate; {figure} shows how it changes."
    elif shape and sought == "ageing" and high < SLIGHT_SHAPES[1]:
        advice = "Any wear-out is slight, so replacing units by age would gain little."
    else:
        advice = "That does not prove a constant failure rate: the sample may be too small to tell."
    opposite = row.get("opposite_pvalue")
    if opposite is not None and opposite > row["alpha"]:
        other = DIRECTION_NAMES["improving" if sought == "ageing" else "ageing"]
        advice = f"Nor is there any sign of {other}, so the failures may be random. {advice}"
    return Message(headline, advice)
