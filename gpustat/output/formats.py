"""Choosing a format, and the formats for machines, which keep every digit."""

import csv
import io
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpustat import parsing
from gpustat.errors import GpustatError, require
from gpustat.fields import AnyRow

ROWS_AT_ONCE = 4096
# Each format, and the file suffix that selects it.
FORMATS = {
    "table": ".txt",
    "csv": ".csv",
    "json": ".json",
    "markdown": ".md",
    "latex": ".tex",
    "html": ".html",
    "parquet": ".parquet",
}


def choose_format(format: str | None, path: Path | None) -> str:
    """The format asked for, or else the file's. Refuses one that could not be written."""
    by_suffix = {suffix: name for name, suffix in FORMATS.items()} | {".htm": "html"}
    suffix = path.suffix.lower() if path else ""
    if format is None and suffix in (".xlsx", ".xls", ".pdf", ".png", ".svg", ".tsv"):
        raise GpustatError(
            f"there is no {suffix} format: use one of {', '.join(FORMATS.values())}, or --plot for a figure."
        )
    aliases = {"md": "markdown", "tex": "latex", "text": "table"}
    chosen = (
        by_suffix.get(suffix, "table")
        if format is None
        else parsing.choice(aliases.get(format, format), "format", FORMATS)
    )
    if chosen == "parquet":
        if path is None:
            raise GpustatError("Parquet is not text, so it needs a file: save it as FILE.parquet.")
        require("pyarrow", "pandas", "Parquet")
    if chosen == "html":
        require("matplotlib", "plot", "an HTML page")
    return chosen


def as_json(rows: Sequence[AnyRow], meta: AnyRow) -> Iterator[str]:
    """A row a line: easy to search, and far lighter on memory than indenting."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def encode_row(row: AnyRow) -> str:
        try:
            return encode(row)
        except ValueError:  # JSON has no infinity
            return encode(
                {key: None if value in (math.inf, -math.inf) else value for key, value in row.items()}
            )

    yield f'{{"meta": {encode(meta)},\n"rows": [\n'
    for start in range(0, len(rows), ROWS_AT_ONCE):
        yield (",\n" if start else "") + ",\n".join(map(encode_row, rows[start : start + ROWS_AT_ONCE]))
    yield "\n]}\n"


def _spreadsheet_cell(value: Any) -> Any:
    """A value as a cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    ):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def as_csv(rows: Sequence[AnyRow], columns: list[str], meta: AnyRow) -> Iterator[str]:
    # CSV has no place for `meta`, and a table with no seed cannot be made again.
    cited = {} if meta["seed"] is None or not columns else {"seed": meta["seed"]}
    cited |= {"stream": meta["stream_version"]} if cited and meta["stream_version"] != 1 else {}
    for start in range(0, len(rows) or 1, ROWS_AT_ONCE):
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        if start == 0:
            writer.writerow([*columns, *cited])
        writer.writerows(
            [*(_spreadsheet_cell(row.get(key)) for key in columns), *cited.values()]
            for row in rows[start : start + ROWS_AT_ONCE]
        )
        yield text.getvalue()


def as_parquet(rows: Sequence[AnyRow], columns: list[str], meta: AnyRow) -> bytes:
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.table(
        {key: [row.get(key) for row in rows] for key in columns}, metadata={"gpustat": json.dumps(meta)}
    )
    pyarrow.parquet.write_table(table, file := io.BytesIO())
    return file.getvalue()
