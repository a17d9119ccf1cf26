"""Tables as plain text and as Markdown."""

import re
from collections.abc import Callable, Sequence

from gpustat.results.table import Number, Table


def printable(text: str) -> str:
    """Control characters in a user's text must not reach the terminal, or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _aligned(table: Table, escape: Callable[[str], str]) -> tuple[list[list[str]], list[int]]:
    lines = [
        [cell if isinstance(cell, Number) else escape(cell) for cell in row]
        for row in (table.header, *table.body)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.rjust if numeric else str.ljust for numeric in table.numeric_columns()]
    return [
        [pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)] for line in lines
    ], widths


def as_text(tables: Sequence[Table], footer: Sequence[str]) -> str:
    blocks = []
    for table in tables:
        (header, *body), widths = _aligned(table, printable)
        lines = ["  ".join(line).rstrip() for line in (header, ["-" * width for width in widths], *body)]
        blocks.append("\n".join([printable(table.title), "", *lines, *map(printable, table.notes)]))
    return "\n\n".join([*blocks, "\n".join(footer)]) + "\n"


def _escape_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*\[\]|$~#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=//))", r"\\\1", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(tables: Sequence[Table], footer: Sequence[str]) -> str:
    blocks = []
    for table in tables:
        (header, *body), widths = _aligned(table, _escape_markdown)
        rule = [
            "-" * (w - 1) + (":" if numeric else "-")
            for w, numeric in zip(widths, table.numeric_columns(), strict=True)
        ]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *body))
        blocks += [f"**{_escape_markdown(table.title)}**", grid, *map(_escape_markdown, table.notes)]
    return "\n\n".join([*blocks, *footer]) + "\n"
