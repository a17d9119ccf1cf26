"""What every command does around its job: messages, exit codes and output."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from gpustat.errors import GpustatError, GpustatWarning

if TYPE_CHECKING:
    from gpustat.results.result import Result

BAD_INPUT, INTERRUPTED = 2, 130


def tell(message: object) -> None:
    """To standard error, with no control character from a user's text."""
    print("".join(c if c.isprintable() else " " for c in str(message)), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("warning: " * (record.levelno > logging.INFO) + record.getMessage())


@contextmanager
def messages(quiet: bool = False) -> Iterator[None]:
    log, handler = logging.getLogger("gpustat"), _Notes()
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GpustatWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            yield
    except (GpustatError, MemoryError) as error:
        tell(f"error: {error if isinstance(error, GpustatError) else 'out of memory: use fewer --threads.'}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("interrupted")
        os._exit(INTERRUPTED)  # an orderly exit would wait for every thread's piece
    finally:
        log.removeHandler(handler)
        log.propagate = True


class Output:
    """Checked when made, before any simulation; called with the result."""

    def __init__(
        self, format: str | None, out: Path | None, plot: Path | None = None, *, source: Path | None = None
    ) -> None:
        from gpustat.results.files import check_writable
        from gpustat.results.formats import choose_format

        self.format, self.out, self.plot = choose_format(format, out), None if str(out) == "-" else out, plot
        if plot:
            from gpustat.results.plots import check_plot

            check_plot(plot)
        for path in filter(None, (self.out, plot)):
            check_writable(path)
        named = [path.resolve() for path in (self.out, plot, source) if path]
        if len(set(named)) < len(named):
            raise GpustatError(
                "the input, --out and --plot must be different files, or one would be overwritten."
            )

    def __call__(self, result: "Result") -> None:
        if self.out is None:
            _print(result.render(self.format))
        else:
            try:
                result.save(self.out, self.format)
            except GpustatError:
                # So that the run is not lost.
                _print(result.render("json" if self.format == "parquet" else self.format))
                raise
        if self.plot:
            result.plot(self.plot)


def _print(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise  # typer ends quietly
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would try again
        raise GpustatError(f"cannot write to standard output: {error.strerror}.") from None
