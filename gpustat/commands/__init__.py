"""The command line. Nothing heavy is imported until a command runs."""

import copy
import errno
import gc
import io
import os
import sys


def main() -> None:
    # Our own threads use every core, and starting BLAS's idle ones only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a file or a pipe in its code page, which lacks most letters.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    from gpustat.commands.app import app
    from gpustat.commands.console import BAD_INPUT, abandon_output, tell

    # typer builds every command that it has, which would be a tenth of a short job.
    if chosen := [command for command in app.registered_commands if command.name in sys.argv[1:2]]:
        app = copy.copy(app)
        app.registered_commands, app.registered_groups = chosen, []
    try:
        try:
            app(prog_name="gpustat")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except BrokenPipeError as error:
        abandon_output(error)
        sys.exit(1)
    except OSError as error:  # typer prints the help itself
        if error.filename or error.errno not in (errno.ENOSPC, errno.EBADF, errno.EFBIG, errno.EIO):
            raise
        tell(f"error: {abandon_output(error)}")
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()  # spares the exit a last pass over every imported object
