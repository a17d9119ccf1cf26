"""Read lifetimes from a table, and record how it was read."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import Lifetimes
from gpustat.options import Blank, documented
from gpustat.reading.checks.doubts import raise_doubts
from gpustat.reading.column import Column
from gpustat.reading.extract import Extraction
from gpustat.reading.formats.layout import Sheet, find_sheet
from gpustat.reading.formats.source import describe_source, read_grid
from gpustat.reading.roles.columns import named_column
from gpustat.reading.roles.interpretation import ROLES, Reading, is_none
from gpustat.reading.status import normalised, parts_of

ColumnName = str | int | None


@documented
def read_lifetimes(
    path: Any,
    *,
    time: ColumnName = None,
    event: ColumnName = None,
    event_value: str | int | Iterable[str | int] | None = None,
    blank: Blank | None = None,
    censored_times: ColumnName = None,
    censored_counts: ColumnName = None,
    start: ColumnName = None,
    end: ColumnName = None,
    dates: Literal["dmy", "mdy"] | None = None,
    entry: ColumnName = None,
    count: ColumnName = None,
    unit: ColumnName = None,
    by: ColumnName = None,
    where: str | Iterable[str] | Mapping[str, object] | None = None,
    block: bool = False,
    drop_missing: bool = False,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Lifetimes:
    """Read lifetimes from a table.

    What a column holds is inferred only where no other reading is plausible. Otherwise the error
    names the option that settles it: --censored-times is `censored_times` here, and so on.

    Parameters
    ----------
    path : path, open file or frame
        Delimited text, .xlsx, Parquet, Stata, SAS, SPSS or ARFF; "-" is standard input. Or a pandas
        or polars frame, or a dict of columns.

    Returns
    -------
    Lifetimes
        Its `description` says how the table was read, and `unused_columns` what was left out.

    Examples
    --------
    >>> import io
    >>> pumps = read_lifetimes(io.StringIO("site,hours,state\\nA,410,Failed\\nB,977,Suspended\\nA,35,Failed"))
    >>> pumps.times, pumps.events, pumps.unused_columns
    (array([410., 977.,  35.]), array([ True, False,  True]), ['site'])
    """
    given = {name: value for name, value in locals().items() if value is not None}
    for name, choices in (("decimal", (".", ",")), ("blank", get_args(Blank)), ("dates", ("dmy", "mdy"))):
        if name in given:
            given[name] = parsing.choice(
                given[name], "decimal mark" if name == "decimal" else f"value of --{name}", choices
            )
    named = {role for role in ROLES if role in given and not is_none(given[role])}
    _check_together(named, block, where is not None)
    several = bool(named - {"time"}) or where is not None
    title, file = describe_source(path)
    try:
        grid = read_grid(
            path,
            sheet=None if sheet is None else str(parsing.int_if_whole(sheet)),
            encoding=encoding,
            decimal=given.get("decimal"),
            by_column=several or (time is not None and given.get("decimal") != ","),
        )
        found = find_sheet(grid, block=block, columns_named=several or time is not None)
        shape = "a block of numbers" if found.block else "with a header" if found.header else "no header"
        found.notes.insert(0, f"read {title}: {grid.format}, {shape}")
        reading = Reading(found, given, set() if where is None else _keep_rows(found, where))
        raise_doubts(reading)
        mark = given.get("decimal", "." if grid.delimiter == "columns" else None)
        return Extraction(reading, mark, grid.delimiter).lifetimes(file.absolute() if file else None)
    except GpustatError as error:
        raise GpustatError(f"{title}: {error}") from None


def _check_together(named: set[str], block: bool, filtered: bool) -> None:
    if block and (named or filtered):
        raise GpustatError("--block reads every number as a time, so no column can be named with it.")
    if ("start" in named) != ("end" in named):
        raise GpustatError(
            "--start and --end go together. For an age at which observation began, use --entry."
        )
    if {"start", "time"} <= named:
        raise GpustatError(
            "the time is either --time, or the span from --start to --end: give one or the other."
        )
    if "censored_counts" in named and (
        "count" not in named or not named.isdisjoint({"event", "censored_times"})
    ):
        raise GpustatError("--censored-counts goes with --count, for the failures, and with no other status.")


def _keep_rows(sheet: Sheet, where: Any) -> set[int]:
    """Values given for one column are alternatives. Returns the columns that were used."""
    columns, wanted = [Column(sheet, index) for index in range(sheet.width)], dict[Column, list[str]]()
    if isinstance(where, Mapping):
        conditions = [
            (name, str(value)) for name, values in where.items() for value in parsing.listed(values)
        ]
    else:
        conditions = [_condition(text) for text in parsing.listed(where)]
    for name, value in conditions:
        wanted.setdefault(named_column(columns, name, "--where"), []).append(value)
    kept = [True] * len(sheet.rows)
    for column, values in wanted.items():
        answers = {cell: set(parts_of(normalised(cell))) for cell in set(column.cells)}
        for value in values:
            if not any(normalised(value) in own for own in answers.values()):
                raise GpustatError(
                    f"--where: {value!r} never occurs in {column.title}: it has {column.shown}."
                )
        matching = {cell for cell, own in answers.items() if not own.isdisjoint(map(normalised, values))}
        kept = [so_far and cell in matching for so_far, cell in zip(kept, column.cells, strict=True)]
    if not any(kept):
        raise GpustatError("no row meets every --where.")
    described = " and ".join(f"{column.label} is {' or '.join(values)}" for column, values in wanted.items())
    sheet.notes.append(f"kept {sum(kept):,} of {len(kept):,} rows, where {described}")
    sheet.rows = [row for row, keep in zip(sheet.rows, kept, strict=True) if keep]
    return {column.index for column in wanted}


def _condition(text: object) -> tuple[str, str]:
    name, equals, value = str(text).partition("=")
    if not equals or name.endswith(("<", ">", "!")):
        raise GpustatError(f"write --where as COL=VALUE, not {text!r}.")
    return name, value.removeprefix("=").strip()
