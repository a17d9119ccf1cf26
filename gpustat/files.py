"""Outputs are checked before a run, never replace an input, and are written whole or not at all."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gpustat.errors import GpustatError

_watchers: ContextVar[tuple[Callable[[Path], None], ...]] = ContextVar("watchers", default=())


def note_input(path: Path) -> None:
    """Called for each file, or folder of files, that a job reads."""
    for watcher in _watchers.get():
        watcher(path.absolute())


@contextmanager
def watching_inputs(watcher: Callable[[Path], None]) -> Iterator[None]:
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


def check_apart(output: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        with suppress(OSError):
            inside = source.is_dir() and output.resolve().is_relative_to(source.resolve())
            if inside or (output.is_file() and output.samefile(source)):
                raise GpustatError(
                    f"{output} is an input of this job, and would be overwritten: inputs and outputs must be "
                    "different files."
                )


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
    """Writes a whole file or none of it. On failure it raises OSError, and any earlier file is as it was."""
    temporary = _temporary(path)
    try:
        with temporary.open("xb") as file:
            with suppress(OSError):  # before the data goes in, as the old file may be private
                old = path.stat()
                temporary.chmod(stat.S_IMODE(old.st_mode))
                if hasattr(os, "chown"):
                    os.chown(temporary, old.st_uid, old.st_gid)
            file.write(data)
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
