"""Warnings and notes. Each is given where its cause is found, and the job under way keeps it for `meta`."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from gpustat.errors import GpustatWarning, log

_listeners: ContextVar[tuple[Notices, ...]] = ContextVar("listeners", default=())  # the innermost first


@dataclass
class Notices:
    """A listener that keeps the warnings and notes that are given, each once."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    holds_back: bool = False  # from the user and from outer listeners, until `release`

    @contextmanager
    def listening(self) -> Iterator[Notices]:
        token = _listeners.set((self, *_listeners.get()))
        try:
            yield self
        finally:
            _listeners.reset(token)

    def release(self) -> None:
        warn(*self.warnings)
        note(*self.notes)


def warn(*messages: str) -> None:
    """Gives a warning, which is for something that the user may have to act on."""
    frame, level = sys._getframe(), 1
    # To the user's own line.
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpustat."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        if _pass_to_listeners("warnings", message):
            warnings.warn(message, GpustatWarning, stacklevel=level)


def note(*messages: str) -> None:
    """Gives a note, which tells how the job was done. --quiet hides notes."""
    for message in messages:
        if _pass_to_listeners("notes", message):
            log.info("%s", message)


def about_group(group: str | None, message: str) -> str:
    return message if group is None else f"group {group}: {message}"


def _pass_to_listeners(kind: str, message: str) -> bool:
    """Records a message with every listener. Returns whether the user has yet to hear it."""
    for listener in _listeners.get():
        heard = getattr(listener, kind)
        if message in heard:
            return False
        heard.append(message)
        if listener.holds_back:
            return False
    return True
