"""Compile the CPU kernel on first use, into a per-user cache."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from gpustat.backends.base import Unavailable
from gpustat.backends.fused import kernel_folder

FLAGS = ("-std=c++17", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC")
FIX = "install g++ or clang++ (Debian: apt install g++; macOS: xcode-select --install), or point CXX at one"


def find_compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CXX", ""))
    for name in chosen[:1] or ("c++", "g++", "clang++"):
        if path := shutil.which(name):
            return [path, *chosen[1:]]
    raise Unavailable(f"CXX names {chosen[0]}, which was not found" if chosen else "no C++ compiler", FIX)


def compile_flags() -> list[str]:
    native = "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native"
    return [*FLAGS, *shlex.split(os.environ.get("GPUSTAT_CXXFLAGS", native))]


def cache_folder() -> Path:
    if chosen := os.environ.get("GPUSTAT_CACHE_DIR"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("gpustat-mc")


def _processor() -> str:
    """Machines that share a home folder must not share a binary."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = lines.read(8192).partition("\n\n")[0].splitlines()
        return "".join(line for line in first if line.startswith(("model", "flags", "Features", "CPU part")))
    return platform.machine() + platform.node()


def load_library() -> tuple[ctypes.CDLL, str]:
    """The kernel, and the name of its compiler."""
    command = [*find_compiler(), *compile_flags()]
    binary = os.stat(command[0])
    key = hashlib.sha256(repr((command, binary.st_size, binary.st_mtime_ns, _processor())).encode())
    for source in sorted(kernel_folder().iterdir()):
        key.update(source.read_bytes() if source.is_file() else b"")
    folder, stem = cache_folder(), f"kernel-{key.hexdigest()[:20]}"
    name = Path(command[0]).name
    with suppress(OSError):
        for cached in folder.glob(f"{stem}-*.so"):
            # Loading a truncated library would crash the process, so the name carries a checksum.
            if cached.stem == f"{stem}-{_checksum(cached)}":
                return ctypes.CDLL(str(cached)), name
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return _build(command, folder, stem), name
    import tempfile

    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            return _build(command, Path(scratch), stem), name
    except OSError as error:
        raise Unavailable(
            f"the kernel could not be built ({error})", "point GPUSTAT_CACHE_DIR at a writable folder"
        ) from None


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


def _build(command: list[str], folder: Path, stem: str) -> ctypes.CDLL:
    import logging
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        logging.getLogger("gpustat").info("compiling the CPU kernel (first use only)")
        built = Path(scratch, "kernel.so")
        arguments = [*command, str(kernel_folder() / "cpu.cpp"), "-o", str(built)]
        run = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
        if run.returncode or not built.exists():
            lines = [line for line in run.stderr.splitlines() if "error" in line] or ["no output"]
            raise Unavailable(
                f"{Path(command[0]).name} failed to compile the kernel: {lines[0][:200]}", FIX, broken=True
            )
        return ctypes.CDLL(str(built.replace(folder / f"{stem}-{_checksum(built)}.so")))
