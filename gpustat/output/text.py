"""Tables as plain text and as Markdown."""

import re
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence

from gpustat.errors import printable, wrapped
from gpustat.output.decimals import with_even_decimals
from gpustat.output.table import Best, Number, Table

GAP = "  "  # between columns
LEAST_WRAPPED_WIDTH = 14  # of a column of text


def _width(text: str) -> int:
    """The places that a text takes in a terminal, where a CJK character takes two."""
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
    """Tables and a footer as plain text. In a terminal, no line is wider than the window."""
    blocks = []
    for given in tables:
        table = with_even_decimals(given.with_remarks_below())
        grids = ["\n".join(_grid(part)) for part in _parts_that_fit(table)]
        blocks.append("\n".join([wrapped(table.caption), "", "\n\n".join(grids), *map(wrapped, table.notes)]))
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(wrapped, footer))])) + "\n"


def _terminal_width() -> int:
    """The width that a table may have. A file or a pipe sets no limit, so that each row is one line."""
    import shutil

    return shutil.get_terminal_size(fallback=(sys.maxsize, 0)).columns


def _parts_that_fit(table: Table) -> list[Table]:
    """The table's columns, shared among as many tables as it takes to fit the terminal.

    The terminal would otherwise break each line wherever it ends, even within a number.
    Every part starts with the columns that name the rows.
    """
    _, widths = _aligned(table, printable, "*{}")
    if not table.numeric_columns()[-1]:  # text in the last column can be wrapped
        widths[-1] = min(widths[-1], LEAST_WRAPPED_WIDTH)
    room, stub = _terminal_width(), list(range(min(table.stub, len(widths))))
    parts = [list(stub)]
    for column in range(len(stub), len(widths)):
        needed = sum(widths[each] + len(GAP) for each in parts[-1]) + widths[column]
        if needed > room and parts[-1] != stub:
            parts.append(list(stub))
        parts[-1].append(column)
    return [
        table._replace(
            header=[table.header[column] for column in part],
            body=[[row[column] for column in part] for row in table.body],
        )
        for part in parts
    ]


def _grid(table: Table) -> Iterator[str]:
    """The lines of one table. If they are too wide, text in the last column goes on over further lines."""
    (header, *body), widths = _aligned(table, printable, "*{}")
    indent = sum(width + len(GAP) for width in widths[:-1])
    room = max(LEAST_WRAPPED_WIDTH, _terminal_width() - indent)
    must_wrap = widths[-1] > room and not table.numeric_columns()[-1]
    rule = ["-" * width for width in (*widths[:-1], room if must_wrap else widths[-1])]
    if table.footer:
        body.insert(-table.footer, rule)
    wrapper = textwrap.TextWrapper(room, break_long_words=False, break_on_hyphens=False)
    for *cells, last in (header, rule, *body):
        first, *further = wrapper.wrap(last) if must_wrap and last else [last]
        yield GAP.join([*cells, first]).rstrip()
        yield from (" " * indent + piece for piece in further)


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
