"""A data set's verdict and estimates in plain words. The words follow the size of the effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gpustat.fields import AnyRow

# Between these Weibull shapes, doubling a unit's age changes its failure rate by under 15%.
SLIGHT_SHAPES = 0.8, 1.2
FIGURES = {
    "weibull_shape": "Weibull shape",
    "weibull_scale": "Weibull scale",
    "weibull_mean": "Weibull mean life",
    "b10": "B10 life",
    "mean_life": "Mean life",
}
MEANINGS = {
    "weibull_shape": "Above 1 is wear-out, below 1 early failure.",
    "weibull_scale": "By this age 63% have failed.",
    "weibull_mean": "",
    "b10": "By this age a tenth have failed.",
}
RECORDED = {
    "up": "the times as rounded up to steps of {:g}",
    "down": "the times as rounded down to steps of {:g}",
    "nearest": "the times as rounded to the nearest {:g}",
    "inspection": "the failures as found by inspections {:g} apart",
}


class Conclusion(NamedTuple):
    headline: str  # a few words, for a manager
    verdict: str  # the test's own
    advice: str


class Figure(NamedTuple):
    key: str
    name: str
    value: str
    interval: str
    remark: str
    is_extrapolated: bool


BY_TURN = {
    "hump": (
        "The failure rate rises, then falls",
        "With such a hump, the oldest units are not the most likely to "
        "fail, so age alone is no reason to act.",
    ),
    "bathtub": (
        "The failure rate falls, then rises",
        "With such a bathtub, look for one cause among the young units and another among the old.",
    ),
}
BY_DOUBT = {
    "survivors": (
        "Some of the failures may be survivors",
        "Do not act on this until you have checked them.",
    ),
    "rows": (
        "One or two rows decide the answer",
        "Do not act on this until you have checked the data.",
    ),
    "groups": (
        "Unlike groups are mixed, which hides wear-out",
        "Go by each group's own result.",
    ),
    "modes": (
        "One mode of failure is wear-out",
        "The failure modes differ, so go by each mode's own result.",
    ),
    "trend": (
        "The times have a trend, so the test may not apply",
        "Do not act on this alone.",
    ),
}


def plain(value: float, digits: int) -> str:
    """Without an exponent, for any everyday size."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e12 else f"{rounded:.{digits}g}"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def conclude(rows: Sequence[AnyRow], assumptions: AnyRow, figure: str = "--plot") -> Conclusion:
    """Of one group's rows. `figure` is where the reader can see the failure rate.

    A result that an earlier version stored has no assumptions, and fewer fields.
    """
    last, level = rows[-1], f"at the {100 * rows[-1]['alpha']:g}% level"
    if last["test"] != "combined" and len(rows) > 1:
        count = f"{sum(row['reject'] for row in rows)} of {len(rows)} tests reject"
        verdict = f"{count} exponentiality {level}."
        words = (
            f"{count} a constant failure rate",
            "Go by one chosen beforehand, or add --combined. Failing to reject does not prove "
            "exponentiality.",
        )
    else:
        verdict = f"Exponentiality is {'' if last['reject'] else 'not '}rejected {level}: {last['verdict']}."
        # One shape says little of the size of the effect if the Weibull distribution does not fit.
        shape = None if assumptions.get("weibull_misfits") else last.get("weibull_shape")
        explain = _after_rejecting if last["reject"] else _after_not_rejecting
        words = explain(last, shape, figure)

    if assumptions.get("doubt"):
        words = BY_DOUBT[assumptions["doubt"]]
    elif last.get("hazard_shape"):
        words = BY_TURN[last["hazard_shape"]]
    return Conclusion(words[0], verdict, words[1])


def premise_of(row: AnyRow, assumptions: AnyRow) -> str:
    """A result that version 0.3 stored has only the counts."""
    return str(assumptions.get("premise", f"Based on {row['n']:,} units, of which {row['events']:,} failed."))


def _on_doubling(shape: float) -> str:
    factor = 2 ** (shape - 1)
    if factor >= 2:
        return f"doubling a unit's age multiplies its failure rate by about {plain(factor, 2)}"
    change = plain(abs(100 * (factor - 1)), 2 if abs(factor - 1) > 0.1 else 1)
    return f"doubling a unit's age {'raises' if shape > 1 else 'lowers'} its failure rate by about {change}%"


def _after_rejecting(row: AnyRow, shape: float | None, figure: str) -> tuple[str, str]:
    if row["verdict"] == "evidence against exponentiality":
        return (
            "The failure rate is not constant",
            f"See {figure} for how it changes.",
        )
    if shape and SLIGHT_SHAPES[0] < shape < SLIGHT_SHAPES[1]:
        return (
            "The failure rate changes only slightly with age",
            f"{sentence(_on_doubling(shape))}. That alone is no reason to act.",
        )
    size = f" {sentence(_on_doubling(shape))}." if shape else ""
    if row["verdict"] == "evidence of ageing":
        return "The units wear out", f"Units fail more as they age, so replacing them in time may pay.{size}"
    return (
        "Failures come early",
        f"Look to burn-in or weak batches, not replacing.{size}",
    )


def _after_not_rejecting(row: AnyRow, shape: float | None, figure: str) -> tuple[str, str]:
    low, high = row.get("weibull_shape_low") or 0.0, row.get("weibull_shape_high") or float("inf")
    sought = {"no evidence of ageing": "wear-out", "no evidence of improving with age": "early failures"}
    headline = f"No sign of {sought.get(row['verdict'], 'a changing failure rate')}"
    if shape and SLIGHT_SHAPES[0] < low and high < SLIGHT_SHAPES[1]:
        return (
            "The failure rate is constant, or nearly so",
            "Replacing units by age would gain little.",
        )
    if sought.get(row["verdict"]) == "wear-out" and high < 1:
        return headline, "The shape points to early failures: --alternative improving tests for them."
    if sought.get(row["verdict"]) == "early failures" and low > 1:
        return headline, "The shape points to wear-out: --alternative ageing tests for it."
    if shape is None and row.get("weibull_shape"):
        return headline, f"That does not prove a constant failure rate; {figure} shows how it changes."
    if shape and sought.get(row["verdict"]) == "wear-out" and high < SLIGHT_SHAPES[1]:
        return headline, "Any wear-out is slight, so replacing units by age would gain little."
    return headline, "That does not prove a constant failure rate: the sample may be too small to tell."


def figures_of(rows: Sequence[AnyRow], assumptions: AnyRow) -> list[Figure]:
    row, found = rows[0], []
    for key, name in FIGURES.items():
        if row.get(key) is None:
            continue
        digits = 3 if key == "weibull_shape" else 4
        value, low, high = (plain(row[key + end], digits) for end in ("", "_low", "_high"))
        remark, beyond = MEANINGS.get(key, ""), ""
        if key == "mean_life" and _is_far_from_constant(rows[-1]):
            remark = "The data speaks against that, so do not plan with it."
        elif key != "weibull_shape":
            beyond = _beyond_the_data(row[key], assumptions)
        found.append(Figure(key, name, value, f"{low} to {high}", f"{remark} {beyond}".strip(), bool(beyond)))
    return found


def _is_far_from_constant(row: AnyRow) -> bool:
    is_slight = SLIGHT_SHAPES[0] < (row.get("weibull_shape") or 0) < SLIGHT_SHAPES[1]
    return bool(row.get("hazard_shape") or (row["reject"] and not is_slight))


def _beyond_the_data(age: float, assumptions: AnyRow) -> str:
    least, largest = assumptions.get("least_age", 0), assumptions.get("largest_age", float("inf"))
    if age > largest:
        how_far = "far beyond" if age > 1.5 * largest else "beyond"
        return f"This is extrapolated {how_far} the data: no unit passed {plain(largest, 4)}."
    if age < least:
        return f"This is extrapolated beyond the data: no unit was watched before {plain(least, 4)}."
    return ""


def fit_basis(row: AnyRow, assumptions: AnyRow) -> str:
    """Why other software may give other figures."""
    if row.get("weibull_shape") is None or not assumptions.get("weibull_rounding"):
        return ""
    recorded = RECORDED[assumptions["weibull_rounding"]].format(assumptions["weibull_step"])
    return f"The Weibull figures take {recorded}. A fit that takes them as exact (--rounding none) differs."


def fit_caution(row: AnyRow, assumptions: AnyRow) -> str:
    if row.get("weibull_shape") is None:
        return (
            "Weibull shape: none can be fitted, as the times are too alike. It may be too large: over 1,000."
        )
    if row.get("hazard_shape"):
        cause = "the failure rate turns"
    elif assumptions.get("doubt") in ("groups", "modes"):
        cause = f"unlike {assumptions['doubt']} are pooled"
    elif assumptions.get("weibull_misfits"):
        cause = "it misses the failure rate at some ages"
    else:
        return ""
    return f"The Weibull distribution does not suit this data, as {cause}. Its figures are only rough."


def confidence(row: AnyRow) -> str:
    return f"{100 * (1 - row['alpha']):.6g}% interval"
