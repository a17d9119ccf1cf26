"""The Weibull probability plot: the share that has failed, on axes where a Weibull distribution is a line."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpustat.arrays import Floats
from gpustat.fields import AnyRow
from gpustat.output.figures import Pen

if TYPE_CHECKING:
    from gpustat.lifetimes.units import Units

MOST_POINTS = 400  # more would overlap, and would make a page heavy
MOST_CENSORING_MARKS = 300
PERCENT_TICKS = (*(10.0**power for power in range(-10, 0)), 1, 3, 10, 30, 63.2, 90, 99, 99.99)
MOST_TICKS = 9


def plotting_positions(units: Units, row: AnyRow) -> tuple[Floats, Floats]:
    """The ages at which units failed, and the cumulative hazard at which each is plotted.

    This is the Kaplan-Meier product with 0.7 added to each number at risk, so it allows for censored units
    and entries, and never reaches 100%. For a complete sample it gives the median ranks (i - 0.3)/(n + 0.4).
    """
    ages, shares = units.hazards()
    failures = np.unique(units.failure_times, return_counts=True)[1]
    at_risk = failures / shares
    survival = np.cumprod(1 - failures / (at_risk + 0.7)) * (at_risk[0] + 0.7) / (at_risk[0] + 0.4)
    hazards = -np.log(np.maximum(survival, 1e-300))
    if row.get("weibull_scale"):
        # No unit was watched before the first entry, so the fit supplies the hazard up to there.
        hazards += (units.entry.min() / row["weibull_scale"]) ** row["weibull_shape"]
    return ages[ages > 0], hazards[ages > 0]


def draw_failures(name: str, units: Units, row: AnyRow, pen: Pen) -> Any:
    """Plots the failures as points, and returns Matplotlib's line of them."""
    ages, hazards = plotting_positions(units, row)
    if len(ages) > MOST_POINTS:
        # The early failures lie far apart on this scale, so they are thinned least.
        kept = np.unique(np.geomspace(1, len(ages), MOST_POINTS).round().astype(int)) - 1
        ages, hazards = ages[kept], hazards[kept]
    return pen.curve(name, ages, np.log(hazards), linestyle="", markersize=3.5)


def draw_censored(units: Units, pen: Pen) -> None:
    """Marks the ages of the censored units along the bottom."""
    ages = np.unique(units.exit[~units.failed & (units.exit > 0)])
    if 0 < len(ages) <= MOST_CENSORING_MARKS:
        along_the_bottom = pen.axes.get_xaxis_transform()
        heights = np.full(len(ages), 0.025)
        pen.axes.plot(ages, heights, "|", color="#556", transform=along_the_bottom, label="censored")


def weibull_line(ages: Floats, shape: float, scale: float) -> tuple[Floats, Floats]:
    """The two ends of a Weibull distribution's line, over the range of these ages."""
    ends = np.array([ages.min(), ages.max()])
    return ends, shape * (np.log(ends) - math.log(scale))


def label_percentages(pen: Pen, heights: Floats) -> None:
    """Fits the vertical axis to these heights, and labels it with the percentage that has failed."""
    margin = 0.3 + 0.06 * np.ptp(heights)
    low, high = heights.min() - margin, heights.max() + margin
    ticks = {math.log(-math.log1p(-percent / 100)): f"{percent:g}%" for percent in PERCENT_TICKS}
    places = [place for place in ticks if low <= place <= high]
    if len(places) > MOST_TICKS:
        places = [place for place in places if ticks[place] not in ("3%", "30%", "90%", "99.99%")]
    pen.axes.set_yticks(places, [ticks[place] for place in places])
    pen.axes.set(ylim=(low, high), ylabel="share failed")
