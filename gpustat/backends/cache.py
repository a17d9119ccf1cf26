"""The per-user folder of compiled kernels, and what `auto` remembers there."""

import hashlib
import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

MOST_PUT_OFF = 2  # jobs that may run on a slower back end, to spare a compilation, before one compiles
MOST_UNUSED_DAYS, MOST_BYTES = 30, 256 * 2**20
# The names of our own files. The folder may be one that the user chose, with others in it.
_OURS = re.compile(r"[0-9a-f]{20}-\w+(-[0-9a-f]{12}\.(so|dll)|\.lock)|cuda-[0-9a-f]{20}-\w+")


def kernel_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


@cache
def kernel_digest() -> str:
    sources = (path.read_bytes() for path in sorted(kernel_folder().iterdir()) if path.is_file())
    return hashlib.sha256(b"".join(sources)).hexdigest()[:20]


def cache_folder() -> Path:
    if chosen := os.environ.get("GPUSTAT_CACHE_DIR"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("gpustat-mc")


def writable_folder() -> Path:
    """The cache's folder; or if that cannot be written, a folder that lasts as long as this process."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        if os.access(cache_folder(), os.W_OK):
            return cache_folder()
    return folder_of_this_process()


@cache
def folder_of_this_process() -> Path:
    import atexit
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="gpustat-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def may_put_off(backend: str) -> bool:
    """Whether one more job may run on a slower back end, and so spare compiling this one.

    It counts that job.
    """
    with suppress(OSError):
        tally = writable_folder() / f"{backend}-put-off"
        with tally.open("ab") as file:
            if file.tell() < MOST_PUT_OFF:
                return bool(file.write(b"."))
        tally.unlink()
    return False


def cuda_marker(name: str) -> Path:
    """A file whose existence shows that CuPy's own cache should have this kernel or routine.

    Asking CuPy itself would mean starting it, which takes a second.
    """
    return cache_folder() / f"cuda-{kernel_digest()}-{name}"


def mark_as_used(path: Path) -> None:
    with suppress(OSError):  # the cache may be read-only
        os.utime(path)


def prune() -> None:
    """Removes the files that have long been unused, and then the least recently used beyond MOST_BYTES."""
    files = []
    with suppress(OSError):
        for path in cache_folder().iterdir():
            with suppress(OSError):  # another process may be pruning too
                if _OURS.fullmatch(path.name):
                    files.append((path, path.stat()))
    oldest_kept, total_bytes = time.time() - MOST_UNUSED_DAYS * 86_400, 0
    for path, status in sorted(files, key=lambda file: file[1].st_mtime, reverse=True):
        total_bytes += status.st_size
        if status.st_mtime < oldest_kept or total_bytes > MOST_BYTES:
            with suppress(OSError):  # Windows keeps a library that is loaded
                path.unlink()
