"""Reads back the tables of a result, from any format for people."""

import html
import re
from typing import NamedTuple

FORMATS = ["table", "markdown", "latex", "html"]


class Shown(NamedTuple):
    title: str
    header: list[str]
    body: list[list[str]]


def tables_in(result, format, layout="long"):
    """Their cells are plain text, with no bold. HTML comes as a notebook's fragment, without figures."""
    if format == "html":
        from gpustat.output.html import as_fragment

        return html_tables(as_fragment(result._for_people().tables(layout), []))
    read = {"table": _text_tables, "markdown": _markdown_tables, "latex": _latex_tables}[format]
    return read(result.render(format, layout=layout))


def html_tables(page):
    tables = []
    for title, content in re.findall(r"<(?:h3|summary)>(.*?)</.*?<table>(.*?)</table>", page, re.S):
        header, *body = (
            [html.unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[hd].*?>(.*?)</t[hd]>", row)]
            for row in re.findall("<tr>(.*?)</tr>", content.replace("\n", " "))
        )
        tables.append(Shown(html.unescape(title), header, body))
    return tables


def _text_tables(text):
    lines, tables = text.splitlines(), []
    for place, line in enumerate(lines):
        if re.fullmatch("-{3,}(  -{3,})+", line) and lines[place - 2] == "":
            columns = [slice(*found.span()) for found in re.finditer("-+", line)]
            rows = [lines[place - 1]]
            for row in lines[place + 1 :]:
                # A note runs through the gaps between the columns.
                if not row or any(row[column.stop : column.stop + 2].strip() for column in columns):
                    break
                rows += [row] if row != line else []
            header, *body = ([row[column].strip().lstrip("*") for column in columns] for row in rows)
            tables.append(Shown(lines[place - 3], header, body))
    return tables


def _markdown_tables(text):
    tables = []
    for title, grid in re.findall(r"^\*\*(.*)\*\*\n\n((?:\|.*\n)+)", text, re.M):
        header, _, *body = (
            [cell.strip(" *").replace("\\", "") for cell in line.split("|")[1:-1]]
            for line in grid.splitlines()
        )
        tables.append(Shown(title, header, body))
    return tables


def _latex_tables(text):
    def plain(cell):
        cell = re.sub(r"\\parbox\[t\]\{\d+pt\}|\\(ragged\w+|strut|mathbf|midrule)", "", cell)
        return re.sub(r"[${}\\]", "", cell).strip()

    tables = []
    for title, grid in re.findall(r"\\caption\{(.*?)\}\\label.*?\\toprule\n(.*?)\\bottomrule", text, re.S):
        header, *body = (list(map(plain, line.split(" & "))) for line in grid.split("\\\\\n")[:-1])
        tables.append(Shown(plain(title), header, body))
    return tables


def shows(cell, *values):
    """Whether the cell's numbers are these, each to its last digit."""
    numbers = re.findall(r"-?\d[\d,]*\.?\d*", cell)
    return len(numbers) == len(values) and all(
        abs(float(digits.replace(",", "")) - value) <= 0.5001 * 10.0 ** -len(digits.partition(".")[2])
        for digits, value in zip(numbers, values, strict=True)
    )
