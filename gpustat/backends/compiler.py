"""Compile the CPU kernel and generated routines on first use, into a per-user cache."""

import ctypes
import hashlib
import os
import platform
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from gpustat.backends.base import Unavailable
from gpustat.backends.cache import (
    cache_folder,
    folder_of_this_process,
    kernel_digest,
    kernel_folder,
    mark_as_used,
    prune,
)
from gpustat.backends.toolchains import LIBRARY, SOURCE, Toolchain, advice, find_toolchains
from gpustat.errors import log

SUFFIX = ".dll" if sys.platform == "win32" else ".so"
Source = Callable[[list[str]], str]  # the text that defines these names


def _processor() -> str:
    """Machines that share a home folder must not share a binary."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = lines.read(8192).partition("\n\n")[0].splitlines()
        return "".join(line for line in first if line.startswith(("model", "flags", "Features", "CPU part")))
    return platform.machine() + platform.node()


class Compiler:
    """One C++ compiler, and the libraries that it has built.

    Each library is cached under a name that depends on the compiler, the processor and the kernels' source.
    """

    seconds_spent = 0.0  # in compiling, by all the compilers of this process

    def __init__(self, toolchain: Toolchain) -> None:
        self.toolchain, self.name = toolchain, toolchain.name
        commands = toolchain.commands(kernel_folder())
        binary = os.stat(commands[0][0])
        identity = commands, binary.st_size, binary.st_mtime_ns, _processor(), kernel_digest()
        self.key = hashlib.sha256(repr(identity).encode()).hexdigest()[:20]
        self.loaded: dict[str, ctypes.CDLL] = {}
        self.lock = threading.Lock()

    def kernels(self, entries: Iterable[str], threads: int = 1) -> dict[str, ctypes.CDLL]:
        """Loads these entry points of kernels/cpu.cpp, compiling up to `threads` of them side by side."""

        def with_macros(names: Sequence[str]) -> str:
            return "".join(f"#define {name.upper()}\n" for name in names) + '#include "cpu.cpp"\n'

        # By how long they take to compile.
        in_order = sorted(entries, key=lambda entry: ("screened" not in entry, entry == "sift"))
        return self.load(in_order, with_macros, "the CPU kernel", threads)

    def routines(self, sources: Mapping[str, str], threads: int = 1) -> dict[str, int]:
        """Loads these generated functions, compiling them if need be. Returns the address of each."""

        def joined(names: Sequence[str]) -> str:
            return "\n".join(['#include "routines.h"', *(sources[name] for name in names)])

        # Each compiler reads the headers again, which costs as much as a few routines.
        libraries = self.load(
            list(sources), joined, "tests for the CPU kernel", min(threads, 1 + len(sources) // 6)
        )
        return {
            name: ctypes.cast(getattr(libraries[name], name), ctypes.c_void_p).value or 0 for name in sources
        }

    def uncompiled(self, names: Iterable[str]) -> list[str]:
        """The names that are not in the cache. Any that are there get loaded."""
        if missing := [name for name in names if name not in self.loaded]:
            self._find_cached(missing)
        return [name for name in missing if name not in self.loaded]

    def load(self, names: list[str], source: Source, what: str, threads: int) -> dict[str, ctypes.CDLL]:
        """The library of each name. Any that are not cached are built from source(their names)."""
        with self.lock:
            if missing := self.uncompiled(names):
                from concurrent.futures import ThreadPoolExecutor

                log.info("compiling %s (first use only)", what)
                prune()
                shares = [[name] for name in missing[:threads]]
                for place, name in enumerate(missing[threads:]):  # from the last, which has the shortest
                    shares[-1 - place % threads].append(name)
                started = time.perf_counter()
                with ThreadPoolExecutor(threads) as pool:
                    list(pool.map(partial(self._build_somewhere, source), shares))
                Compiler.seconds_spent += time.perf_counter() - started
        return self.loaded

    def _find_cached(self, names: list[str]) -> None:
        with suppress(OSError):
            for cached in cache_folder().glob(f"{self.key}-*{SUFFIX}"):
                _, name, checksum = cached.stem.split("-", 2)
                # Loading a truncated library would crash the process, so the name carries a checksum.
                if name in names and name not in self.loaded and checksum == _checksum(cached):
                    self.loaded[name] = ctypes.CDLL(str(cached))
                    mark_as_used(cached)

    def _build_somewhere(self, source: Source, names: list[str]) -> None:
        from filelock import FileLock

        with suppress(OSError, NotImplementedError):  # the second, where files cannot be locked
            cache_folder().mkdir(parents=True, exist_ok=True)
            # Workers start together and want the same. One builds it, and the others find it.
            with FileLock(cache_folder() / f"{self.key}-{names[0]}.lock"):
                if missing := self.uncompiled(names):
                    self.loaded |= dict.fromkeys(
                        missing, self._build(source(missing), missing, cache_folder())
                    )
                return
        try:
            self.loaded |= dict.fromkeys(names, self._build(source(names), names, folder_of_this_process()))
        except OSError as error:
            raise Unavailable(
                f"the kernel could not be built ({error})", "point GPUSTAT_CACHE_DIR at a writable folder"
            ) from None

    def _build(self, source: str, names: list[str], folder: Path) -> ctypes.CDLL:
        import tempfile

        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            built = self._compile(source, Path(scratch).absolute())
            checksum = _checksum(built)
            # Under each name, so that a later job finds each, whatever others it asks for.
            cached = [folder.absolute() / f"{self.key}-{name}-{checksum}{SUFFIX}" for name in names]
            for path in cached:
                _publish(built, path)
        # Only now: Windows would not let the scratch folder go while its library was loaded.
        return ctypes.CDLL(str(cached[0]))

    def _compile(self, source: str, scratch: Path) -> Path:
        import subprocess

        for name, text in {SOURCE: source, **self.toolchain.extra_files}.items():
            (scratch / name).write_text(text, encoding="utf-8")
        # zig would keep a cache in the home folder, which may not be writable.
        environment = {
            **os.environ,
            "ZIG_GLOBAL_CACHE_DIR": str(scratch),
            "ZIG_LOCAL_CACHE_DIR": str(scratch),
        }
        for command in self.toolchain.commands(kernel_folder()):
            try:
                run = subprocess.run(
                    command,
                    cwd=scratch,
                    env=environment,
                    input="",
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
            except OSError as error:
                raise Unavailable(
                    f"{self.name} could not be started ({error})", advice(), broken=True
                ) from None
            if run.returncode:
                break
        if run.returncode or not (scratch / LIBRARY).exists():
            lines = [line for line in run.stderr.splitlines() if "error" in line] or ["no output"]
            raise Unavailable(
                f"{self.name} failed to compile the kernel: {lines[0][:200]}", advice(), broken=True
            )
        return scratch / LIBRARY


@cache
def compilers() -> list[Compiler]:
    """The C++ compilers of this machine, in the order to try them. Raises Unavailable if there is none."""
    return [Compiler(toolchain) for toolchain in find_toolchains()]


def working_compiler(entries: Iterable[str], threads: int) -> Compiler:
    """The first compiler that builds these entry points.

    On macOS, `c++` exists even with no compiler behind it.
    """
    candidates = compilers()
    failures: list[Unavailable] = []
    for compiler in list(candidates):
        try:
            compiler.kernels(entries, threads)
        except Unavailable as failure:
            failures.append(failure)
            continue
        for earlier in failures:
            log.info("%s; using %s", earlier.reason, compiler.name)
        del candidates[: len(failures)]  # so that no later job tries them again
        return compiler
    raise failures[0]


def _publish(built: Path, cached: Path) -> None:
    """Moves a library into the cache, so that other processes see the whole file or none of it."""
    link = built.with_name("link")
    try:
        os.link(built, link)
    except OSError:
        shutil.copy(built, link)
    try:
        link.replace(cached)
    except PermissionError:  # on Windows, another process has just built and loaded the same
        if _checksum(cached) != _checksum(built):
            raise
        link.unlink()


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]
