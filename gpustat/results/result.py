"""What every public job returns."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from gpustat import parsing, results
from gpustat.errors import GpustatError, require, unknown
from gpustat.files import check_apart, write_output
from gpustat.options import LAYOUTS, Format, Layout
from gpustat.output import figures, formats
from gpustat.output.figures import Chart
from gpustat.output.table import Table
from gpustat.output.text import as_markdown, as_text
from gpustat.output.words import Words, name_in_words, pieces_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A result's figure: a plain value if one row has it, and otherwise an array. Which of the two depends on the
# call, so no narrower type would let both `round(result.value, 2)` and `result.value.round(2)` be checked.
ValueOrArray: TypeAlias = Any

# What a prompt or a notebook shows of a result. print() and render() show it all.
SHOWN_ROWS, SHOWN_LINES = 300, 60

CLASS_NAMES = {
    "classes": "ClassesResult",
    "critical-values": "CriticalValuesResult",
    "departure": "DepartureResult",
    "efficiency": "EfficiencyResult",
    "info": "BackendInfo",
    "list": "Catalogue",
    "power": "PowerResult",
    "reproduce": "ReproductionResult",
    "sample-size": "SampleSizeResult",
    "selftest": "SelftestResult",
    "study": "StudyResult",
    "study-plan": "StudyPlan",
    "test": "ExponentialityResult",
}


def renamed_rows(rows: Sequence[Any], names: dict[str, str]) -> list[Any]:
    """Copies, with each test's label replaced by its entry in `names`."""
    copies = [dict(row) for row in rows]
    for row in copies:
        for column in ("test", "reference"):
            if row.get(column) in names:
                row[column] = names[row[column]]
    return copies


@dataclass(frozen=True, repr=False)
class Result:
    """The base class of every result: rows in the order asked for, and what made them.

    `result["odl"]` is the part about one test, group or other label, and `result["n"]` is a column. A
    column with one row is given as its value, and a longer one as an array.

    Parameters
    ----------
    kind : str
        The job that made it, as in "power".
    rows : list of dict
        The figures, with one flat dict for each row.
    meta : dict
        The version, back end, seed, replications, warnings and notes.

    Attributes
    ----------
    columns : list of str
        The names of the rows' fields.

    Examples
    --------
    >>> table = gpustat.critical_values(["odl", "gini"], n=[10, 20], levels=0.95, reps=1000, rng=1)
    >>> table["gini"]["n"], table.select(test="gini", n=10)["tail"]
    (array([10, 20]), 'lower')
    """

    kind: str
    rows: list[Any]
    meta: dict[str, Any]
    # No output may replace these.
    inputs: list[Path] = field(default_factory=list, compare=False, kw_only=True)

    labels: ClassVar[tuple[str, ...]] = ("test",)  # the columns that indexing looks in
    has_paper_layout: ClassVar[bool] = False

    def __new__(cls, kind: str = "", *_: object, **__: object) -> Self:
        """Result("power", rows, meta) is a PowerResult, as Path("a") is a PosixPath."""
        if cls is Result and kind in CLASS_NAMES:
            cls = getattr(results, CLASS_NAMES[kind])
        return object.__new__(cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.3 pickled a rebuilt result as a plain Result, without the fields of its kind."""
        if type(self) is Result:
            rebuilt = Result(state["kind"], state["rows"], state["meta"])
            object.__setattr__(self, "__class__", type(rebuilt))
            state = vars(rebuilt) | state
        vars(self).update(state)

    # What each kind provides.

    def tables(self, layout: str) -> list[Table]:
        """The result as tables for people to read, before they take a format."""
        raise unknown("kind of result", self.kind, CLASS_NAMES)

    def charts(self) -> list[Chart]:
        """The result as charts, before they are drawn."""
        return []

    def summary_tables(self) -> list[Table]:
        """The tables that lead a page."""
        return []

    def provenance(self) -> list[str]:
        """What made the result, for every format that people read."""
        meta, made = self.meta, f"gpustat {self.meta['version']}"
        if meta.get("approx"):
            made += ", normal approximation"
        if meta.get("exact"):
            made += ", exact null distribution"
        if meta["seed"] is None:
            return [made]
        return [
            f"{made}, back end {meta['backend']}, seed {meta['seed']}, stream {meta['stream_version']}, "
            f"{self._replications()} replications"
        ]

    def _in_brief(self) -> list[str]:
        """What a command says when the result itself goes to a file."""
        return []

    def _replications(self) -> str:
        return f"{self.meta['reps']:,}"

    def _as_text(self, tables: list[Table], already_said: Collection[str] = ()) -> str:
        return as_text(tables, self.provenance())

    # Access.

    @property
    def columns(self) -> list[str]:
        """The names of the rows' fields."""
        return list({key: None for row in self.rows for key in row})

    def select(self, **values: object) -> Self:
        """The part whose rows have these values, as in `select(test="odl", n=20)`."""
        rows = self.rows
        for key, value in values.items():
            if key not in self.columns:
                raise unknown("column", key, self.columns)
            wanted = self._group_label(value) if key == "group" else getattr(value, "label", value)
            if not (kept := [row for row in rows if row.get(key) == wanted]):
                raise unknown(key, value, dict.fromkeys(str(row.get(key)) for row in rows))
            rows = kept
        return replace(self, rows=rows)

    def _group_label(self, value: object) -> str:
        """A group that is labelled 2 answers to 2.0, which is what R's 2 is."""
        is_label = any(row.get("group") == str(value) for row in self.rows)
        return str(value if is_label else parsing.int_if_whole(value))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self[key[0]][key[1:]] if key else self
        name = self._group_label(getattr(key, "label", key))
        for label, shown in self.meta.get("test_names", {}).items():
            if name == shown:
                name = label
        for column in self.labels:
            if any(row.get(column) == name for row in self.rows):
                return self.select(**{column: name})
        if name in self.columns:
            return self._column(name)
        known = dict.fromkeys(
            str(row[column]) for column in self.labels for row in self.rows if column in row
        )
        raise KeyError(str(unknown("label or column", key, known)))

    __iter__ = None  # or Python would try the keys 0, 1, 2 ...

    def _column(self, key: str, rows: Sequence[Any] | None = None) -> Any:
        values = [row.get(key) for row in (self.rows if rows is None else rows)]
        return values[0] if len(values) == 1 else np.array(values)

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with `meta` in its `attrs`."""
        frame = require("pandas", "pandas", "to_pandas()").DataFrame(self.rows, columns=self.columns)
        frame.attrs.update(self.meta)
        return frame

    # Output.

    def render(self, format: Format = "table", *, layout: Layout = "long") -> str:
        """The result as text, in the format table, csv, json, markdown, latex or html.

        The layout "paper" has the tests across.
        """
        return "".join(self.pieces(format, layout))

    def pieces(self, format: str, layout: str, already_said: Collection[str] = ()) -> Iterator[str]:
        """The text of `render` in parts, so that a long one need not be held whole.

        Plain text leaves out any warning or note in `already_said`.
        """
        format = formats.choose_format(format, None)
        layout = parsing.choice(layout, "layout", LAYOUTS)
        if layout == "paper" and not self.has_paper_layout:
            raise GpustatError(f"a {self.kind} result has only the long layout.")
        if format == "json":
            yield from formats.as_json(self.rows, self.meta)
        elif format == "csv":
            yield from formats.as_csv(self.rows, self.columns, self.meta)
        else:
            yield self._for_people()._document(format, layout, already_said)

    def _for_people(self) -> Self:
        """A copy in which each test goes by its `name=`, and has its `latex=` symbol for print."""
        shown, symbols = self.meta.get("test_names", {}), self.meta.get("test_symbols", {})
        labels = {row[key] for row in self.rows for key in ("test", "reference") if row.get(key)}
        names: dict[str, str] = {
            label: name_in_words(shown.get(label, label), symbols.get(label)) for label in labels
        }
        # Tests of one name from two files can be told apart only by their files.
        uses = Counter(pieces_of(name) for name in names.values())
        for label, name in names.items():
            if uses[pieces_of(name)] > 1:
                names[label] = Words(name, str(name))
        return self._renamed(names) if names else self

    def _renamed(self, names: dict[str, str]) -> Self:
        return replace(self, rows=renamed_rows(self.rows, names))

    def _document(self, format: str, layout: str, already_said: Collection[str]) -> str:
        if format == "markdown":
            return as_markdown(self.tables(layout), self.provenance())
        if format == "latex":
            from gpustat.output.latex import as_latex

            return as_latex(self.tables(layout), self.provenance())
        if format == "html":
            return self._page(layout)
        return self._as_text(self.tables(layout), already_said)

    def _page(self, layout: str) -> str:
        from gpustat.output.html import as_page

        title = self.meta.get("title") or f"gpustat {self.kind}"
        about = [*self.provenance(), *self.meta.get("notes", ())]
        return as_page(
            title, about, self.meta["warnings"], self.summary_tables(), self.charts(), self.tables(layout)
        )

    def save(
        self, path: str | os.PathLike[str], format: Format | None = None, *, layout: Layout = "long"
    ) -> None:
        """Writes the result to a file, in the format that its suffix names unless `format` is given.

        Parquet is one of the formats. A file that is replaced is never left half written.
        """
        chosen = formats.choose_format(format, path := Path(path))
        check_apart(path, self.inputs)
        if chosen == "parquet":
            write_output(path, formats.as_parquet(self.rows, self.columns, self.meta))
        else:
            write_output(path, "".join(self.pieces(chosen, layout)).encode(errors="replace"))

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draws the result, and returns the Matplotlib figure. Given a path, it also saves it there.

        `ax` is one Axes, which gets all the main curves, or one for each panel in turn.
        """
        if path is not None:
            figures.check_plot(path := Path(path))
            check_apart(path, self.inputs)
        if not (charts := self._for_people().charts()):
            raise GpustatError(f"this {self.kind} result has nothing to plot.")
        figure: Figure = figures.draw(charts) if ax is None else figures.draw_on(charts, ax)
        if path is not None:
            write_output(path, figures.encode(figure, path.suffix.lower()[1:]))
        return figure

    def _shortened(self) -> tuple[list[Table], list[str]]:
        """The first tables, and a line that says so if there is more."""
        tables, room = [], SHOWN_LINES
        whole = replace(self, rows=self.rows[:SHOWN_ROWS])._for_people().tables("long")
        for table in whole:
            if room > 8:
                tables.append(table._replace(body=table.body[: room - 8]))
                room -= len(table.body) + len(table.notes) + 5
        if tables == whole and len(self.rows) <= SHOWN_ROWS:
            return tables, []
        return tables, [f"... {len(self.rows):,} rows in all: print() or .to_pandas() shows them."]

    def __str__(self) -> str:
        return self.render()

    def __repr__(self) -> str:
        tables, more = self._shortened()
        return self._as_text(tables) + "".join(more)

    def _repr_html_(self) -> str:
        from gpustat.output.html import as_fragment

        tables, more = self._shortened()
        return as_fragment(tables, [*more, *self.provenance()])
