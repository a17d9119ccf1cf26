"""The command line. Nothing heavy is imported until a command runs."""

import gc
import io
import os
import sys


def main() -> None:
    # Our own threads use every core, and starting BLAS's idle ones only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from gpustat.commands.app import app

    try:
        app(prog_name="gpustat")
    finally:
        gc.freeze()  # spares the exit a last pass over every imported object
