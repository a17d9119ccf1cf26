"""The engine's short cuts, and the switches that turn them off.

No short cut changes a digit. They are turned off only to find which one is at fault, when a result is wrong
or slow. docs/back-ends.md says what each does.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Literal, get_args

from gpustat.errors import unknown

VARIABLE = "GPUSTAT_DISABLE"
# From the narrowest to the widest, which is the order in which `selftest` tries them.
ShortCut = Literal["histogram", "earlier-windows", "shared-draws", "screening", "device-sift"]
SHORT_CUTS: tuple[ShortCut, ...] = get_args(ShortCut)
# These work through the device's sifting kernels, so they go off with them.
_NEED_DEVICE_SIFT: frozenset[ShortCut] = frozenset({"histogram", "screening"})

_disabled_here: ContextVar[frozenset[ShortCut]] = ContextVar("disabled short cuts", default=frozenset())


def disabled() -> frozenset[ShortCut]:
    """The short cuts that are turned off. Raises GpustatError if the variable names an unknown one."""
    names = _parse(os.environ.get(VARIABLE, "")) | _disabled_here.get()
    return names | _NEED_DEVICE_SIFT if "device-sift" in names else names


def is_enabled(short_cut: ShortCut) -> bool:
    return short_cut not in disabled()


@contextmanager
def disabling(short_cuts: Iterable[ShortCut]) -> Iterator[None]:
    """Turns these off as well, for the job that runs within."""
    token = _disabled_here.set(_disabled_here.get() | frozenset(short_cuts))
    try:
        yield
    finally:
        _disabled_here.reset(token)


@lru_cache(maxsize=8)
def _parse(text: str) -> frozenset[ShortCut]:
    names = text.lower().replace(",", " ").split()
    for name in names:
        if name not in (*SHORT_CUTS, "all"):
            raise unknown(f"name in {VARIABLE}:", name, (*SHORT_CUTS, "all"))
    return frozenset(short_cut for short_cut in SHORT_CUTS if short_cut in names or "all" in names)
