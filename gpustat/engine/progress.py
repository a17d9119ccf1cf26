"""Progress on standard error: a bar in a terminal, which short runs never load, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

Advance = Callable[[float], None]
STEPS = 10**6
SECONDS_BETWEEN_LINES = 15.0


class Progress:
    """Shows how far a job has come, once it has run long enough for that to be worth showing."""

    def __init__(self, shown: bool) -> None:
        self.terminal = shown and sys.stderr is not None and sys.stderr.isatty()
        self.due = (
            time.monotonic() + (0.5 if self.terminal else 2.0) if shown and sys.stderr else float("inf")
        )

    @contextmanager
    def stage(self, title: str, total: float) -> Iterator[Advance]:
        """Begins one stage of a job. Yields a function to call with each amount of work that is done."""
        bar: Any = None
        done = 0.0

        def advance(work: float) -> None:
            nonlocal bar, done
            done = min(done + work, total)
            if bar is not None:
                bar.update(round(STEPS * done / total) - bar.n)
            elif done == total or time.monotonic() < self.due:
                return
            elif self.terminal:
                from tqdm import tqdm

                bar = tqdm(
                    desc=title,
                    total=STEPS,
                    initial=round(STEPS * done / total),
                    leave=False,
                    mininterval=0.2,
                    bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
                )
            else:
                self.due = time.monotonic() + SECONDS_BETWEEN_LINES
                with suppress(OSError):  # a full log must not cost the result
                    # One write, as print makes two, and Ctrl-C between them would leave half a line.
                    sys.stderr.write(f"{title}: {done / total:.0%} done\n")
                    sys.stderr.flush()

        try:
            yield advance
        finally:
            if bar is not None:
                bar.close()
