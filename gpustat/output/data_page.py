"""A data set's result as a page for a manager: the conclusion first, then figures, and the tests last."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from gpustat.fields import AnyRow
from gpustat.notices import about_group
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
.groups td { white-space: pre-line; }
.groups td:first-child, .groups th:first-child { overflow-wrap: anywhere; white-space: normal; }
@media (max-width: 36rem) {
  td, th { padding: .15rem .35rem; }
  .estimates table { width: 100%; }
  .estimates tr { display: grid; grid-template-columns: 1.3fr .8fr 1.5fr; }
  .estimates td, .estimates th { white-space: normal; }
  .estimates td:last-child { grid-column: 1 / -1; color: #556; font-size: .88rem; }
  .estimates th:last-child, .estimates td:empty { display: none; }
  .groups table, .tests table { width: 100%; font-size: .85rem; }
  .groups tr { display: grid; grid-template-columns: repeat(3, 1fr); }
  .groups tr > :first-child { grid-column: span 2; font-weight: bold; }
  .groups th:nth-child(-n + 2) { border: 0; }
  .tests tr { display: flex; flex-wrap: wrap; }
  .tests td, .tests th { box-sizing: border-box; padding: .15rem .2rem; white-space: normal; }
  .tests .number { flex: 1 1 0; }
  .tests tr > :not(.number) { flex: 0 0 100%; color: #556; }
  .tests tr > :first-child { color: inherit; font-weight: bold; }
  .tests th:not(.number), .tests td:empty { display: none; }
}
"""
GROUP_COLUMNS = {"weibull_shape": "shape", "b10": "B10 life", "weibull_mean": "mean life"}
EXTRAPOLATED = "†"
FIGURE_INCHES, SMALL_FIGURE_INCHES = (4.6, 3.6), (3.6, 2.6)


class Part(NamedTuple):
    """The section of the page about one group, or about the whole data set."""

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
        body = [
            _summary(parts, kind),
            _table_of_groups(parts, kind, unit),
            _cautions(warnings),
            _figures(comparison),
        ]
        for part in parts:
            body += [f"<h2>{escape(f'{kind}: {part.group}')}</h2>", _conclusion(part), *_data(part, unit)]

    body += ["<h2>How the data was read</h2>", html.notes(about), *map(_advice_on_options, parts)]
    body.append("<h2>The tests</h2>")
    for part in parts:
        body += [
            f'<div class="wrapped tests">{html.table(with_even_decimals(part.table))}</div>',
            _figures(part.test_panels, small=True),
        ]
    question = "does the failure rate change with age?"
    return html.document(f"{name}: {question}" if name else sentence(question), body, STYLE)


def _cautions(warnings: Sequence[str]) -> str:
    return html.notes(map(sentence, warnings), "warning")


def _advice_on_options(part: Part) -> str:
    """How to follow up a doubt, if that takes an option. It is for the analyst, so it is not at the top."""
    advice = part.assumptions.get("advice")
    if not advice or advice == part.assumptions.get("finding"):
        return ""
    return _cautions([about_group(part.group, advice)])


def _conclusion(part: Part) -> str:
    found, row = conclude(part.rows, part.assumptions, on_a_page=True), part.rows[0]
    lines = filter(None, [found.advice, part.assumptions.get("finding")])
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


def _summary(parts: Sequence[Part], kind: str) -> str:
    """The box at the top of a page with groups: each conclusion, and the groups that share it."""
    alike: dict[str, list[str]] = {}
    for part in parts:
        alike.setdefault(conclude(part.rows, part.assumptions).headline, []).append(str(part.group))
    lines = [
        f"<h2>{escape(headline)}</h2><p>For {escape(kind)} {escape(', '.join(groups))}.</p>"
        for headline, groups in alike.items()
    ]
    return f'<div class="conclusion">{"".join(lines)}</div>'


def _table_of_groups(parts: Sequence[Part], kind: str, unit: str | None) -> str:
    """A row of Weibull figures for each group, each above its interval."""
    body, has_extrapolated = [], False
    for part in parts:
        figures = {figure.key: figure for figure in figures_of(part.rows, part.assumptions)}
        cells = [str(part.group), Number(f"{part.rows[0]['events']:,} of {part.rows[0]['n']:,}")]
        for figure in map(figures.get, GROUP_COLUMNS):
            if figure is None:
                cells.append("-")
                continue
            has_extrapolated |= figure.is_extrapolated
            mark = EXTRAPOLATED if figure.is_extrapolated else ""
            cells.append(Number(f"{figure.value}{mark}\n({figure.interval})"))
        body.append(cells)
    notes = [f"In brackets is each figure's {confidence(parts[0].rows[0])}."]
    if has_extrapolated:
        notes.append(f"{EXTRAPOLATED} Extrapolated: no unit of that group was watched at this age.")
    title = f"The groups' Weibull fits, with ages in {unit}" if unit else "The groups' Weibull fits"
    table = Table(title, [kind, "failed", *GROUP_COLUMNS.values()], body, notes)
    return f'<div class="groups">{html.table(table)}</div>'


def _figures(panels: Sequence[Panel], small: bool = False) -> str:
    """A grid of figures. Each is an image of its own, so that on a phone they stack and stay legible."""
    size = SMALL_FIGURE_INCHES if small else FIGURE_INCHES
    images = "".join(html.image(Chart(panel.title, "", [panel], False, size)) for panel in panels)
    return f'<div class="figures{" small" if small else ""}">{images}</div>'
