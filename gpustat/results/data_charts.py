"""Figures of a data set, and of each test's null distribution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gpustat.arrays import Floats
from gpustat.results.figures import COLOURS, Panel, Pen
from gpustat.results.rows import TestRow

if TYPE_CHECKING:
    from gpustat.lifetimes.units import Units


def data_panels(
    group: str | None, units: Units, tested: Units, mean: float, nulls: Sequence[tuple[TestRow, Floats]]
) -> Iterator[Panel]:
    prefix = "" if group is None else f"{group}: "
    yield Panel(prefix + "Survival", partial(_survival, units, mean))
    yield Panel(prefix + "Total time on test", partial(_total_time_on_test, tested), main=False)
    for row, null in nulls:
        if len(null):
            yield Panel(
                f"{prefix}{row['test']}, p = {row['pvalue']:.2g}",
                partial(_null_distribution, row, null),
                main=False,
            )


def _survival(units: Units, mean: float, pen: Pen) -> None:
    """Under delayed entry, both curves are of survival beyond the earliest entry."""
    ages, hazards = units.hazards()
    start, end = units.entry.min(), units.exit[-1]
    survival = np.append(1, np.cumprod(1 - hazards))
    steps = np.concatenate([[start], ages, [end]]), np.append(survival, survival[-1])
    line = pen.curve("Kaplan–Meier", *steps, drawstyle="steps-post", marker="", linewidth=1.5)
    marks = np.unique(units.exit[~units.failed])
    if 0 < len(marks) <= 300:
        heights = survival[np.searchsorted(ages, marks, "right")]
        pen.axes.plot(marks, heights, "|", color=line.get_color(), label=None if pen.prefix else "censored")
    grid = np.linspace(start, end, 200)
    pen.curve(f"exponential, mean {mean:.4g}", grid, np.exp((start - grid) / mean), linestyle="--", marker="")
    pen.axes.set(xlabel="time", ylabel=f"survival, given age {start:.4g}" if start else "survival")
    if survival[-1] < 0.7:
        pen.axes.set_ylim(0, 1.03)
    else:
        pen.axes.ticklabel_format(axis="y", useOffset=False)


def _total_time_on_test(units: Units, pen: Pen) -> None:
    total = units.time_on_test
    pen.curve(
        "data (above: ageing)", np.linspace(0, 1, len(total) + 1), np.append(0, total / total[-1]), marker=""
    )
    pen.curve("exponential", [0, 1], [0, 1], linestyle="--", marker="")
    pen.axes.set(xlabel="share of failures", ylabel="share of total time on test")


def _null_distribution(row: TestRow, null: Floats, pen: Pen) -> None:
    axes, observed = pen.axes, row["statistic"]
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
