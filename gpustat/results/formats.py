"""A result in each format."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from gpustat import parsing
from gpustat.errors import GpustatError, require
from gpustat.results.files import write_output
from gpustat.results.layouts import lay_out, provenance
from gpustat.results.result import Result
from gpustat.results.text import as_markdown, as_text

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
            raise GpustatError("Parquet is not text, so it needs a file: add --out FILE.parquet.")
        require("pyarrow", "pandas", "Parquet")
    if chosen == "html":
        require("matplotlib", "plot", "an HTML page")
    return chosen


def render(result: Result, format: str) -> str:
    match choose_format(format, None):
        case "json":
            return _as_json(result)
        case "csv":
            return _as_csv(result)
        case "markdown":
            return as_markdown(lay_out(result), provenance(result.meta))
        case "latex":
            from gpustat.results.latex import as_latex

            return as_latex(lay_out(result), provenance(result.meta))
        case "html":
            from gpustat.results.page import as_html

            return as_html(result)
    return as_text(lay_out(result), provenance(result.meta))


def save(result: Result, path: Path, format: str | None) -> None:
    chosen = choose_format(format, path)
    write_output(
        path, _as_parquet(result) if chosen == "parquet" else render(result, chosen).encode(errors="replace")
    )


def _as_json(result: Result) -> str:
    """A row a line: easy to search, and far lighter on memory than indenting."""
    encode = json.JSONEncoder(allow_nan=False).encode
    rows = ",\n".join(map(encode, result.rows))
    return f'{{"meta": {encode(result.meta)},\n"rows": [\n{rows}\n]}}\n'


def _spreadsheet_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    ):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def _as_csv(result: Result) -> str:
    text, columns = io.StringIO(), result.columns
    # CSV has no place for `meta`, and a table with no seed cannot be made again.
    seed = {} if result.meta["seed"] is None or not columns else {"seed": result.meta["seed"]}
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *seed])
    writer.writerows(
        [*(_spreadsheet_cell(row.get(key)) for key in columns), *seed.values()] for row in result.rows
    )
    return text.getvalue()


def _as_parquet(result: Result) -> bytes:
    import pyarrow
    import pyarrow.parquet

    columns = {key: [row.get(key) for row in result.rows] for key in result.columns}
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns, metadata={"gpustat": json.dumps(result.meta)}), file)
    return file.getvalue()
