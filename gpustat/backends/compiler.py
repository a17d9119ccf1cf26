"""Compile the CPU kernel and generated routines on first use, into a per-user cache."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpustat.backends.base import Unavailable
from gpustat.backends.fused import kernel_folder
from gpustat.errors import log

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


class Compiler:
    """A symbol's library is cached under a name that has the symbol, the compiler and the kernel's source."""

    def __init__(self) -> None:
        self.command = [*find_compiler(), *compile_flags()]
        self.name = Path(self.command[0]).name
        binary = os.stat(self.command[0])
        key = hashlib.sha256(repr((self.command, binary.st_size, binary.st_mtime_ns, _processor())).encode())
        for source in sorted(kernel_folder().iterdir()):
            key.update(source.read_bytes() if source.is_file() else b"")
        self.key = key.hexdigest()[:20]
        self.loaded: dict[str, ctypes.CDLL] = {}
        self.lock = threading.Lock()

    def kernel(self, part: str) -> ctypes.CDLL:
        """The COMPLETE or the CENSORED entry points."""
        source = f'#define {part}\n#include "cpu.cpp"\n'
        return self._load([part], lambda _: source, "the CPU kernel")[part]

    def routines(self, sources: Mapping[str, str]) -> dict[str, int]:
        """The address of each generated function."""

        def joined(names: Sequence[str]) -> str:
            return "\n".join(['#include "routines.h"', *(sources[name] for name in names)])

        libraries = self._load(list(sources), joined, "tests for the CPU kernel")
        return {
            name: ctypes.cast(getattr(libraries[name], name), ctypes.c_void_p).value or 0 for name in sources
        }

    def _load(
        self, names: list[str], source: Callable[[list[str]], str], what: str
    ) -> dict[str, ctypes.CDLL]:
        with self.lock:
            if any(name not in self.loaded for name in names):
                self._find_cached(names)
            if missing := [name for name in names if name not in self.loaded]:
                log.info("compiling %s (first use only)", what)
                self.loaded |= dict.fromkeys(missing, self._build_somewhere(source(missing), missing))
        return self.loaded

    def _find_cached(self, names: list[str]) -> None:
        with suppress(OSError):
            for cached in cache_folder().glob(f"{self.key}-*.so"):
                _, name, checksum = cached.stem.split("-", 2)
                # Loading a truncated library would crash the process, so the name carries a checksum.
                if name in names and name not in self.loaded and checksum == _checksum(cached):
                    self.loaded[name] = ctypes.CDLL(str(cached))

    def _build_somewhere(self, source: str, names: list[str]) -> ctypes.CDLL:
        import tempfile

        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            return self._build(source, names, cache_folder())
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                return self._build(source, names, Path(scratch))
        except OSError as error:
            raise Unavailable(
                f"the kernel could not be built ({error})", "point GPUSTAT_CACHE_DIR at a writable folder"
            ) from None

    def _build(self, source: str, names: list[str], folder: Path) -> ctypes.CDLL:
        import subprocess
        import tempfile

        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            text, built, link = (Path(scratch, name) for name in ("kernel.cpp", "kernel.so", "link"))
            text.write_text(source)
            arguments = [*self.command, f"-I{kernel_folder()}", str(text), "-o", str(built)]
            run = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
            if run.returncode or not built.exists():
                lines = [line for line in run.stderr.splitlines() if "error" in line] or ["no output"]
                raise Unavailable(
                    f"{self.name} failed to compile the kernel: {lines[0][:200]}", FIX, broken=True
                )
            checksum = _checksum(built)
            for name in names:  # so that a later job finds each, whatever others it asks for
                try:
                    os.link(built, link)
                except OSError:
                    shutil.copy(built, link)
                cached = link.replace(folder / f"{self.key}-{name}-{checksum}.so")
            return ctypes.CDLL(str(cached))


shared_compiler = cache(Compiler)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]
