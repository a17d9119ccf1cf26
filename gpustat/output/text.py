"""Tables as plain text and as Markdown."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from gpustat.errors import printable, wrapped
from gpustat.output.decimals import with_even_decimals
from gpustat.output.table import Best, Number, Table


def _width(text: str) -> int:
    """In a terminal, where a CJK character takes two places."""
    return (
        len(text)
        if text.isascii()
        else len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    )


def _aligned(table: Table, escape: Callable[[str], str], bold: str) -> tuple[list[list[str]], list[int]]:
    lines = [
        [bold.format(c) if isinstance(c, Best) else c if isinstance(c, Number) else escape(c) for c in row]
        for row in (table.header, *table.body)
    ]
    widths = [max(3, *map(_width, column)) for column in zip(*lines, strict=True)]
    pads = [str.rjust if numeric else str.ljust for numeric in table.numeric_columns()]
    return [
        [
            pad(cell, width + len(cell) - _width(cell))
            for pad, cell, width in zip(pads, line, widths, strict=True)
        ]
        for line in lines
    ], widths


def as_text(tables: Sequence[Table], footer: Sequence[str]) -> str:
    blocks = []
    for given in tables:
        table = with_even_decimals(given.with_remarks_below())
        (header, *body), widths = _aligned(table, printable, "*{}")
        rule = ["-" * width for width in widths]
        if table.footer:
            body.insert(-table.footer, rule)
        lines = ["  ".join(line).rstrip() for line in (header, rule, *body)]
        blocks.append("\n".join([wrapped(table.caption), "", *lines, *map(wrapped, table.notes)]))
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(wrapped, footer))])) + "\n"


def _escape_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*\[\]|$~#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=//))", r"\\\1", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(tables: Sequence[Table], footer: Sequence[str]) -> str:
    blocks = []
    for table in tables:
        (header, *body), widths = _aligned(table, _escape_markdown, "**{}**")
        rule = [
            "-" * (w - 1) + (":" if numeric else "-")
            for w, numeric in zip(widths, table.numeric_columns(), strict=True)
        ]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *body))
        blocks += [
            f"**{_escape_markdown(table.caption)}**",
            grid,
            *map(_escape_markdown, filter(None, table.notes)),
        ]
    return "\n\n".join([*blocks, *map(_escape_markdown, footer)]) + "\n"
