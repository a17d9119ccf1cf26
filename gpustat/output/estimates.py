"""A data set's estimates in plain words: the Weibull fit and the mean life, with their cautions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gpustat.fields import AnyRow
from gpustat.output.conclusion import SLIGHT_SHAPES, deciding_rows, direction_of, plain

NAMES = {
    "weibull_shape": "Weibull shape",
    "weibull_scale": "Weibull scale",
    "weibull_mean": "Weibull mean life",
    "b10": "B10 life",
    "mean_life": "Mean life",
}
MEANINGS = {
    "weibull_shape": "Above 1 is wear-out, below 1 early failure.",
    "weibull_scale": "By this age 63% have failed.",
    "b10": "By this age a tenth have failed.",
}
NAMES_FOR_REPAIRS = NAMES | {"weibull_mean": "Weibull mean time", "b10": "B10 time", "mean_life": "Mean time"}
MEANINGS_FOR_REPAIRS = {
    "weibull_scale": "By this time 63% of repairs have ended.",
    "b10": "By this time a tenth of repairs have ended.",
}
RECORDED = {
    "up": "the times as rounded up to steps of {:g}",
    "down": "the times as rounded down to steps of {:g}",
    "nearest": "the times as rounded to the nearest {:g}",
    "inspection": "the failures as found by inspections {:g} apart",
}


class Figure(NamedTuple):
    """One estimate, as text."""

    key: str  # its field in the rows
    name: str
    value: str
    interval: str
    remark: str
    is_extrapolated: bool


def figures_of(rows: Sequence[AnyRow], assumptions: AnyRow) -> list[Figure]:
    """The estimates in one group's rows."""
    row, found = rows[0], []
    are_repairs = assumptions.get("doubt") == "repairs"
    meanings = MEANINGS_FOR_REPAIRS if are_repairs else MEANINGS
    for key, name in (NAMES_FOR_REPAIRS if are_repairs else NAMES).items():
        if row.get(key) is None:
            continue
        digits = 3 if key == "weibull_shape" else 4
        value, low, high = (plain(row[key + end], digits) for end in ("", "_low", "_high"))
        remark, beyond = meanings.get(key, ""), ""
        if key == "mean_life" and _is_far_from_constant(rows, assumptions):
            remark = "The data speaks against that, so do not plan with it."
        elif key != "weibull_shape":
            beyond = _beyond_the_data(row[key], assumptions)
        found.append(Figure(key, name, value, f"{low} to {high}", f"{remark} {beyond}".strip(), bool(beyond)))
    return found


def _is_far_from_constant(rows: Sequence[AnyRow], assumptions: AnyRow) -> bool:
    is_slight = SLIGHT_SHAPES[0] < (rows[0].get("weibull_shape") or 0) < SLIGHT_SHAPES[1]
    is_rejected = any(row["reject"] or direction_of(row) for row in deciding_rows(rows))
    return bool(assumptions.get("turn_is_firm") or (is_rejected and not is_slight))


def _beyond_the_data(age: float, assumptions: AnyRow) -> str:
    least, largest = assumptions.get("least_age", 0), assumptions.get("largest_age", float("inf"))
    if age > largest:
        how_far = "far beyond" if age > 1.5 * largest else "beyond"
        return f"This is extrapolated {how_far} the data: no unit passed {plain(largest, 4)}."
    if age < least:
        return f"This is extrapolated beyond the data: no unit was watched before {plain(least, 4)}."
    return ""


def fit_basis(row: AnyRow, assumptions: AnyRow, on_a_page: bool = False) -> str:
    """A sentence on how the fit took the rounding, which is why other software may give other figures."""
    if row.get("weibull_shape") is None or not assumptions.get("weibull_rounding"):
        return ""
    recorded = RECORDED[assumptions["weibull_rounding"]].format(assumptions["weibull_step"])
    option = "" if on_a_page else " (--rounding none)"
    return f"The Weibull figures take {recorded}. A fit that takes them as exact{option} differs."


def fit_caution(row: AnyRow, assumptions: AnyRow) -> str:
    """A sentence on why the Weibull figures are rough or missing. It is empty if they are sound."""
    if row.get("weibull_shape") is None:
        return (
            "Weibull shape: none can be fitted, as the times are too alike. It may be too large: over 1,000."
        )
    if assumptions.get("turn_is_firm"):
        cause = "the failure rate turns"
    elif assumptions.get("doubt") in ("groups", "pooling"):
        cause = "unlike groups are pooled"
    elif assumptions.get("doubt") == "modes":
        cause = "unlike modes are pooled"
    elif assumptions.get("weibull_misfits"):
        cause = "it misses the failure rate at some ages"
    elif row.get("hazard_shape"):
        return "If the failure rate does turn, the Weibull figures are only rough."
    else:
        return ""
    return f"The Weibull distribution does not suit this data, as {cause}. Its figures are only rough."


def confidence(row: AnyRow) -> str:
    return f"{100 * (1 - row['alpha']):.6g}% interval"
