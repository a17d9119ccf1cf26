"""The command line. Nothing heavy is imported until a command runs."""

import io
import os
import sys


def main() -> None:
    # Our own threads use every core, and starting BLAS's idle ones only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from gpustat.commands.app import app

    app(prog_name="gpustat")
