"""The files of other programs: Parquet, Stata, SAS, SPSS and ARFF."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from gpustat.errors import GpustatError, require
from gpustat.lifetimes.sample import check_size
from gpustat.parsing import MAX_N
from gpustat.reading.cells import is_labelled_unknown
from gpustat.reading.formats.frames import as_cell, column_cells, float32_as_written, typed_table
from gpustat.reading.table import PREVIEW_ROWS, Table

# How each starts, and the function of pyreadstat that reads it.
_STATISTICAL = {
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", "read_dta"),
    "SPSS": (rb"\$FL[23]", "read_sav"),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or CSV",
    rb"\x1f\x8b|BZh\d1|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": (
        "not text, but compressed: unpack it. If it is R's .rds or .RData, save it with write.csv"
    ),
    rb"RD[XA][23]\n": "an R data file: save it with write.csv",
    rb"ARROW1|FEA1": "a Feather file: save it as Parquet or CSV",
    rb"SQLite format": "an SQLite database: export the table as CSV",
    rb"%PDF-": "a PDF file: copy the table into a CSV file",
}


@contextmanager
def damage_refused(format: str) -> Iterator[None]:
    try:
        yield
    except (GpustatError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise GpustatError(
            f"cannot read it as {format} ({str(error)[:120]}): save it again, or as CSV."
        ) from error


def refuse_unreadable(data: bytes) -> None:
    for start, what in _UNREADABLE.items():
        if re.match(start, data):
            raise GpustatError(f"this is {what}.")


def is_parquet(start: bytes) -> bool:
    """Whether a file that starts so is Parquet.

    Text may begin with a column called PAR1 too, but has no zero bytes.
    """
    return start.startswith(b"PAR1") and b"\0" in start[:4096]


def read_parquet(source: Path | bytes) -> Table:
    """Opens a Parquet file.

    Its footer has the size and the names, and each column is read only when needed.
    """
    parquet = require("pyarrow.parquet", "formats", "reading a Parquet file")
    with damage_refused("Parquet"):
        file = parquet.ParquetFile(source if isinstance(source, Path) else io.BytesIO(source))
        header = file.schema_arrow.names

    @cache
    def first_rows() -> Any:
        return next(file.iter_batches(PREVIEW_ROWS, use_threads=False))

    def load(index: int, count: int) -> list[str]:
        with damage_refused("Parquet"):
            if count <= PREVIEW_ROWS and len(first_rows()) >= count:
                return column_cells(first_rows().column(index)[:count])
            # A name may occur twice, and a dot in one may also pick a part of another column.
            name = header[index]
            found = file.read([name], use_threads=False)
            same_name = found.schema.get_all_field_indices(name)
            return column_cells(found.column(same_name[header[:index].count(name)])[:count])

    return typed_table(header, file.metadata.num_rows, load, "Parquet")


def read_statistical(data: bytes, encoding: str | None) -> Table | None:
    """Reads a file from Stata, SAS or SPSS. Returns None if it is from none of them."""
    format = next((name for name, (start, _) in _STATISTICAL.items() if re.match(start, data)), None)
    if format is None:
        return None
    read = getattr(require("pyreadstat", "formats", f"reading a {format} file"), _STATISTICAL[format][1])
    with damage_refused(format), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        _, about = read(str(path), metadataonly=True, output_format="dict", encoding=encoding)
        check_size(about.number_rows or 0)
        columns, about = read(str(path), row_limit=MAX_N + 1, output_format="dict", encoding=encoding)
    header = list(columns)

    def load(index: int, count: int) -> list[str]:
        name = header[index]
        values = columns[name][:count]
        if about.readstat_variable_types.get(name) == "float":
            values = list(map(float32_as_written, values))
        return _labelled(column_cells(values), about.variable_value_labels.get(name, {}))

    return typed_table(header, len(columns[header[0]]) if header else 0, load, format)


def _labelled(cells: list[str], value_labels: dict[object, str]) -> list[str]:
    """Labels say what a status code means. If every code has one, they are shown as in 1:dead.

    Otherwise the cells are numbers, but for a code such as 9999:Unknown or 999:Never, which is no time.
    """
    labels = {as_cell(code): label for code, label in value_labels.items()}
    shown = {code: f"{code}:{label}" for code, label in labels.items() if code}
    if not set(cells) - {""} <= labels.keys():
        shown = {
            code: text
            for code, text in shown.items()
            if is_labelled_unknown(text) or re.fullmatch(r"9{2,}[789]", code)
        }
    return [shown.get(cell, cell) for cell in cells]


def is_arff(text: str) -> bool:
    """Comments, and then @relation."""
    return re.match(r"(?:\s*+%[^\n]*+)*+\s*@relation\b", text[:100_000], re.I) is not None


def read_arff(text: str) -> Table:
    arff = require("arff", "formats", "reading an ARFF file")
    with damage_refused("ARFF"):
        found = arff.loads(text)
    rows = found["data"]

    def load(index: int, count: int) -> list[str]:
        return [as_cell(row[index]) for row in rows[:count]]

    return typed_table([name for name, _ in found["attributes"]], len(rows), load, "ARFF")
