"""A progress bar on standard error, which short runs never load."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Advance = Callable[[float], None]
STEPS = 10**6


class Progress:
    def __init__(self, shown: bool) -> None:
        self.terminal = shown and sys.stderr is not None and sys.stderr.isatty()
        self.due = (
            time.monotonic() + (0.5 if self.terminal else 2.0) if shown and sys.stderr else float("inf")
        )

    @contextmanager
    def stage(self, title: str, total: float) -> Iterator[Advance]:
        bar: Any = None
        done = 0.0

        def advance(work: float) -> None:
            nonlocal bar, done
            done = min(done + work, total)
            if bar is not None:
                bar.update(round(STEPS * done / total) - bar.n)
            elif done < total and time.monotonic() > self.due:
                from tqdm import tqdm

                bar = tqdm(
                    desc=title,
                    total=STEPS,
                    initial=round(STEPS * done / total),
                    leave=not self.terminal,
                    mininterval=0.2 if self.terminal else 5.0,  # a log file should not fill up
                    bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
                )

        try:
            yield advance
        finally:
            if bar is not None:
                bar.close()
