"""Figures of a data set, and of each test's null distribution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.fields import AnyRow
from gpustat.output import weibull_plot
from gpustat.output.conclusion import plain
from gpustat.output.estimates import confidence
from gpustat.output.figures import COLOURS, Panel, Pen
from gpustat.output.table import label
from gpustat.output.words import spoken

if TYPE_CHECKING:
    from gpustat.lifetimes.units import Units

WIDEST_LINEAR_RATIO = 30  # values that differ by more go on a logarithmic axis
MOST_STEPS = 2000  # of a survival curve; more would not show, and would make a page heavy


class Ages(NamedTuple):
    """The name and the unit of a data set's times, for the labels of its axes."""

    name: str | None
    unit: str | None

    @property
    def label(self) -> str:
        return f"age ({self.unit})" if self.unit else self.name or "time"

    @property
    def rate_label(self) -> str:
        return f"failures per {self.unit.removesuffix('s')}" if self.unit else "failure rate"


class Shown(NamedTuple):
    """What the figures show of one group, or of the whole data set."""

    group: str | None
    units: Units
    tested: Units  # with rounded times spread over their steps
    row: AnyRow
    ages: Ages

    def titled(self, title: str) -> str:
        return title if self.group is None else f"{self.group}: {title}"


def data_panels(shown: Shown) -> list[Panel]:
    panels = [
        Panel(shown.titled("Survival"), partial(_survival, shown)),
        Panel(shown.titled("Failure rate by age"), partial(_failure_rate, shown), main=False),
    ]
    # Groups have small panels, in which a legend would cover the curves.
    return [panel._replace(has_legend_below=shown.group is not None) for panel in panels]


def weibull_panel(groups: Sequence[Shown]) -> Panel:
    """The Weibull probability plot of one group, or of several together."""
    if len(groups) > 1:
        return Panel("Weibull plot, by group", partial(_weibull_by_group, groups), False, True)
    [shown] = groups
    return Panel(shown.titled("Weibull probability plot"), partial(_weibull, shown), False, True)


def panels_of_tests(shown: Shown, nulls: Sequence[tuple[AnyRow, Floats]]) -> list[Panel]:
    panels = [
        Panel(shown.titled("Total time on test"), partial(_total_time_on_test, shown.tested), main=False)
    ]
    for row, null in nulls:
        if len(null):
            title = shown.titled(f"{spoken(label(row, 'test'))}, p = {row['pvalue']:.2g}")
            panels.append(Panel(title, partial(_null_distribution, row, null), main=False))
    return panels


def comparison_panels(groups: Sequence[Shown]) -> list[Panel]:
    if len(groups) < 2:
        return []
    return [
        Panel("Survival, by group", partial(_survival_by_group, groups), main=False, has_legend_below=True),
        Panel(
            "Failure rate, by group",
            partial(_failure_rate_by_group, groups),
            main=False,
            has_legend_below=True,
        ),
    ]


def _age_axis(pen: Pen, ages: Ages, logarithmic: bool = False) -> None:
    """Labels the axis of age, with few enough ticks that their labels stay apart."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    axis = pen.axes.xaxis
    pen.axes.set_xlabel(pen.text(ages.label[:60]))
    if logarithmic:
        pen.axes.set_xscale("log")
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_locator(
        LogLocator(numticks=5) if logarithmic else MaxNLocator(4, steps=[1, 2, 2.5, 5, 10])
    )
    axis.set_major_formatter(FuncFormatter(_tick))
    pen.axes.grid(alpha=0.25)


def _tick(value: float, _: object) -> str:
    return f"{value:,.7g}" if abs(value) < 1e7 else f"{value:.3g}"


def _kaplan_meier(name: str, units: Units, pen: Pen, **style: Any) -> float:
    """Draws the Kaplan-Meier curve, and returns the survival at its end."""
    ages, hazards = units.hazards()
    survival = np.append(1, np.cumprod(1 - hazards))
    x, y = np.concatenate([[units.entry.min()], ages, [units.exit[-1]]]), np.append(survival, survival[-1])
    kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), MOST_STEPS)).round().astype(int))
    line = pen.curve(name, x[kept], y[kept], drawstyle="steps-post", linewidth=1.5, **style)
    marks = np.unique(units.exit[~units.failed])
    if 0 < len(marks) <= 300:
        label = "censored" if name == "Kaplan–Meier" and not pen.prefix else None
        pen.axes.plot(
            marks, survival[np.searchsorted(ages, marks, "right")], "|", color=line.get_color(), label=label
        )
    return float(survival[-1])


def _survival_axis(pen: Pen, start: float, least: float) -> None:
    pen.axes.set_ylabel(f"survival, given age {start:.4g}" if start else "survival")
    if least < 0.7:
        pen.axes.set_ylim(0, 1.03)
    else:
        pen.axes.ticklabel_format(axis="y", useOffset=False)


def _weibull_hazard(row: AnyRow, ages: Floats) -> Floats | None:
    """The fitted Weibull distribution's cumulative hazard at these ages, if there is a fit."""
    if row.get("weibull_scale") is None:
        return None
    with np.errstate(all="ignore"):
        return np.asarray((ages / row["weibull_scale"]) ** row["weibull_shape"])


def _survival(shown: Shown, pen: Pen) -> None:
    """Draws the survival curve and both fits.

    Under delayed entry, they are of survival beyond the earliest entry.
    """
    units, mean = shown.units, shown.row["mean_life"]
    start = units.entry.min()
    least = _kaplan_meier("Kaplan–Meier", units, pen, marker="")
    grid = start + (units.exit[-1] - start) * np.linspace(0, 1, 200) ** 2
    pen.curve(
        f"exponential, mean {plain(mean, 4)}", grid, np.exp((start - grid) / mean), linestyle="--", marker=""
    )
    if (hazard := _weibull_hazard(shown.row, grid)) is not None:
        name = f"Weibull, shape {plain(shown.row['weibull_shape'], 3)}"
        pen.curve(name, grid, np.exp(hazard[0] - hazard), linestyle="-.", marker="")
    _survival_axis(pen, start, least)
    _age_axis(pen, shown.ages)


def _banded_rate(name: str, shown: Shown, pen: Pen, **style: Any) -> tuple[Floats, Floats]:
    """Draws the failure rate in bands of age. Returns the rates and their upper limits."""
    from gpustat.lifetimes.bands import Bands

    bands = Bands.of(shown.tested, least=2 if shown.tested.failures < 9 else 3)  # one would show no change
    seen = bands.exposure > 0
    rate, low, high = (np.where(seen, x, np.nan) for x in bands.rates(shown.row["alpha"]))
    pen.curve(name, np.repeat(bands.edges, 2)[1:-1], *(np.repeat(x, 2) for x in (rate, low, high)), **style)
    return rate[seen], high[seen]


def _rate_axis(pen: Pen, ages: Ages, rates: Floats, highs: Floats) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    pen.axes.set_ylabel(pen.text(ages.rate_label))
    if rates.max() > WIDEST_LINEAR_RATIO * rates.min():
        pen.axes.set(yscale="log", ylim=(rates.min() / 4, highs.max() * 8))
        pen.axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        pen.axes.set_ylim(0, 1.4 * highs.max())  # with room for the legend
    pen.axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))


def _failure_rate(shown: Shown, pen: Pen) -> None:
    units, row = shown.tested, shown.row
    rates, highs = _banded_rate(f"observed, with {confidence(row)}", shown, pen, marker="", linewidth=1.5)
    grid = np.linspace(units.entry.min(), units.exit[-1], 201)
    pen.curve("constant", grid[[0, -1]], [1 / row["mean_life"]] * 2, linestyle="--", marker="")
    if (hazard := _weibull_hazard(row, grid[1:])) is not None:
        pen.curve("Weibull", grid[1:], hazard * (row["weibull_shape"] / grid[1:]), linestyle="-.", marker="")
    _rate_axis(pen, shown.ages, rates, highs)
    _age_axis(pen, shown.ages)


def _weibull(shown: Shown, pen: Pen) -> None:
    row = shown.row
    ages, heights = weibull_plot.draw_failures("failures", shown.tested, row, pen).get_data()
    exponential = weibull_plot.weibull_line(ages, 1.0, row["mean_life"])
    pen.curve("constant rate", *exponential, linestyle="--", marker="")
    if row.get("weibull_scale"):
        fit = weibull_plot.weibull_line(ages, row["weibull_shape"], row["weibull_scale"])
        pen.curve(f"Weibull, shape {plain(row['weibull_shape'], 3)}", *fit, linestyle="-.", marker="")
    weibull_plot.draw_censored(shown.units, pen)
    weibull_plot.label_percentages(pen, heights)
    _logarithmic_age_axis(pen, shown.ages)


def _weibull_by_group(groups: Sequence[Shown], pen: Pen) -> None:
    all_heights = []
    for shown in groups:
        points = weibull_plot.draw_failures(str(shown.group)[:30], shown.tested, shown.row, pen)
        ages, heights = points.get_data()
        all_heights.append(heights)
        if shown.row.get("weibull_scale"):
            fit = weibull_plot.weibull_line(ages, shown.row["weibull_shape"], shown.row["weibull_scale"])
            pen.axes.plot(*fit, color=points.get_color(), linewidth=1)
    weibull_plot.label_percentages(pen, np.concatenate(all_heights))
    _logarithmic_age_axis(pen, groups[0].ages)


def _logarithmic_age_axis(pen: Pen, ages: Ages) -> None:
    """A logarithmic axis of age, with ticks between the powers of ten if it spans few of them."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    _age_axis(pen, ages, logarithmic=True)
    youngest, oldest = pen.axes.get_xlim()
    if oldest < 5 * youngest:
        pen.axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif oldest < 100 * youngest:
        pen.axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _shared_age_axis(groups: Sequence[Shown], pen: Pen) -> None:
    ends = [shown.units.exit[-1] for shown in groups]
    logarithmic = max(ends) > WIDEST_LINEAR_RATIO * min(ends)
    _age_axis(pen, groups[0].ages, logarithmic)
    if logarithmic:  # either way with room on the right, for the legend
        firsts = [shown.units.exit[shown.units.exit > 0][0] for shown in groups]
        pen.axes.set_xlim(min(firsts) / 2, max(ends) * (max(ends) / min(firsts)) ** 0.3)
    else:
        pen.axes.set_xlim(0, 1.3 * max(ends))


def _survival_by_group(groups: Sequence[Shown], pen: Pen) -> None:
    least = min(_kaplan_meier(str(shown.group)[:30], shown.units, pen, marker="") for shown in groups)
    _survival_axis(pen, min(shown.units.entry.min() for shown in groups), least)
    _shared_age_axis(groups, pen)


def _failure_rate_by_group(groups: Sequence[Shown], pen: Pen) -> None:
    rates, highs = zip(
        *(_banded_rate(str(shown.group)[:30], shown, pen, marker="") for shown in groups), strict=True
    )
    _rate_axis(pen, groups[0].ages, np.concatenate(rates), np.concatenate(highs))
    _shared_age_axis(groups, pen)


def _total_time_on_test(units: Units, pen: Pen) -> None:
    total = units.time_on_test
    pen.curve(
        "data (above: ageing)", np.linspace(0, 1, len(total) + 1), np.append(0, total / total[-1]), marker=""
    )
    pen.curve("exponential", [0, 1], [0, 1], linestyle="--", marker="")
    pen.axes.set(xlabel="share of failures", ylabel="share of total time on test")


def _null_distribution(row: AnyRow, null: Floats, pen: Pen) -> None:
    axes, observed, null = pen.axes, row["statistic"], null[np.isfinite(null)]
    low, high = np.quantile(null, [0.01, 0.9995] if row["critical_low"] is None else [0.002, 0.995])
    reach = 3 * (high - low)
    axes.hist(null, bins=50, range=(low, high), color="#9db7cc")
    for k, bound in enumerate(b for b in (row["critical_low"], row["critical_high"]) if b is not None):
        axes.axvline(
            bound, ymax=0.75, color="black", linestyle="--", linewidth=1, label=None if k else "critical"
        )
    if low - reach <= observed <= high + reach:
        axes.axvline(observed, ymax=0.75, color=COLOURS[1], linewidth=2, label="observed")
    else:  # drawn to scale, it would flatten the histogram
        edge, marker = (high + reach / 9, ">") if observed > high else (low - reach / 9, "<")
        axes.plot(edge, axes.get_ylim()[1] / 2, marker, color=COLOURS[1], label=f"observed {observed:.3g}")
    headroom = 1.3 * axes.get_ylim()[1]  # for the legend
    axes.set(xlabel="statistic under the null", yticks=[], ylim=(0, headroom))
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", scilimits=(-2, 4))  # long labels would run together
