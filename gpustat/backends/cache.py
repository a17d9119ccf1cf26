"""The per-user folder of compiled kernels, and what `auto` remembers there."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

MOST_PUT_OFF = 2  # jobs that may run on a slower back end, to spare a compilation, before one compiles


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
    """The cache; or if that cannot be written, a folder that lasts as long as this process."""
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
    """Whether one more job may do without compiling for this back end. It counts that job."""
    with suppress(OSError):
        tally = writable_folder() / f"{backend}-put-off"
        with tally.open("ab") as file:
            if file.tell() < MOST_PUT_OFF:
                return bool(file.write(b"."))
        tally.unlink()
    return False


def cuda_marker(name: str) -> Path:
    """It exists if CuPy's own cache should have this kernel or routine. Asking CuPy would start it."""
    return cache_folder() / f"cuda-{kernel_digest()}-{name}"
