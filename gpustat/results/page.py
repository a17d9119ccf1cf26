"""One self-contained HTML page: no script, and nothing fetched."""

import base64
from html import escape
from typing import Any

from gpustat.results import plots
from gpustat.results.layouts import lay_out, provenance, ranking_tables
from gpustat.results.result import Result
from gpustat.results.table import SETTING_KEYS, Table, grouped, setting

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


def _table(table: Table, folded: bool = False) -> str:
    kinds = [' class="number"' if numeric else "" for numeric in table.numeric_columns()]

    def row(cells: list[str], tag: str) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.body)
    head = row(table.header, "th")
    content = f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>'
    content += "".join(f'<p class="note">{escape(note)}</p>' for note in table.notes)
    title = escape(table.title)
    return (
        f"<details><summary>{title}</summary>{content}</details>" if folded else f"<h3>{title}</h3>{content}"
    )


def _image(figure: Any, description: str) -> str:
    data = base64.b64encode(plots.encode(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def as_html(result: Result) -> str:
    meta = result.meta
    title = escape(meta.get("title") or f"gpustat {result.kind}")
    *partial, made = provenance(meta)
    parts = [
        f"<h1>{title}</h1>",
        *(f'<p class="note">{escape(line)}</p>' for line in (made, *meta.get("data", ()))),
    ]
    parts += [f'<p class="warning">{escape(line)}</p>' for line in (*partial, *meta["warnings"])]
    rankings = ranking_tables(meta) if result.kind == "study" else []
    if rankings:
        parts += ["<h2>Ranking</h2>", *map(_table, rankings)]
    with plots.style():
        if powers := [row for row in result.rows if "power" in row and result.kind != "sample-size"]:
            parts.append("<h2>Power curves</h2>")
            for part in grouped(powers, SETTING_KEYS):
                parts.append(_image(plots.power_curves(part), f"Power curves: {setting(part[0])}"))
        if critical := [row for row in result.rows if "ci_low" in row]:
            parts += [
                "<h2>Critical values</h2>",
                _image(plots.critical_curves(critical), "Critical values against n"),
            ]
    if result.kind == "test":
        parts.append(_image(plots.plot(result, None), "The data, and each test's null distribution"))
    tables = [table for table in lay_out(result) if table not in rankings]
    folded = sum(len(table.body) for table in tables) > OPEN_ROWS
    parts += ["<h2>Tables</h2>", *(_table(table, folded) for table in tables)] if tables else []
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}</style></head>\n<body>\n{body}\n</body></html>\n"
    )
