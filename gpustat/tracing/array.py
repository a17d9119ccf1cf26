"""Arrays that record what is done to them.

A Traced has NumPy's interface. Its first axis is the replication, which every operation must leave
alone; the others become loops. Whatever cannot be recorded raises Untraceable.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpustat.stats.expansion import Expansion
from gpustat.tracing.graph import DTYPES, Node, kind_of, refuse

ROWS = 5  # what the first axis claims to be
MAX_TABLE = 2**22  # values in a constant array

# What each of NumPy's functions and ufuncs does with traced arrays. functions.py and ufuncs.py fill these.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
UFUNC_METHODS: dict[str, Callable[..., Any]] = {}

# Methods that do just what NumPy's function of the same name does.
METHODS = (
    *("sum", "prod", "max", "min", "mean", "var", "std", "any", "all", "cumsum", "cumprod"),
    *("clip", "round", "dot", "take", "squeeze", "swapaxes"),
)


@dataclass
class _Memory:
    """What an array shares with its views."""

    writes: int = 0


class Traced(NDArrayOperatorsMixin):
    """A stand-in for a NumPy array that records the operations that are done to it."""

    device = "cpu"

    def __init__(self, node: Node, memory: _Memory | None = None) -> None:
        self._node = node
        self._memory = memory or _Memory()
        self._writes_seen = self._memory.writes

    @property
    def node(self) -> Node:
        """The present values. After `view *= 2`, NumPy's other views have changed too, and ours have not."""
        if self._writes_seen != self._memory.writes:
            refuse("a change to an array through a view of it")
        return self._node

    def overwrite(self, values: Traced) -> None:
        """Replaces the array's values in place, as `x += y` does. Every name for x then sees the change."""
        self._node = values.node
        self._memory.writes += 1
        self._writes_seen = self._memory.writes

    @property
    def sizes(self) -> tuple[int, ...]:
        return self._node.sizes

    @property
    def kind(self) -> str:
        return self._node.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return (ROWS, *self.sizes)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return DTYPES[self.kind]

    def axis(self, axis: Any) -> int:
        """The place of a NumPy axis in `sizes`, which leaves out the axis of the replications."""
        if axis is None or not -self.ndim <= axis < self.ndim or axis % self.ndim == 0:
            refuse("an operation across replications")
        return int(axis % self.ndim - 1)

    def __len__(self) -> int:
        return ROWS

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        refuse("a function that needs a real NumPy array")

    def __bool__(self) -> NoReturn:
        refuse("a Python `if` on the data")

    def __iter__(self) -> NoReturn:
        refuse("a loop over the rows")

    def __setitem__(self, *_: Any) -> NoReturn:
        refuse("assignment to part of an array")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in METHODS:
            refuse(f".{name}")
        return partial(getattr(np, name), self)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function not in FUNCTIONS:
            refuse(f"numpy.{function.__name__}")
        return FUNCTIONS[function](*arguments, **keywords)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method not in UFUNC_METHODS:
            refuse(f"numpy.{ufunc.__name__}.{method}")
        return UFUNC_METHODS[method](ufunc, *inputs, **keywords)

    def __getitem__(self, key: Any) -> Traced:
        items = _one_item_an_axis(key, self.ndim)
        sizes: list[int] = []
        varies: list[bool] = []
        picks: list[Pick] = []
        for item in items:
            if item is None:
                sizes.append(1)
                varies.append(False)
                continue
            own_axis = len(picks)
            pick, size = _pick(item, self.sizes[own_axis], new_axis=len(sizes))
            picks.append(pick)
            if size is not None:
                sizes.append(size)
                varies.append(self.node.varies[own_axis])
        view = self.view_by(picks, sizes, varies)
        return view.copy() if any(map(_is_index_array, items)) else view

    def view_by(self, picks: Sequence[Pick], sizes: Sequence[int], varies: Sequence[bool]) -> Traced:
        return Traced(Node("view", [self.node], sizes, varies, self.kind, picks), self._memory)

    def stretched(self, sizes: Sequence[int]) -> Traced:
        """Broadcast to these sizes."""
        sizes = tuple(sizes)
        if sizes == self.sizes:
            return Traced(self.node, self._memory)
        if len(sizes) != len(self.sizes) or np.broadcast_shapes(self.sizes, sizes) != sizes:
            refuse("broadcasting across replications")
        kept = [own == size for own, size in zip(self.sizes, sizes, strict=True)]
        picks = [Pick(axis) if same else Pick(None, start=0) for axis, same in enumerate(kept)]
        return self.view_by(picks, sizes, list(map(operator.and_, kept, self.node.varies)))

    def copy(self) -> Traced:
        return Traced(self.node)

    def astype(self, dtype: Any, copy: bool = True) -> Traced:
        kind = kind_of(np.dtype(dtype))
        if kind == self.kind:
            return self.copy() if copy else self
        if kind == "b":
            return elementwise("not_equal", self, 0.0, kind="b")
        return elementwise("trunc" if self.kind == "f" else "same", self, kind=kind)

    def reshape(self, *shape: Any) -> Any:
        return FUNCTIONS[np.reshape](self, shape[0] if len(shape) == 1 else shape)

    def transpose(self, *axes: Any) -> Any:
        return FUNCTIONS[np.transpose](self, axes[0] if len(axes) == 1 else axes)

    def sum_earlier(self) -> Traced:
        """The sum of a square array's entries [j, i] over i < j. stats/pairs.py uses it."""
        return Traced(Node("reduce", [self.node], self.sizes[:1], [True], detail=("add", 1, True)))

    def beyond(self, limit: float) -> Traced:
        """An array that is 1 where this one exceeds the limit, and otherwise 0.

        This method and the next two serve stats/smooth_pairs.py.
        """
        return elementwise("beyond", self, detail=limit)

    def only_if(self, condition: Traced) -> Traced:
        """This array, marked so that the kernel may skip it where the condition is 0.

        Its values must be 0 there.
        """
        return Traced(Node("only_if", [self.node, condition.node], self.sizes, self.node.varies))

    def expanded_sum(self, weights: Traced, expansion: Expansion) -> Traced:
        """The weighted sum of the expansion over all pairs of each row."""
        return Traced(Node("expanded_sum", [self.node, weights.node], [], [], detail=expansion))

    def counts_above(self, ordered: Traced, earlier: bool) -> Traced:
        """How many of the sorted values exceed each of these. stats/pairs.py uses it.

        If `earlier`, only [j, i] with i < j is defined.
        """
        varies = [True] * len(self.sizes)
        return Traced(Node("counts", [self.node, ordered.node], self.sizes, varies, detail=earlier))


@dataclass(frozen=True)
class Pick:
    """How a view finds its place along one axis of the array that it views.

    With i for its own place along `axis`, that is places[i], or start + step * i, or just i. With no
    `axis` it is always `start`.
    """

    axis: int | None
    start: int | None = None
    step: int = 1
    places: Any = None


def _is_index_array(item: Any) -> bool:
    return not isinstance(item, slice) and np.ndim(item) > 0


def _one_item_an_axis(key: Any, ndim: int) -> list[Any]:
    """An index with its ellipsis written out, and without the replications' axis."""
    items = list(key) if isinstance(key, tuple) else [key]
    named = sum(item is not None and item is not ... for item in items)
    ellipsis = next((place for place, item in enumerate(items) if item is ...), len(items))
    items[ellipsis : ellipsis + 1] = [slice(None)] * (ndim - named)
    if not (isinstance(items[0], slice) and items[0] == slice(None)):
        refuse("an index on the replications")
    # NumPy pairs an index array with any other array or number in the index, and may move their axis.
    arrays_and_numbers = [item for item in items if item is not None and not isinstance(item, slice)]
    if len(arrays_and_numbers) > 1 and any(map(_is_index_array, arrays_and_numbers)):
        refuse("an index array beside another index")
    return items[1:]


def _pick(item: Any, size: int, new_axis: int) -> tuple[Pick, int | None]:
    """Reads one item of an index.

    Returns what it picks, and the size of the axis that it leaves; a number leaves none.
    """
    if isinstance(item, slice):
        if item == slice(None):
            return Pick(new_axis), size
        chosen = range(size)[item]
        return Pick(new_axis, chosen.start, chosen.step), len(chosen)
    if _is_index_array(item):
        places = np.arange(size)[np.asarray(item)]
        if places.ndim > 1:
            refuse("an index array of two dimensions")
        return Pick(new_axis, places=places), len(places)
    if isinstance(item, bool | np.bool_):
        refuse("True or False as an index")
    return Pick(None, start=range(size)[operator.index(item)]), None


def traced_input(name: str, n: int) -> Traced:
    return Traced(Node("input", [], [n], [True], detail=name))


def lift(value: Any, ndim: int) -> Traced:
    """A number or a NumPy array, as a traced array of `ndim` dimensions."""
    if isinstance(value, Traced):
        if value.ndim != ndim:
            refuse("broadcasting across replications")
        return value
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        refuse(f"a {type(value).__name__}")  # masked arrays and matrices have their own arithmetic
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.itemsize > 8 or array.ndim > ndim or array.size > MAX_TABLE:
        refuse(f"a constant of type {array.dtype} and shape {array.shape}")
    if array.ndim == ndim:
        if not np.array_equal(array, np.broadcast_to(array[0], array.shape), equal_nan=True):
            refuse("a constant that differs between replications")
        array = array[0]
    sizes = (1,) * (ndim - 1 - array.ndim) + array.shape
    varies = [size != 1 for size in sizes]
    kind = array.dtype.kind.replace("u", "i")
    return Traced(Node("table", [], sizes, varies, kind, array.astype(float).ravel()))


def stand_in(value: Any) -> Any:
    """A single value of the same type, from which NumPy itself can tell us the type of a result."""
    if isinstance(value, Traced):
        return np.ones(1, value.dtype)
    if isinstance(value, bool | int | float):  # these adapt to an array's type, which NumPy's do not
        return value
    return np.ones(1, np.asarray(value).dtype)


def elementwise(name: str, *inputs: Any, kind: str = "f", detail: Any = None) -> Traced:
    """Record one of the operations that codegen.py knows, with NumPy's broadcasting."""
    ndim = max(value.ndim for value in inputs if isinstance(value, Traced))
    operands = [lift(value, ndim) for value in inputs]
    sizes = np.broadcast_shapes(*(operand.sizes for operand in operands))
    nodes = [_broadcast(operand, sizes) for operand in operands]
    varies = [any(flags) for flags in zip(*(node.varies for node in nodes), strict=True)]
    return Traced(Node(name, nodes, sizes, varies, kind, detail))


def _broadcast(operand: Traced, sizes: Sequence[int]) -> Node:
    """An axis that does not vary needs no view to stretch it."""
    axes = zip(operand.node.varies, operand.sizes, sizes, strict=True)
    if any(varies and own != size for varies, own, size in axes):
        return operand.stretched(sizes).node
    return operand.node
