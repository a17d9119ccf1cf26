"""What every command does around its job: messages, exit codes and output."""

import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from gpustat.errors import GpustatError, GpustatWarning, RefusedTable, log, printable, wrapped
from gpustat.files import check_apart, check_writable, watching_inputs
from gpustat.notices import Notices
from gpustat.spelling import spelling_as_flags

if TYPE_CHECKING:
    from gpustat.results.result import Result

BAD_INPUT, INTERRUPTED = 2, 130


def tell(message: object) -> None:
    """Prints a message to standard error, with no control character from a user's text."""
    if sys.stderr:
        with suppress(OSError):  # a full log must not cost the result
            line = printable(str(message))
            print(wrapped(line) if sys.stderr.isatty() else line, file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """The logging handler that prints a command's notes, warnings and debug lines."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.DEBUG: "debug: ", logging.INFO: ""}.get(record.levelno, "warning: ")
        tell(prefix + record.getMessage())


def _log_level(quiet: bool) -> int:
    if os.environ.get("GPUSTAT_DEBUG", "0") not in ("", "0"):
        return logging.DEBUG
    return logging.WARNING if quiet else logging.INFO


@contextmanager
def session(
    *,
    format: str | None = None,
    layout: str | None = None,
    out: Path | None = None,
    plot: Path | None = None,
    quiet: bool = False,
) -> Iterator["Output"]:
    """Checks the options about output before the job starts, and turns its errors into messages."""
    handler = _Notes()
    log.setLevel(_log_level(quiet))
    log.addHandler(handler)
    log.propagate = False
    try:
        with warnings.catch_warnings(), spelling_as_flags():
            warnings.simplefilter("always", GpustatWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            output = Output(format, layout, out, plot, quiet)
            with watching_inputs(output.check_input), output.heard.listening():
                yield output
    except GpustatError as error:
        with spelling_as_flags():
            first, *others = error.lines if isinstance(error, RefusedTable) else [str(error)]
        for line in (f"error: {first}", *others):
            tell(line)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        tell("error: out of memory: close other programs, or ask for less at a time.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("interrupted")
        os._exit(INTERRUPTED)  # an orderly exit would wait for every thread's piece
    finally:
        log.removeHandler(handler)
        log.propagate = True


class Output:
    """The place and the format of a command's result."""

    def __init__(
        self, format: str | None, layout: str | None, out: Path | None, plot: Path | None, quiet: bool
    ) -> None:
        from gpustat.options import LAYOUTS
        from gpustat.output.figures import check_plot
        from gpustat.output.formats import choose_format
        from gpustat.parsing import choice

        self.format: Any = choose_format(format, out)
        self.layout: Any = choice(layout or "long", "layout", LAYOUTS)
        self.out = None if str(out) == "-" else out
        self.plot, self.quiet = plot, quiet
        self.heard = Notices()
        if plot:
            check_plot(plot)
        self.paths = [path for path in (self.out, plot) if path]
        for path in self.paths:
            check_writable(path)
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise GpustatError("--out and --plot must be different files, or one would be overwritten.")
        if self.out is None:
            print_out([])  # fails now, and not after the job, if standard output is closed

    @property
    def is_on_screen(self) -> bool:
        """Whether the result is printed for a person."""
        return self.out is None and self.format == "table"

    def check_input(self, source: Path) -> None:
        for path in self.paths:
            check_apart(path, [source])

    def _already_said(self) -> list[str]:
        """The warnings and notes that stand just above the result, where a person reads both together."""
        if not (self.is_on_screen and streams_are_one()):
            return []
        return self.heard.warnings + ([] if self.quiet else self.heard.notes)

    def write(self, result: "Result") -> None:
        if self.out is None:
            print_out(result.pieces(self.format, self.layout, self._already_said()))
        else:
            try:
                result.save(self.out, self.format, layout=self.layout)
            except GpustatError:
                # So that the run is not lost.
                print_out(result.pieces("json" if self.format == "parquet" else self.format, self.layout))
                raise
            for line in result._in_brief():
                log.info("%s", line)
            log.info("wrote %s", self.out)
        if self.plot:
            result.plot(self.plot)
            log.info("wrote %s", self.plot)


def streams_are_one() -> bool:
    """Whether standard output and standard error go to the same place, as in a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


def print_out(pieces: Iterable[str]) -> None:
    if sys.stdout is None:
        raise GpustatError("cannot write to standard output: it is closed. Name a file with --out.")
    for piece in pieces:
        try:
            sys.stdout.write(piece)
            sys.stdout.flush()
        except BrokenPipeError:
            raise  # typer ends quietly
        except OSError as error:
            raise abandon_output(error) from None


def abandon_output(error: OSError) -> GpustatError:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would try again
    return GpustatError(f"cannot write to standard output: {error.strerror}.")
