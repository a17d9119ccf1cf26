"""From a path, an open file, standard input or a frame to a table."""

import codecs
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpustat.errors import GpustatError
from gpustat.files import note_input
from gpustat.lifetimes.sample import check_size
from gpustat.parsing import MAX_N
from gpustat.reading.formats import foreign
from gpustat.reading.formats.delimited import split_text
from gpustat.reading.formats.frames import frame_table, is_frame
from gpustat.reading.formats.layout import block_table, find_table
from gpustat.reading.formats.page import Line, Page
from gpustat.reading.formats.workbook import read_workbook
from gpustat.reading.options import ReadOptions
from gpustat.reading.table import Table

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def describe_source(source: Any) -> tuple[str, Path | None]:
    """A name for a source of data, for use in messages, and the path of its file if it has one."""
    if isinstance(source, str | os.PathLike):
        if str(source) == "-":
            return "standard input", Path("/dev/stdin")
        return os.fsdecode(source), Path(os.fsdecode(source)).expanduser()
    if is_frame(source):
        return "the frame", None
    if not hasattr(source, "read"):
        raise GpustatError(f"give a path, an open file or a data frame, not a {type(source).__name__}.")
    name = getattr(source, "name", None)
    return (name, Path(name)) if isinstance(name, str) else ("the open file", None)


def open_table(source: Any, options: ReadOptions) -> Table:
    """Opens a file or a frame as a table. A file's format is told by its first bytes, and not by its name."""
    found = frame_table(source) if is_frame(source) else _open_file(source, options)
    if isinstance(found, Page):
        return find_table(found, block=options.block, columns_named=options.names_a_column)
    if not options.block:
        return found
    check_size(found.length * found.width)
    columns = [found.cells(index) for index in range(found.width)]
    rows = [Line(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return replace(block_table(rows, found.format), is_typed=True)


def _open_file(source: Any, options: ReadOptions) -> Page | Table:
    _, path = describe_source(source)
    if path:
        note_input(path)
    if hasattr(source, "read") or str(source) == "-":
        path = None  # it is open already
    if path and options.sheet is None and _is_parquet_on_disk(path):
        return foreign.read_parquet(path)  # only some of its columns will be read, so it may be of any size

    data, encoding = _read_all(source, path), options.encoding
    if isinstance(data, str):
        data, encoding = data.encode(errors="replace"), "utf-8"
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options.sheet)
    foreign.refuse_unreadable(data)
    if options.sheet is not None:
        raise GpustatError("--sheet is for .xlsx files, and this is not one.")
    if foreign.is_parquet(data):
        return foreign.read_parquet(data)
    if table := foreign.read_statistical(data, encoding):
        return table

    text, used = decode(data, encoding)
    if foreign.is_arff(text):
        return foreign.read_arff(text)
    page = split_text(text, options.decimal, options.needs_several_columns)
    return page if used == "utf-8" else page._replace(format=f"{page.format}, {used}")


def _is_parquet_on_disk(path: Path) -> bool:
    try:
        # A pipe is no file, and can be read only once.
        return path.is_file() and foreign.is_parquet(_read_start(path, 4096))
    except (OSError, ValueError):  # reading it in earnest will say why
        return False


def _read_all(source: Any, path: Path | None) -> bytes | str:
    data: bytes | str = b""
    try:
        if path:
            data = _read_start(path, MAX_BYTES + 1)
        elif hasattr(source, "read"):
            data = source.read(MAX_BYTES + 1)
        elif sys.stdin:
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
    except OSError as error:
        hint = " `gpustat list` names the shipped data sets." if isinstance(error, FileNotFoundError) else ""
        raise GpustatError(f"cannot read it: {error.strerror or error}.{hint}") from None
    except ValueError as error:  # it is closed, or was opened with the wrong encoding
        raise GpustatError(f"cannot read it: {error}. Pass its path, or open it in binary mode.") from None
    if len(data) > MAX_BYTES:
        raise GpustatError(
            f"it is larger than the limit of {MAX_BYTES >> 20} MB: keep only the columns needed, and at most "
            f"{MAX_N:,} rows, chosen at random."
        )
    return data


def _read_start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4096].count(0) > len(data[:4096]) / 4:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    # Digits are the same in every code page, so a wrong guess can only misspell a label.
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
        except LookupError:
            raise GpustatError(f"unknown encoding {name!r}: try utf-8, cp1252 or shift-jis.") from None
        except UnicodeError:
            continue
        if not any(control in text for control in "\0\1\2\3\4\5\6\7\b"):
            return text, name
    if encoding:
        raise GpustatError(f"this is not {encoding} text: check its --encoding, or save it as CSV.")
    raise GpustatError("this is not text, nor any other format that can be read: save it as CSV.")
