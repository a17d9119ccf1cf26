"""Files are checked before a run, and written whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from gpustat.errors import GpustatError


def _temporary(path: Path) -> Path:
    return path.with_name(f".{os.urandom(6).hex()}.partial")


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which must be written to and not replaced."""
    return path.exists() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/")))


def check_writable(path: Path) -> None:
    try:
        if path.is_dir():
            raise GpustatError(f"cannot write {path}: it is a folder. Name a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise GpustatError(f"cannot write {path}: it is read-only. Choose another file.")
        if not _is_stream(path):
            trial = _temporary(path.resolve())
            trial.touch()
            trial.unlink()
    except OSError as error:
        raise GpustatError(
            f"cannot write {path}: {error.strerror}. Choose a folder that exists and is yours."
        ) from None


def write_atomically(path: Path, data: bytes) -> None:
    """Raises OSError, leaving any earlier file as it was."""
    temporary = _temporary(path)
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def write_output(path: Path, data: bytes) -> None:
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.write(data)
        else:
            write_atomically(path.resolve(), data)
    except OSError as error:
        raise GpustatError(f"cannot write {path}: {error.strerror}.") from None
