"""What a user sees of a command, as text for a snapshot.

Numbers are rounded, so that a snapshot holds on other processors.
"""

import json
import re
from unittest.mock import patch

import numpy as np

import gpustat


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    if isinstance(value, float):
        # The small factor moves a number that lies half way, such as 0.12345, clear of the tie.
        return 0.0 if abs(value) < 1e-9 else float(f"{value * (1 + 3e-9):.4g}")
    return value


def without_version(text):
    return text.replace(f"gpustat {gpustat.__version__}", "gpustat VERSION")


def json_as_lines(document):
    """A row lists only the fields in which it differs from the row before."""
    meta = {key: value for key, value in rounded(document["meta"]).items() if key not in ("version", "runs")}
    lines, before = [f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in meta.items()], {}
    for row in rounded(document["rows"]):
        changed = [f"{key}={value}" for key, value in row.items() if before.get(key, ...) != value]
        lines.append("row: " + ", ".join([*changed, *(f"no {key}" for key in before if key not in row)]))
        before = row
    return "\n".join(lines)


def text_and_json(cli, *arguments):
    """The command's messages, text and JSON as one text; and the JSON itself."""
    done, document = cli(*arguments), cli.json(*arguments)
    assert done.exit_code == 0, done.stderr
    messages = re.sub(r".*% done\n", "", done.stderr)  # progress depends on the machine's speed
    return without_version("\n".join([messages, done.stdout, json_as_lines(document)])), document


def _numbers(values):
    """All of a few numbers. Of many, the first, the mean and the last."""
    values = np.ravel(np.asarray(values, dtype=float))
    if len(values) > 8:
        finite = values[np.isfinite(values)]
        return f"{len(values)} values {_numbers([values[0], finite.mean(), values[-1]])}"
    return str(rounded(values.tolist()))


def _text(text):
    return f"{text.get_text()!r} size {text.get_fontsize():g}"


def _axes_as_lines(axes):
    yield f"panel {_text(axes.title)}"
    for axis, limits, is_automatic in (
        (axes.xaxis, axes.get_xlim(), axes.get_autoscalex_on()),
        (axes.yaxis, axes.get_ylim(), axes.get_autoscaley_on()),
    ):
        yield f"  axis {_text(axis.label)}, {axis.get_scale()}, {'' if is_automatic else _numbers(limits)}"
    for line in axes.lines:
        look = line.get_color(), line.get_linestyle(), line.get_linewidth(), line.get_marker(), line.get_ms()
        name = re.sub(r"_child\d+", "", line.get_label())
        yield f"  line {name!r} {look}, x {_numbers(line.get_xdata())}, y {_numbers(line.get_ydata())}"
    for band in axes.collections:
        corners = np.concatenate([path.vertices for path in band.get_paths()] or [np.zeros((1, 2))])
        yield f"  band from {_numbers(corners.min(axis=0))} to {_numbers(corners.max(axis=0))}"
    for image in axes.images:
        yield f"  map {_numbers(image.get_array())} on {image.get_clim()}"
    for text in axes.texts:
        yield f"  text {_text(text)} {text.get_color()} at {_numbers(text.get_position())}"
    if legend := axes.get_legend():
        yield "  legend " + ", ".join(map(_text, legend.get_texts()))


def figure_as_lines(figure):
    yield f"figure {_numbers(figure.get_size_inches())} " + ", ".join(map(_text, figure.texts))
    for axes in figure.axes:
        yield from _axes_as_lines(axes)
    for legend in figure.legends:
        yield "legend " + ", ".join(map(_text, legend.get_texts()))


def page_and_figures(cli, *arguments):
    """The HTML page without its style, and what each of its figures plots."""
    figures = []
    with patch("gpustat.output.figures.encode", lambda figure, _: figures.append(figure) or b""):
        page = cli(*arguments, "--format", "html").stdout
    plotted = [line for figure in figures for line in figure_as_lines(figure)]
    return without_version("\n".join([page.partition("<body>")[2].replace("</p>", "</p>\n"), *plotted]))
