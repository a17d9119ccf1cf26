"""The files of other programs: Parquet, Stata, SAS, SPSS and ARFF."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpustat.errors import GpustatError, require
from gpustat.reading.formats.delimited import Grid
from gpustat.reading.formats.frames import as_cell, column_cells, columns_grid, frame_grid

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
def _reading(format: str) -> Iterator[None]:
    try:
        yield
    except (GpustatError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise GpustatError(
            f"cannot read it as a {format} file ({str(error)[:120]}): save it again, or as CSV."
        ) from error


def read_binary(data: bytes, encoding: str | None) -> Grid | None:
    """None if it may be text."""
    for start, what in _UNREADABLE.items():
        if re.match(start, data):
            raise GpustatError(f"this is {what}.")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        parquet = require("pyarrow.parquet", "formats", "reading a Parquet file")
        with _reading("Parquet"):
            return frame_grid(parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False), "Parquet")
    for format, (start, function) in _STATISTICAL.items():
        if re.match(start, data):
            return _read_statistical(data, format, function, encoding)
    return None


def _read_statistical(data: bytes, format: str, function: str, encoding: str | None) -> Grid:
    read = getattr(require("pyreadstat", "formats", f"reading a {format} file"), function)
    with _reading(format), tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(data)
        table, about = read(str(path), output_format="dict", encoding=encoding)
        columns = []
        for name, values in table.items():
            narrow = about.readstat_variable_types.get(name) == "float"
            cells = column_cells(
                np.array(values, dtype=np.float32) if narrow and _all_numbers(values) else values
            )
            # Labels say what a status code means. They are shown as in 1:dead.
            labels = {
                as_cell(code): label for code, label in about.variable_value_labels.get(name, {}).items()
            }
            labelled = set(cells) - {""} <= labels.keys()
            columns.append([f"{cell}:{labels[cell]}" if cell and labelled else cell for cell in cells])
        return columns_grid(list(table), columns, format)


def _all_numbers(values: list[object]) -> bool:
    return all(value is None or isinstance(value, float | np.floating) for value in values)


def read_arff(text: str) -> Grid:
    arff = require("arff", "formats", "reading an ARFF file")
    with _reading("ARFF"):
        found = arff.loads(text)
    header = [name for name, _ in found["attributes"]]
    return columns_grid(
        header, [[as_cell(row[k]) for row in found["data"]] for k in range(len(header))], "ARFF"
    )
