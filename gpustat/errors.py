"""What gpustat raises and warns."""

import logging
import re
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from gpustat.spelling import for_the_caller

log = logging.getLogger("gpustat")  # notes and progress, which --quiet hides


class GpustatError(ValueError):
    """The error for a request that cannot be answered. Its message gives the cause and the fix.

    Notes
    -----
    It is a ValueError. A command prints the message, and exits with the code 2.
    """

    def __str__(self) -> str:
        return for_the_caller(self._message())

    def _message(self) -> str:
        return super().__str__()


class NotApplicable(GpustatError):
    """The error for one test that cannot do what was asked.

    If the test came as a member of a group, it is skipped, and only the cause is told.
    """

    def __init__(self, label: str, cause: str, fix: str = "") -> None:
        super().__init__(label, cause, fix)
        self.label, self.cause, self.fix = label, cause, fix

    def _message(self) -> str:
        return f"{self.label} {self.cause}: {self.fix}." if self.fix else f"{self.label} {self.cause}."


class GpustatWarning(UserWarning):
    """The warning for an answer that needs care.

    Notes
    -----
    A result also keeps its warnings, in `meta["warnings"]`.
    """


class RoleQuestion(GpustatError):
    """A refusal that asks what a column holds. The reader adds a view of the table's columns to it."""


class RefusedTable(GpustatError):
    """A refusal, and below it the lines that show the table's columns."""

    def __init__(self, message: str, lines: list[str]) -> None:
        super().__init__(message, lines)
        self.lines = [printable(line) for line in (message, "", *lines)]

    def __str__(self) -> str:
        return "\n".join([for_the_caller(self.lines[0]), *self.lines[1:]])


def printable(text: str) -> str:
    """A user's text without its control characters, which must not reach the terminal or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def wrapped(text: str) -> str:
    """Prose that is wrapped to the terminal's width. An option stays on one line with its value."""
    import shutil
    import textwrap

    width = max(40, shutil.get_terminal_size().columns)
    bound = re.sub(r"(--[a-z-]+) ", "\\1\0", printable(text))
    return textwrap.fill(bound, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out.

    CuPy's pool raises a MemoryError. The driver's own failures, and Thrust's, come as RuntimeErrors.
    """
    signs = "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY"
    from_driver = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return isinstance(error, MemoryError) or from_driver


def unknown(kind: str, name: object, known: Iterable[str], meant: str | None = None) -> GpustatError:
    """The error for a name that is not among the `known`, with a guess at what was meant.

    `meant` is the caller's own guess, for a mistake that is no slip of typing.
    """
    choices = list(known)
    guess = meant or mistyped(str(name), choices)
    hint = f" Did you mean {guess!r}?" if guess else ""
    return GpustatError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")


def mistyped(name: str, choices: list[str]) -> str | None:
    """The choice that `name` is a slip of typing for. A looser match would offer scale for shape."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    typed = name.lower()
    close = get_close_matches(typed, by_lower_case, n=1, cutoff=0.75)
    # In a short name, one wrong letter or two swapped ones already fall below the cutoff.
    for choice in by_lower_case:
        if len(choice) == len(typed) > 2:
            wrong_letters = sum(ours != theirs for ours, theirs in zip(choice, typed, strict=True))
            if wrong_letters == 1 or sorted(choice) == sorted(typed):
                close.append(choice)
    if len(typed) > 2:
        close += [choice for choice in by_lower_case if choice.startswith(typed)]
    return by_lower_case[close[0]] if close else None


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise GpustatError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the gpustat checkout, run: pip install ".[{extra}]"'
        ) from None
