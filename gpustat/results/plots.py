"""Figures. Matplotlib is loaded only here, and without pyplot, so no display is needed."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpustat.arrays import HOST, Floats
from gpustat.errors import GpustatError, require, unknown
from gpustat.lifetimes.sample import Lifetimes
from gpustat.results.files import write_output
from gpustat.results.layouts import full_name
from gpustat.results.result import Evidence, ExponentialityResult, Result
from gpustat.results.table import SETTING_KEYS, Row, grouped, setting
from gpustat.results.text import printable
from gpustat.stats.moments import kaplan_meier

SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")
MAX_PANELS = 72
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise unknown("suffix for --plot", path.suffix, SUFFIXES)
    require("matplotlib", "plot", "plotting")


@contextmanager
def style() -> Iterator[None]:
    settings = {
        "text.parse_math": False,  # a $ in a user's label is a dollar sign
        "text.usetex": False,
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "legend.handlelength": 3,
        "svg.hashsalt": "gpustat",
    }
    with require("matplotlib", "plot", "plotting").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def encode(figure: Any, format: str) -> bytes:
    file = io.BytesIO()
    with style():
        figure.savefig(file, format=format, dpi=130)
    return file.getvalue()


def plot(result: Result, path: Path | None) -> Any:
    if path:
        check_plot(path)
    with style():
        if isinstance(result, ExponentialityResult):
            figure = _data_figure(result.evidence)
        elif result.kind != "sample-size" and (rows := [row for row in result.rows if "power" in row]):
            figure = power_curves(rows)
        elif rows := [row for row in result.rows if "ci_low" in row]:
            figure = critical_curves(rows)
        else:
            raise GpustatError(f"this {result.kind} result has nothing to plot.")
    if path:
        write_output(path, encode(figure, path.suffix.lower()[1:]))
    return figure


def _panels(count: int, title: str = "", extra_width: float = 0) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    shown = min(count, MAX_PANELS)
    columns = 2 if shown == 4 else min(3, shown)
    rows = math.ceil(shown / columns)
    size = max(6.0, 3.7 * columns) + extra_width, max(4.0, 2.8 * rows + 0.4)
    figure = Figure(figsize=size, layout="constrained")
    if heading := f"{title} (the first {shown} of {count} panels)" if shown < count else title:
        figure.suptitle(printable(heading), x=0.01, ha="left")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(shown)]


def _look(index: int) -> dict[str, Any]:
    turn = index // len(COLOURS)
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": ("-", "--", ":", "-.")[turn % 4],
        "marker": "os^Dv"[turn % 5],
        "markersize": 3,
        "linewidth": 1.2,
    }


def _size_axis(axes: Any, sizes: Sequence[float], label: str = "n") -> None:
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    axes.set_xlabel(label)
    if min(sizes) > 0 and max(sizes) > 30 * min(sizes):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ScalarFormatter())
    elif label == "n":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.25)


def critical_curves(rows: Sequence[Row]) -> Any:
    parts = grouped(rows, ("test", *SETTING_KEYS))
    figure, panels = _panels(len(parts))
    for axes, part in zip(panels, parts, strict=False):
        for index, curve in enumerate(grouped(part, ("level", "tail"))):
            curve = sorted(curve, key=lambda row: row["n"])
            sizes, look = [row["n"] for row in curve], _look(index)
            label = f"{100 * curve[0]['level']:g}%" + f", {curve[0]['tail']}" * (curve[0]["tails"] == 2)
            axes.plot(sizes, [row["value"] for row in curve], label=label, **look)
            if curve[0]["se"] is not None:
                low, high = ([row[end] for row in curve] for end in ("ci_low", "ci_high"))
                axes.fill_between(sizes, low, high, color=look["color"], alpha=0.2, linewidth=0)
        axes.set(title=f"{printable(full_name(part[0]))}\n{setting(part[0])}", ylabel="critical value")
        _size_axis(axes, [row["n"] for row in part])
        axes.legend()
    return figure


def power_curves(rows: Sequence[Row]) -> Any:
    """Power against n; or against the family's parameter, where that has more values."""
    shapes = max(len({row["theta"] for row in part}) for part in grouped(rows, ["family"]))
    one_each = all(len({row["alt"] for row in part}) == 1 for part in grouped(rows, ["family", "theta"]))
    by_shape = (
        shapes > len({row["n"] for row in rows}) and one_each and all(r["theta"] is not None for r in rows)
    )
    across, panel_keys = ("theta", ("family", "n")) if by_shape else ("n", ("alt",))
    common = [key for key in SETTING_KEYS if key != "method"]
    parts, mixed = grouped(rows, (*common, *panel_keys)), len(grouped(rows, common)) > 1
    two_methods = any(len({row["method"] for row in part}) > 1 for part in grouped(rows, common))
    shared = {**rows[0], "method": "complete"} if len({row["method"] for row in rows}) > 1 else rows[0]
    figure, panels = _panels(len(parts), "" if mixed else f"Power: {setting(shared)}", extra_width=1.5)
    lines: dict[str, Any] = {}
    for axes, part in zip(panels, parts, strict=False):
        for curve in grouped(part, ("test", "method")):
            curve = sorted(curve, key=lambda row: row[across])
            name = printable(curve[0]["test"]) + f", {curve[0]['method']}" * two_methods
            look = _look(list(lines).index(name) if name in lines else len(lines))
            x, y, error = (np.array([row[key] for row in curve]) for key in (across, "power", "se"))
            [lines[name]] = axes.plot(x, y, **look)
            if error.max() > 0.004:  # a narrower band would hide under the line
                axes.fill_between(
                    x, y - 2 * error, y + 2 * error, color=look["color"], alpha=0.15, linewidth=0
                )
        first = part[0]
        title = f"{first['family']}, n = {first['n']}" if by_shape else printable(first["alt"])
        axes.axhline(first["alpha"], color="grey", linewidth=0.7, linestyle=":")
        axes.set(title=title + f"\n{setting(first)}" * mixed, ylabel="power", ylim=(-0.02, 1.02))
        _size_axis(axes, [row[across] for row in part], "parameter" if by_shape else "n")
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", ncols=math.ceil(len(lines) / 26))
    return figure


def _data_figure(evidence: Sequence[Evidence]) -> Any:
    figure, panels = _panels(sum(2 + len(each.nulls) for each in evidence))
    unused = iter(panels)
    for each in evidence:
        prefix = "" if each.group is None else f"{printable(each.group)}: "
        for draw, axes in zip((_survival, _total_time_on_test), unused, strict=False):
            axes.set_title(prefix + draw(axes, each.data))
        for row, null, axes in zip(each.rows, each.nulls, unused, strict=False):
            axes.set_title(prefix + _null_distribution(axes, row, null))
    return figure


def _survival(axes: Any, data: Lifetimes) -> str:
    times, events = data.ordered
    before, drop = kaplan_meier(HOST, events.astype(float))
    after, mean = before - drop, np.sum(times / data.events_count)
    axes.step(np.append(0, times), np.append(1, after), where="post", color=COLOURS[0], label="Kaplan–Meier")
    marks, first = np.unique(times[~events], return_index=True)
    if 0 < len(marks) <= 300:
        axes.plot(marks, after[~events][first], "|", color=COLOURS[0], label="censored")
    grid = np.linspace(0, times[-1], 200)
    axes.plot(grid, np.exp(-grid / mean), "--", color=COLOURS[1], label=f"exponential, mean {mean:.4g}")
    axes.set(xlabel="time", ylabel="survival")
    axes.set_ylim(0 if after[-1] < 0.7 else None, None)
    axes.legend()
    return "Survival"


def _total_time_on_test(axes: Any, data: Lifetimes) -> str:
    times, events = data.ordered
    total = np.cumsum(np.arange(data.n, 0, -1) * np.diff(times / times[-1], prepend=0))[events]
    share = np.linspace(0, 1, len(total) + 1)
    axes.plot(share, np.append(0, total / total[-1]), color=COLOURS[0], label="data (above: ageing)")
    axes.plot([0, 1], [0, 1], "--", color=COLOURS[1], label="exponential")
    axes.set(xlabel="share of failures", ylabel="share of total time on test")
    axes.legend()
    return "Scaled total time on test"


def _null_distribution(axes: Any, row: Row, null: Floats) -> str:
    low, high = np.quantile(null, [0.01, 0.9995])
    observed, reach = row["statistic"], 3 * (high - low)
    axes.hist(null, bins=50, range=(low, high), color="#9db7cc")
    for k, bound in enumerate(b for b in (row["critical_low"], row["critical_high"]) if b is not None):
        axes.axvline(bound, color="black", linestyle="--", linewidth=1, label=None if k else "critical")
    if low - reach <= observed <= high + reach:
        axes.axvline(observed, color=COLOURS[1], linewidth=2, label="observed")
    else:  # drawn to scale, it would flatten the histogram
        edge, marker = (high + reach / 9, ">") if observed > high else (low - reach / 9, "<")
        axes.plot(edge, axes.get_ylim()[1] / 2, marker, color=COLOURS[1], label=f"observed {observed:.3g}")
    axes.set(xlabel="statistic under the null", yticks=[])
    axes.locator_params(axis="x", nbins=5)
    axes.legend()
    return f"{printable(row['test'])}, p = {row['pvalue']:.2g}"
