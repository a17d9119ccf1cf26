"""From a path, an open file, standard input or a frame to rows of text cells."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import Any

from gpustat.errors import GpustatError
from gpustat.files import note_input
from gpustat.reading.formats import foreign
from gpustat.reading.formats.delimited import Grid, split_text
from gpustat.reading.formats.frames import frame_grid, is_frame
from gpustat.reading.formats.workbook import read_workbook

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def describe_source(source: Any) -> tuple[str, Path | None]:
    """What to call it, and the file behind it."""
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


def read_grid(
    source: Any, *, sheet: str | None, encoding: str | None, decimal: str | None, by_column: bool
) -> Grid:
    if is_frame(source):
        return frame_grid(source, "columns")
    data = _read_all(source)
    if isinstance(data, str):
        data, encoding = data.encode(errors="replace"), "utf-8"
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, sheet)
    if sheet is not None and not data.startswith(b"\xd0\xcf\x11\xe0"):
        raise GpustatError("--sheet is for .xlsx files, and this is not one.")
    if grid := foreign.read_binary(data, encoding):
        return grid
    text, used = decode(data, encoding)
    if re.match(r"(?:\s*+%[^\n]*+)*+\s*@relation\b", text[:100_000], re.I):
        return foreign.read_arff(text)
    grid = split_text(text, decimal, by_column)
    return grid if used == "utf-8" else grid._replace(format=f"{grid.format}, {used}")


def _read_all(source: Any) -> bytes | str:
    _, path = describe_source(source)
    if path:
        note_input(path)
    try:
        if hasattr(source, "read"):
            data: bytes | str = source.read(MAX_BYTES + 1)
        elif str(source) == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
        else:
            data = _read_file(path or Path())
    except OSError as error:
        hint = " `gpustat list` names the shipped data sets." if isinstance(error, FileNotFoundError) else ""
        raise GpustatError(f"cannot read it: {error.strerror or error}.{hint}") from None
    except ValueError as error:  # it is closed, or was opened with the wrong encoding
        raise GpustatError(f"cannot read it: {error}. Pass its path, or open it in binary mode.") from None
    if len(data) > MAX_BYTES:
        raise GpustatError(
            f"it is larger than the limit of {MAX_BYTES >> 20} MB: keep only the columns needed."
        )
    return data


def _read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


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
