"""Builds of the kernels for tests."""

import atexit
import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import uuid
from functools import cache
from pathlib import Path

import pytest
from filelock import FileLock

from gpustat.backends.cache import kernel_folder
from gpustat.backends.toolchains import FLAGS, system_compiler

HARNESS = Path(__file__).parent / "harness"


def instruction_sets():
    """Flags for each vector width that this processor can run."""
    if platform.machine() != "x86_64":
        return ["-O2"]
    info = Path("/proc/cpuinfo")
    features = info.read_text() if info.exists() else ""
    widths = {"-march=x86-64": "", "-march=haswell": "avx2", "-march=skylake-avx512": "avx512dq"}
    return [flag for flag, needed in widths.items() if needed in features]


def compiler():
    return system_compiler() or pytest.skip("no system C++ compiler")


@cache
def _folder_of_this_run():
    """The workers of one run share it, so that each library is built once."""
    is_worker = "execnet" in sys.modules  # and not a process that a test has started
    run = os.environ.get("PYTEST_XDIST_TESTRUNUID") if is_worker else None
    folder = Path(tempfile.gettempdir(), f"gpustat-tests-{run or uuid.uuid4().hex}")
    folder.mkdir(mode=0o700, exist_ok=True)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def build(source, *flags):
    library = _folder_of_this_run() / f"{hashlib.sha256(repr((source, flags)).encode()).hexdigest()}.so"
    with FileLock(f"{library}.lock"):
        if not library.exists():
            folders = f"-I{kernel_folder()}", f"-I{HARNESS}"
            options = [*FLAGS, "-shared", "-fPIC", *flags, *folders, "-pthread", "-xc++"]
            subprocess.run([*compiler(), *options, "-", "-o", library], input=source, text=True, check=True)
        return ctypes.CDLL(str(library))
