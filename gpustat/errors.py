"""What gpustat raises and warns."""

import logging
import sys
import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any

log = logging.getLogger("gpustat")  # notes and progress, which --quiet hides


class GpustatError(ValueError):
    """A request that cannot be answered. The message gives the cause and the fix."""


class NotApplicable(GpustatError):
    """One test cannot do what was asked. A member of a group is then skipped."""


class GpustatWarning(UserWarning):
    """An answer that needs care."""


def is_out_of_memory(error: BaseException) -> bool:
    """CuPy's pool raises a MemoryError. The driver's own failures, and Thrust's, come as RuntimeErrors."""
    signs = "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY"
    from_driver = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return isinstance(error, MemoryError) or from_driver


def unknown(kind: str, name: object, known: Iterable[str]) -> GpustatError:
    from difflib import get_close_matches

    choices = list(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return GpustatError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")


def warn_all(messages: Iterable[str]) -> list[str]:
    """Issue each distinct message once, and return them for the result to keep."""
    distinct = list(dict.fromkeys(messages))
    frame, level = sys._getframe(), 1
    # To the user's own line.
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpustat."):
        frame, level = frame.f_back, level + 1
    for message in distinct:
        warnings.warn(message, GpustatWarning, stacklevel=level)
    return distinct


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise GpustatError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the gpustat checkout, run: pip install ".[{extra}]"'
        ) from None
