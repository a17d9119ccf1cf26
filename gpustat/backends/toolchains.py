"""The C++ compilers that can build the CPU kernel: the system's own, or zig from the `ziglang` wheel."""

import os
import platform
import shlex
import shutil
import sys
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from gpustat.backends.base import Unavailable

# The commands run in a scratch folder, where they make the second of these files from the first.
SOURCE, LIBRARY = "kernel.cpp", "kernel.dll" if sys.platform == "win32" else "kernel.so"

FLAGS = ("-std=c++17", "-O2", "-fno-math-errno", "-ffp-contract=fast")
# The kernel uses nothing of C++'s library. Without these, zig would first spend a minute building that.
FREESTANDING = ("-ffreestanding", "-fno-exceptions", "-fno-rtti")

# What the kernel may call in Windows's C library. kernels/bare_dll.h has the rest of what a DLL needs.
_WINDOWS_IMPORTS = (
    *("memcpy", "memset", "memmove", "sqrt", "sqrtf", "cbrt", "pow", "fmod", "_hypot"),
    *("floor", "ceil", "trunc", "rint", "erf", "erfc", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "atanh"),
)


@dataclass(frozen=True)
class Toolchain:
    """A compiler that takes GCC's options."""

    name: str
    program: list[str]
    extra_files: dict[str, str] = field(default_factory=dict)  # to write beside the source

    def commands(self, headers: Path) -> list[list[str]]:
        shared = ["-shared"] if sys.platform == "win32" else ["-shared", "-fPIC"]
        return [[*self.program, *FLAGS, *shared, *target_flags(), f"-I{headers}", SOURCE, "-o", LIBRARY]]


@dataclass(frozen=True)
class ZigOnWindows(Toolchain):
    """The zig compiler on Windows, run in three steps that need no C library.

    `zig cc` would build a C library first, and fails under Wine.
    """

    def commands(self, headers: Path) -> list[list[str]]:
        [zig] = self.program
        own_headers = ["-nostdinc", "-isystem", str(Path(zig).parent / "lib" / "include"), f"-I{headers}"]
        options = ["--target=x86_64-w64-windows-gnu", *FREESTANDING, *FLAGS, *target_flags(), *own_headers]
        return [
            [zig, "clang", *options, "-include", "bare_dll.h", "-c", SOURCE, "-o", "kernel.obj"],
            [zig, "dlltool", "-m", "i386:x86-64", "-d", "ucrt.def", "-l", "ucrt.lib"],
            [zig, "lld-link", "-lldmingw", "-dll", "-noentry", f"-out:{LIBRARY}", "kernel.obj", "ucrt.lib"],
        ]


def split_command(text: str) -> list[str]:
    """A command line's words. On Windows a backslash is part of a path, and may have spaces round it."""
    if os.path.isfile(text):
        return [text]
    if sys.platform != "win32":
        return shlex.split(text)
    return [word.strip('"') for word in shlex.split(text, posix=False)]


def target_flags() -> list[str]:
    native = "-march=native" if platform.machine().lower() in ("x86_64", "amd64") else "-mcpu=native"
    return split_command(os.environ.get("GPUSTAT_CXXFLAGS", native))


def system_compiler() -> list[str] | None:
    """The command that CXX names, or else the first compiler on the path."""
    chosen = split_command(os.environ.get("CXX", ""))
    for name in chosen[:1] or ("c++", "g++", "clang++"):
        if path := shutil.which(name):
            return [os.path.abspath(path), *chosen[1:]]
    return None


def _zig() -> Toolchain | None:
    wheel = find_spec("ziglang")
    if wheel is None or wheel.origin is None:
        return None
    zig = Path(wheel.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    if not zig.is_file():
        return None
    if sys.platform == "win32":
        imports = "\n".join(["LIBRARY ucrtbase.dll", "EXPORTS", *_WINDOWS_IMPORTS, ""])
        return ZigOnWindows("zig", [str(zig)], {"ucrt.def": imports})
    # The few functions of the C library are found when the kernel is loaded, in Python's own process.
    unlinked = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-nostdlib"]
    return Toolchain("zig", [str(zig), "cc", *FREESTANDING, *unlinked, "-s"])


def find_toolchains() -> list[Toolchain]:
    """The compilers of this machine, in the order to try them. Raises Unavailable if there is none."""
    command = system_compiler()
    system = Toolchain(Path(command[0]).name, command) if command else None
    if chosen := os.environ.get("CXX", "").strip():
        if system is None:
            raise Unavailable(f"CXX names {chosen}, which was not found", "correct CXX, or unset it")
        return [system]
    # MinGW's g++ can misalign vectors on the stack (GCC bug 54412), so on Windows zig comes first.
    candidates = [_zig(), system] if sys.platform == "win32" else [system, _zig()]
    found = [toolchain for toolchain in candidates if toolchain]
    if not found:
        raise Unavailable("no C++ compiler", advice())
    return found


def advice() -> str:
    """How to get a compiler on this system."""
    from_pip = 'run pip install ".[compiler]" in the gpustat checkout'
    if sys.platform == "win32":
        return "run pip install --force-reinstall ziglang, or point CXX at clang++"
    if sys.platform == "darwin":
        return f"run xcode-select --install, or {from_pip}"
    return f"install g++ or clang++ (Debian: apt install g++), or {from_pip}"
