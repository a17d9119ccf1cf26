"""Builds of the kernels for tests."""

import ctypes
import platform
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from gpustat.backends.fused import kernel_folder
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
def build(source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        library, folders = f"{folder}/harness.so", [f"-I{kernel_folder()}", f"-I{HARNESS}"]
        command = [
            *compiler(),
            *FLAGS,
            "-shared",
            "-fPIC",
            *flags,
            *folders,
            "-pthread",
            "-xc++",
            "-",
            "-o",
            library,
        ]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(library)
