"""What the public functions return."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gpustat.errors import require

if TYPE_CHECKING:
    from gpustat.arrays import Floats
    from gpustat.lifetimes.sample import Lifetimes


@dataclass(frozen=True, repr=False)
class Result:
    """Flat `rows` in the order asked for, and `meta`: what made them."""

    kind: str
    rows: list[dict[str, Any]]
    meta: dict[str, Any]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with `meta` in its `attrs`."""
        frame = require("pandas", "pandas", "to_pandas()").DataFrame(self.rows, columns=self.columns)
        frame.attrs.update(self.meta)
        return frame

    def render(self, format: str = "table") -> str:
        """As table, csv, json, markdown, latex or html."""
        from gpustat.results.formats import render

        return render(self, format)

    def save(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write it atomically, by default in the format that the suffix names. Parquet is one."""
        from gpustat.results.formats import save

        save(self, Path(path), format)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Its Matplotlib figure, which is also saved if given a path."""
        from gpustat.results.plots import plot

        return plot(self, None if path is None else Path(path))

    def __repr__(self) -> str:
        return self.render()


class Evidence(NamedTuple):
    """What a plot of one group needs."""

    group: str | None
    data: Lifetimes
    rows: list[dict[str, Any]]
    nulls: list[Floats]  # some simulated values for each test's row


@dataclass(frozen=True, repr=False)
class ExponentialityResult(Result):
    """`statistic`, `pvalue` and `reject` are those of the combined row, or of the only test.

    With several groups, or several tests and no combined row, they are arrays.
    """

    evidence: list[Evidence] = field(default_factory=list, compare=False)

    def _answer(self, key: str) -> Any:
        import numpy as np

        values = [row[key] for row in [row for row in self.rows if row["test"] == "combined"] or self.rows]
        return values[0] if len(values) == 1 else np.array(values)

    @property
    def statistic(self) -> Any:
        return self._answer("statistic")

    @property
    def pvalue(self) -> Any:
        return self._answer("pvalue")

    @property
    def reject(self) -> Any:
        return self._answer("reject")
