"""The command that tests a user's data."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gpustat
from gpustat.commands.console import session, tell
from gpustat.commands.declare import RUN, VARIANT, takes

READING = (
    "time event event_value blank censored_times censored_counts start end dates entry count unit by where "
    "block drop_missing decimal sheet encoding"
)


@takes(
    f"test {READING} rounding alpha=0.05 alternative=ageing combined {VARIANT} method approx reps {RUN}",
    "format out plot quiet",
    alpha="The level of the test.",
)
def examine(
    file: Annotated[
        str,
        typer.Argument(
            help="A file of lifetimes, a data set's name, or - for standard input.", metavar="FILE"
        ),
    ],
    **options: Any,
) -> None:
    """Test whether your own lifetimes are exponential."""
    from gpustat.reading.datasets import is_dataset, read_dataset

    with session(options) as output:
        reading = {name: options.pop(name) for name in READING.split() if name in options}
        # A file of that name wins over a shipped data set.
        shipped = is_dataset(file) and not Path(file).is_file()
        data = read_dataset(file, **reading) if shipped else gpustat.read_lifetimes(file, **reading)
        for line in data.description:
            tell(line)
        output.write(gpustat.exponentiality_test(data, **options, progress=not output.quiet))
