"""Tables as HTML: a fragment for a notebook, or one self-contained page with no script."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from gpustat.output import figures
from gpustat.output.figures import Chart
from gpustat.output.lettering import without_symbols
from gpustat.output.table import Best, Table

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 72rem;
       margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd; }
h3 { font-size: 1rem; margin: 1.6rem 0 .4rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .8rem; text-align: left; white-space: nowrap; }
th { border-bottom: 2px solid #1b1f24; }
tbody tr:nth-child(even) { background: #f2f4f7; }
.number { text-align: right; }
.note { color: #556; font-size: .88rem; margin: .3rem 0; }
.warning { background: #fff4d6; padding: .4rem .8rem; }
summary { cursor: pointer; margin: .5rem 0; }
img { max-width: 100%; }
"""
# Past this many rows in all, each table is folded away until clicked.
OPEN_ROWS = 150


def _cell(text: str) -> str:
    return f"<strong>{escape(text)}</strong>" if isinstance(text, Best) else escape(text)


def notes(lines: Iterable[str], kind: str = "note") -> str:
    return "".join(f'<p class="{kind}">{escape(line)}</p>' for line in lines if line)


def table(shown: Table, folded: bool = False) -> str:
    kinds = [' class="number"' if numeric else "" for numeric in shown.numeric_columns()]

    def row(cells: list[str], tag: str) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{k}>{_cell(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in shown.body)
    head = row(shown.header, "th")
    content = f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>'
    content += notes(shown.notes)
    title = escape(shown.caption)
    return (
        f"<details><summary>{title}</summary>{content}</details>" if folded else f"<h3>{title}</h3>{content}"
    )


def image(chart: Chart) -> str:
    data = base64.b64encode(figures.encode(figures.draw([chart]), "svg")).decode()
    alt = escape(without_symbols(chart.title or chart.subject))
    return f'<img alt="{alt}" src="data:image/svg+xml;base64,{data}">'


def as_fragment(tables: Sequence[Table], footer: Sequence[str]) -> str:
    return f"<div>{''.join(map(table, tables))}{notes(footer)}</div>"


def as_page(
    title: str,
    about: Sequence[str],
    warnings: Sequence[str],
    summary: Sequence[Table],
    charts: Sequence[Chart],
    tables: Sequence[Table],
) -> str:
    parts = [notes(about), notes(warnings, "warning"), *map(table, summary)]
    for subject in dict.fromkeys(chart.subject for chart in charts):
        parts += [f"<h2>{subject}</h2>", *(image(chart) for chart in charts if chart.subject == subject)]
    if others := [each for each in tables if each not in summary]:
        folded = sum(len(each.body) for each in others) > OPEN_ROWS
        parts += ["<h2>Tables</h2>", *(table(each, folded) for each in others)]
    return document(title, parts)


def document(title: str, parts: Sequence[str], more_style: str = "") -> str:
    title = escape(title)
    body = "\n".join([f"<h1>{title}</h1>", *parts])
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}{more_style}</style></head>\n<body>\n{body}\n</body></html>\n"
    )
