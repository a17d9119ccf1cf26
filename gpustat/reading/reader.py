"""Read lifetimes from a table, and record how it was read."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal, get_args

from gpustat import parsing
from gpustat.errors import GpustatError, RefusedTable, RoleQuestion
from gpustat.lifetimes.sample import Lifetimes
from gpustat.notices import Notices
from gpustat.options import Blank, documented
from gpustat.reading import names
from gpustat.reading.checks.order import OF_UNUSED_COLUMNS, make_checks
from gpustat.reading.extract import Extraction
from gpustat.reading.formats.source import describe_source, open_table
from gpustat.reading.kinds import TableSource
from gpustat.reading.options import ReadOptions
from gpustat.reading.overview import overview
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.table import PREVIEW_ROWS, Table
from gpustat.reading.where import keep_rows

ColumnName = str | int | None

# In cells. To check the first takes a second or two, and the second would take minutes and gigabytes.
LARGE_TABLE, MOST_CELLS_TO_SEARCH = 2_000_000, 50_000_000


@documented
def read_lifetimes(
    path: TableSource,
    *,
    time: ColumnName = None,
    event: ColumnName = None,
    event_value: str | int | Iterable[str | int] | None = None,
    blank: Blank | None = None,
    censored_times: ColumnName = None,
    censored_counts: ColumnName = None,
    start: ColumnName = None,
    end: ColumnName = None,
    as_of: str | dt.date | float | None = None,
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
    """Read lifetimes from a file or a data frame.

    Parameters
    ----------
    path : path, open file or frame
        Delimited text, .xlsx, Parquet, Stata, SAS, SPSS or ARFF; "-" is standard input. Or a pandas
        or polars frame, or a dict of columns.

    Returns
    -------
    Lifetimes
        Its `description` says how the table was read, and `unused_columns` what was left out.

    Raises
    ------
    GpustatError
        If a column's role is not clear, or if a row is faulty. The message names the row, or shows the
        columns and names the argument that settles the question.

    See Also
    --------
    exponentiality_test : Test the lifetimes.
    load_dataset : Load a data set that comes with gpustat.

    Notes
    -----
    What a column holds is inferred only where no other reading is plausible. Check the result's
    `description` all the same, as a table can mislead without showing any sign of it.

    Examples
    --------
    >>> import io
    >>> pumps = read_lifetimes(io.StringIO("site,hours,state\\nA,410,Failed\\nB,977,Suspended\\nA,35,Failed"))
    >>> pumps.times, pumps.events, pumps.unused_columns
    (array([410., 977.,  35.]), array([ True, False,  True]), ['site'])
    """
    columns = {
        "time": time,
        "event": event,
        "count": count,
        "by": by,
        "entry": entry,
        "start": start,
        "end": end,
        "censored_times": censored_times,
        "censored_counts": censored_counts,
        "unit": unit,
    }
    options = ReadOptions(
        columns={role: name for role, name in columns.items() if name is not None},
        event_value=event_value,
        decimal=None if decimal is None else parsing.choice(decimal, "decimal mark", (".", ",")),
        blank=None if blank is None else parsing.choice(blank, "value of --blank", get_args(Blank)),
        dates=None if dates is None else parsing.choice(dates, "value of --dates", ("dmy", "mdy")),
        as_of=None if as_of is None else str(as_of).strip(),
        where=where,
        block=block,
        drop_missing=drop_missing,
        sheet=None if sheet is None else str(parsing.int_if_whole(sheet)),
        encoding=encoding,
    )
    title, file = describe_source(path)
    try:
        with Notices(holds_back=True).listening() as heard:  # a refusal should come alone
            table = open_table(path, options)
            try:
                reading = _interpret(table, options, title)
                make_checks(reading)
                data = Extraction(reading).lifetimes(file.absolute() if file else None)
            except RoleQuestion as question:
                raise RefusedTable(f"{title}: {question}", overview(table)) from None
    except RefusedTable:
        raise
    except GpustatError as error:
        raise GpustatError(f"{title}: {error}") from None
    except MemoryError:
        raise GpustatError(
            f"{title}: out of memory while reading it: keep only the columns needed."
        ) from None
    data.warnings.extend(heard.warnings)
    heard.release()
    return data


def _interpret(table: Table, options: ReadOptions, title: str) -> Interpretation:
    shape = "a block of numbers" if table.is_block else "with a header" if table.header else "no header"
    table.notes.insert(0, f"read {title}: {table.format}, {shape}")
    filtering: set[int] = set()
    if options.where is not None:
        table, filtering = keep_rows(table, options.where)
    return Interpretation(table, options, filtering, _columns_to_pass_over(table, options, filtering))


def _columns_to_pass_over(table: Table, options: ReadOptions, filtering: set[int]) -> set[int]:
    """The unused columns of a large table that are checked by their first rows alone.

    There are some only if the user has named both the time and the status.
    """
    cells = table.length * table.width
    if cells <= LARGE_TABLE or table.length <= PREVIEW_ROWS:
        return set()
    if not options.names_time_and_status:
        if table.is_typed and cells > MOST_CELLS_TO_SEARCH:
            raise GpustatError(
                f"it has {table.length:,} rows of {table.width:,} columns, which is too much to search: name "
                "the columns with --time and --event, and only those are loaded."
            )
        return set()
    return _check_by_first_rows(table, options, filtering)


def _check_by_first_rows(table: Table, options: ReadOptions, filtering: set[int]) -> set[int]:
    """Checks the unused columns by their first rows. Returns the indexes of those that need no more."""
    # The value that marks a failure need not occur in the first rows.
    preview = Interpretation(
        table.with_rows(slice(PREVIEW_ROWS)), replace(options, event_value=None), filtering
    )
    make_checks(preview, OF_UNUSED_COLUMNS)
    # A unit's rows may lie far apart, so labels are checked in full; and so are the classes that they lie in.
    in_full = [column for column in preview.unused if column.names_units and not options.settles("unit")]
    if in_full:
        in_full += [column for column in preview.unused if column.is_named(names.CLASSES)]
    passed_over = {column.index for column in preview.unused if column not in in_full}
    if passed_over:
        table.note(f"only the first {PREVIEW_ROWS:,} rows of the unused columns were checked")
    return passed_over
