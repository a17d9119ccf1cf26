"""From charts to a Matplotlib figure. Neither pyplot nor rcParams is touched, so any thread may draw."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpustat.errors import GpustatError, require, unknown
from gpustat.notices import warn
from gpustat.output.lettering import Lettering

SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")
MAX_PANELS = 72
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
MARKERS = "os^DvPX*"
CHARACTERS_PER_INCH = 12.5  # of a title


class Pen:
    """Draws curves on one panel of a figure. A curve's name decides its look, throughout a chart."""

    def __init__(self, axes: Any, lettering: Lettering, looks: dict[str, Any], prefix: str = "") -> None:
        self.axes, self.text, self.looks, self.prefix = axes, lettering, looks, prefix

    def curve(self, name: str, x: Any, y: Any, low: Any = None, high: Any = None, **style: Any) -> Any:
        name = self.text(self.prefix + name)
        index = list(self.looks).index(name) if name in self.looks else len(self.looks)
        # Dashes and markers tell curves apart in black and white. No pair of them comes twice in 56 curves.
        look = {
            "color": COLOURS[index % len(COLOURS)],
            "linestyle": DASHES[index % len(DASHES)],
            "marker": MARKERS[index % len(MARKERS)],
            "markersize": 4,
            "linewidth": 1.2,
            **style,
        }
        [line] = self.axes.plot(x, y, label=name, **look)
        self.looks[name] = line
        if low is not None:
            self.axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        return line

    def mark_best(self, line: Any, parameter: str) -> None:
        x, y = line.get_xydata()[np.argmax(line.get_ydata())]
        self.axes.plot(
            [x], [y], "*", color=line.get_color(), markersize=11, markeredgecolor="black", markeredgewidth=0.5
        )
        late = x > np.mean(line.get_xdata())
        self.axes.annotate(
            self.text(f"best: {parameter} = {x:g}"),
            (x, y),
            xytext=(-4 if late else 4, 6),
            textcoords="offset points",
            ha="right" if late else "left",
            fontsize=8,
            color=line.get_color(),
        )

    def x_axis(self, values: Sequence[float], label: str) -> None:
        from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

        self.axes.set_xlabel(self.text(label))
        if min(values) > 0 and max(values) > 30 * min(values):
            self.axes.set_xscale("log")
            self.axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            self.axes.xaxis.set_minor_formatter(NullFormatter())
        elif label == "n":
            self.axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        self.axes.grid(alpha=0.25)


class Panel(NamedTuple):
    """One pair of axes in a figure: its title, and the function that draws it."""

    title: str
    draw: Callable[[Pen], None]
    main: bool = True  # it is drawn when all must share one Axes
    has_legend_below: bool = False  # as its curves may lie anywhere


class Chart(NamedTuple):
    """A set of panels under one title."""

    subject: str  # heads its part of a page
    title: str
    panels: list[Panel]
    shared_legend: bool = True
    size: tuple[float, float] | None = None  # in inches, for a chart that is one large panel

    @property
    def grid(self) -> tuple[int, int]:
        shown = min(len(self.panels), MAX_PANELS)
        columns = 2 if shown == 4 else min(3, shown)
        return math.ceil(shown / columns), columns

    @property
    def inches(self) -> tuple[float, float]:
        rows, columns = self.grid
        height = 3.1 if any(panel.has_legend_below for panel in self.panels) else 2.8
        return self.size or (
            max(5.5, 3.7 * columns) + 2.0 * self.shared_legend,
            max(4.0, height * rows + 0.5),
        )


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise unknown("suffix for a figure", path.suffix, SUFFIXES)
    require("matplotlib", "plot", "plotting")


@cache
def _figure_class() -> Any:
    class Figure(require("matplotlib.figure", "plot", "plotting").Figure):  # type: ignore[misc]
        """A Matplotlib figure that shows itself in a notebook."""

        def _repr_png_(self) -> bytes:
            """The image for a notebook, which shows a plain Figure only after pyplot has been loaded."""
            return encode(self, "png")

        def __reduce__(self) -> tuple[Any, ...]:
            return object.__new__, (type(self).__base__,), self.__getstate__()

    return Figure


def draw(charts: Sequence[Chart]) -> Any:
    """A new figure with these charts, one above another."""
    kept: list[Chart] = []
    for chart in charts:
        if sum(len(earlier.panels) for earlier in kept) < MAX_PANELS:
            kept.append(chart)
    widths, heights = zip(*(chart.inches for chart in kept), strict=True)
    figure, lettering = (
        _figure_class()(figsize=(max(widths), sum(heights)), layout="constrained"),
        Lettering(),
    )
    parts = figure.subfigures(len(kept), height_ratios=heights) if len(kept) > 1 else [figure]
    for part, chart in zip(parts, kept, strict=True):
        _draw_chart(part, chart, max(widths), lettering)
    lettering.finish(figure)
    if len(kept) < len(charts):
        warn(f"the figure has room for {len(kept)} of {len(charts)} charts: the HTML format shows them all.")
    return figure


def _draw_chart(figure: Any, chart: Chart, width: float, lettering: Lettering) -> None:
    (rows, columns), looks = chart.grid, dict[str, Any]()
    cut = f" (the first {MAX_PANELS} of {len(chart.panels)} panels)" if len(chart.panels) > MAX_PANELS else ""
    if chart.title + cut:
        figure.suptitle(_wrapped(lettering(chart.title + cut), width), x=0.01, ha="left", fontsize=10.5)
    for place, panel in enumerate(chart.panels[:MAX_PANELS], 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5)
        _draw_panel(
            panel, Pen(axes, lettering, looks if chart.shared_legend else {}), (width - 2) / columns - 0.4
        )
        if not chart.shared_legend:
            _legend(axes, panel.has_legend_below)
    if chart.shared_legend and looks:
        names = [textwrap.fill(name, 30, max_lines=3, break_on_hyphens=False) for name in looks]
        per_column = int(chart.inches[1] * 5) - 3
        options = {
            "frameon": False,
            "fontsize": 8.5,
            "handlelength": 4,
            "ncols": math.ceil(len(names) / per_column),
        }
        figure.legend(looks.values(), names, loc="outside right center", **options)


def _draw_panel(panel: Panel, pen: Pen, inches: float) -> None:
    panel.draw(pen)
    pen.axes.set_title(_wrapped(pen.text(panel.title), inches), fontsize=9.5)
    for label in pen.axes.xaxis.label, pen.axes.yaxis.label:
        label.set_fontsize(9)


def _wrapped(title: str, inches: float) -> str:
    return textwrap.fill(
        title, max(20, int(inches * CHARACTERS_PER_INCH)), max_lines=4, break_on_hyphens=False
    )


def _legend(axes: Any, below: bool = False) -> None:
    lines = [line for line in axes.lines if not re.fullmatch(r"_child\d+", line.get_label())]
    if not lines:
        return
    names, place = [line.get_label() for line in lines], {}
    if below:
        columns = max(1, 64 // (max(map(len, names)) + 5))  # the sample of a line takes 5 characters' room
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": columns}
        place |= {"fontsize": 7.5, "handlelength": 2.5, "columnspacing": 1, "borderaxespad": 4.6}
    axes.legend(lines, names, frameon=False, **{"fontsize": 8.5, "handlelength": 3.5} | place)


def draw_on(charts: Sequence[Chart], ax: Any) -> Any:
    """Draws on the user's own Axes: one panel on each of several, or all the main curves on one."""
    given = np.ravel(np.array(ax, dtype=object)).tolist()
    if not given or not all(hasattr(axes, "fill_between") for axes in given):
        raise GpustatError(f"ax must be a Matplotlib Axes, or several, not {ax!r}.")
    lettering = Lettering()
    looks: dict[str, Any] = {}
    if len(given) == 1:
        _draw_together(charts, given[0], lettering)
    else:
        panels = [panel for chart in charts for panel in chart.panels]
        for panel, axes in zip(panels, given, strict=False):
            _draw_panel(panel, Pen(axes, lettering, looks), 3.0)
    for axes in given:
        _legend(axes)
        lettering.finish(axes)
    return given[0].figure.figure


def _draw_together(charts: Sequence[Chart], axes: Any, lettering: Lettering) -> None:
    """Draws the main curves of several charts on one Axes, and moves their titles into the legend.

    Only charts with the first one's subject can share its axes.
    """
    subject = charts[0].subject
    alike = [chart for chart in charts if chart.subject == subject]
    if len(alike) > 1 and any(chart.size for chart in alike):
        raise GpustatError(
            f"this result has {len(alike)} heat maps: give an Axes for each, or select() one setting."
        )
    shown = [(chart, panel) for chart in alike for panel in chart.panels if panel.main]
    looks: dict[str, Any] = {}
    for chart, panel in shown:
        prefix = f"{chart.title}: " if len(alike) > 1 else ""
        if len(shown) > 1:
            prefix += f"{panel.title}: "
        panel.draw(Pen(axes, lettering, looks, prefix))
    title = shown[0][1].title if len(shown) == 1 else subject
    axes.set_title(_wrapped(lettering(title), 4.0))


def encode(figure: Any, format: str) -> bytes:
    figure.savefig(
        file := io.BytesIO(),
        format=format,
        dpi=130,
        **({"metadata": {"Date": None}} if format == "svg" else {}),
    )
    if format != "svg":
        return file.getvalue()
    # Its ids are random unless rcParams says otherwise, and the same figure should give the same file.
    ids: dict[bytes, bytes] = {}
    pattern = rb'(?<=["#])(?:[mpC]|image)[0-9a-f]{10}\b'
    return re.sub(pattern, lambda found: ids.setdefault(found[0], b"id%d" % len(ids)), file.getvalue())
