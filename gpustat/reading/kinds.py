"""Names for what the public functions accept as data."""

import os
from collections.abc import Iterable, Mapping
from typing import IO, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from gpustat.lifetimes.sample import Lifetimes


class Frame(Protocol):
    """A pandas or polars frame."""

    @property
    def columns(self) -> Any: ...


class CensoredData(Protocol):
    """A scipy.stats.CensoredData. Naming the class itself would import scipy.stats, which is slow."""

    def num_censored(self) -> int: ...


TableSource: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | Frame | Mapping[str, Any]
# One value for each row, or the name or position of the column that has them.
ColumnOrValues: TypeAlias = str | ArrayLike | Iterable[Any]
Times: TypeAlias = ColumnOrValues | Lifetimes | CensoredData | TableSource
