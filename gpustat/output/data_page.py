"""A data set's result as a page for a manager: the conclusion first, then figures, and the tests last."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from gpustat.fields import AnyRow
from gpustat.output import html
from gpustat.output.conclusion import conclude, premise_of, sentence
from gpustat.output.decimals import with_even_decimals
from gpustat.output.estimates import confidence, figures_of, fit_basis, fit_caution
from gpustat.output.figures import Chart, Panel
from gpustat.output.table import Number, Table

STYLE = """
body { max-width: 60rem; }
h1 { font-size: 1.35rem; overflow-wrap: anywhere; }
p { overflow-wrap: anywhere; }
.conclusion { background: #eaf2fa; border-left: 5px solid #0072b2; padding: .2rem 1rem; margin: 1rem 0; }
.conclusion h2 { border: 0; margin: .7rem 0 .3rem; font-size: 1.45rem; line-height: 1.2; }
.conclusion p { margin: .45rem 0; font-size: 1.05rem; }
.figures { display: grid; gap: 1rem; margin-top: 1rem;
           grid-template-columns: repeat(auto-fill, minmax(min(100%, 22rem), 1fr)); }
.figures.small { grid-template-columns: repeat(auto-fill, minmax(min(100%, 17rem), 1fr)); }
.figures img { width: 100%; }
td, th { vertical-align: top; }
.wrapped td:last-child { white-space: normal; min-width: 12rem; }
@media (max-width: 36rem) {
  td, th { padding: .15rem .35rem; }
  .estimates table { width: 100%; }
  .estimates tr { display: grid; grid-template-columns: 1.3fr .8fr 1.5fr; }
  .estimates td, .estimates th { white-space: normal; }
  .estimates td:last-child { grid-column: 1 / -1; color: #556; font-size: .88rem; }
  .estimates th:last-child, .estimates td:empty { display: none; }
  .tests table { width: 100%; font-size: .88rem; }
  .tests tr { display: grid; grid-template-columns: 1.1fr 1.15fr 1.25fr .9fr; }
  .tests td:first-child, .tests td:nth-child(3) { white-space: normal; }
  .tests td:nth-child(n + 5) { grid-column: 1 / -1; white-space: normal; color: #556; }
  .tests th:nth-child(n + 5), .tests td:empty { display: none; }
}
"""
FIGURE_INCHES, SMALL_FIGURE_INCHES = (4.6, 3.6), (3.6, 2.6)


class Part(NamedTuple):
    """One group, or the whole data set."""

    group: str | None
    rows: Sequence[AnyRow]
    assumptions: AnyRow
    table: Table  # of its tests
    panels: list[Panel]  # of its data
    test_panels: list[Panel]


def as_data_page(
    meta: AnyRow,
    parts: Sequence[Part],
    comparison: list[Panel],
    about: Sequence[str],
    warnings: Sequence[str],
) -> str:
    name, unit, kind = meta.get("data_name"), meta.get("time_unit"), meta.get("group_name") or "group"

    if len(parts) == 1:
        body = [_conclusion(parts[0]), _cautions(warnings), *_data(parts[0], unit)]
    else:
        body = [_summary(parts, kind, unit), _cautions(warnings), _figures(comparison)]
        for part in parts:
            body += [f"<h2>{escape(f'{kind}: {part.group}')}</h2>", _conclusion(part), *_data(part, unit)]

    body += ["<h2>How the data was read</h2>", html.notes(about), "<h2>The tests</h2>"]
    for part in parts:
        body += [
            f'<div class="wrapped tests">{html.table(with_even_decimals(part.table))}</div>',
            _figures(part.test_panels, small=True),
        ]
    question = "does the failure rate change with age?"
    return html.document(f"{name}: {question}" if name else sentence(question), body, STYLE)


def _cautions(warnings: Sequence[str]) -> str:
    return html.notes(map(sentence, warnings), "warning")


def _conclusion(part: Part) -> str:
    found, row = conclude(part.rows, part.assumptions, on_a_page=True), part.rows[0]
    lines = filter(None, [found.advice, part.assumptions.get("advice")])
    paragraphs = "".join(f"<p>{escape(sentence(line))}</p>" for line in lines)
    for line in (premise_of(row, part.assumptions), found.verdict):
        paragraphs += f"<p><small>{escape(line)}</small></p>"
    return f'<div class="conclusion"><h2>{escape(found.headline)}</h2>{paragraphs}</div>'


def _data(part: Part, unit: str | None) -> list[str]:
    row, body = part.rows[0], []
    for figure in figures_of(part.rows, part.assumptions):
        remark = (
            f"If the failure rate is constant. {figure.remark}"
            if figure.key == "mean_life"
            else figure.remark
        )
        body.append([figure.name, Number(figure.value), Number(figure.interval), remark])
    header = ["figure", "estimate", confidence(row), "meaning"]
    estimates = html.table(Table(f"Estimates, with ages in {unit}" if unit else "Estimates", header, body))
    estimates += html.notes([fit_basis(row, part.assumptions, on_a_page=True)])
    caution = html.notes([fit_caution(row, part.assumptions)], "warning")
    warnings = _cautions(part.assumptions.get("warnings", ()))
    return [warnings, _figures(part.panels), f'<div class="wrapped estimates">{estimates}</div>', caution]


def _summary(parts: Sequence[Part], kind: str, unit: str | None) -> str:
    """The groups that share a conclusion, and a row of figures for each."""
    alike: dict[str, list[str]] = {}
    body = []
    for part in parts:
        alike.setdefault(conclude(part.rows, part.assumptions).headline, []).append(str(part.group))
        shown = {figure.key: Number(figure.value) for figure in figures_of(part.rows, part.assumptions)}
        counts = Number(f"{part.rows[0]['events']:,} of {part.rows[0]['n']:,}")
        body.append(
            [
                str(part.group),
                counts,
                *(shown.get(key, "-") for key in ("weibull_shape", "b10", "weibull_mean")),
            ]
        )
    lines = [
        f"<h2>{escape(headline)}</h2><p>For {escape(kind)} {escape(', '.join(groups))}.</p>"
        for headline, groups in alike.items()
    ]
    title = f"The groups' Weibull fits, with ages in {unit}" if unit else "The groups' Weibull fits"
    table = html.table(Table(title, [kind, "failed", "shape", "B10 life", "mean life"], body))
    return f'<div class="conclusion">{"".join(lines)}</div>{table}'


def _figures(panels: Sequence[Panel], small: bool = False) -> str:
    """Each is an image of its own, so that on a phone they stack and stay legible."""
    size = SMALL_FIGURE_INCHES if small else FIGURE_INCHES
    images = "".join(html.image(Chart(panel.title, "", [panel], False, size)) for panel in panels)
    return f'<div class="figures{" small" if small else ""}">{images}</div>'
