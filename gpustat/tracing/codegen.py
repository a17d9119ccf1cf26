"""From a trace to a C++ function, which kernels/routines.h completes.

The code holds only the trace's shape. Every number, size and table is read from a buffer of
constants, so one compilation serves every n and parameter, and nothing a user wrote is in it.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.tracing.array import FUNCTIONS, Traced, refuse

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_RELATIONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_LIBRARY = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arcsinh": "asinh", "arctanh": "atanh"}
_LIBRARY |= {"gammaln": "lgamma"}
CODE = {
    **{name: f"EACH_LANE({_LIBRARY.get(name, name)}, {{0}})" for name in FUNCTIONS},
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
    **{name: f"truth({{0}} {sign} {{1}})" for name, sign in _RELATIONS.items()},
    "logical_and": "truth(({0} != 0.0) & ({1} != 0.0))",
    "logical_or": "truth(({0} != 0.0) | ({1} != 0.0))",
    "logical_xor": "truth(({0} != 0.0) ^ ({1} != 0.0))",
    "logical_not": "truth({0} == 0.0)",
    "where": "{0} != 0.0 ? {1} : {2}",
    "same": "{0}",
    "negative": "-{0}",
    "absolute": "magnitude({0})",
    "sign": "sign_of({0})",
    "maximum": "maximum({0}, {1})",
    "minimum": "minimum({0}, {1})",
    "sqrt": "square_root({0})",
    "exp": "exponential({0})",
    "expm1": "exp_minus_one({0})",
    "log": "logarithm({0})",
    "log1p": "log_one_plus({0})",
    "sin": "wave<false>({0})",
    "cos": "wave<true>({0})",
    "whole_power": "whole_power<{detail:d}>({0})",
    "power": "EACH_LANE(pow, {0}, {1})",
    "arctan2": "EACH_LANE(atan2, {0}, {1})",
    "hypot": "EACH_LANE(hypot, {0}, {1})",
}
_STARTS = {"add": "Real{}", "multiply": "splat(1.0)", "maximum": "-infinity()", "minimum": "infinity()"}
_PARAMETERS = "Strip first, Strip second, const double* __restrict__ c, Strip work"
_STORED = ("scan", "sort", "concatenate")
MAX_LINES = 4_000  # a Python loop over the sample would unroll into more, and differently for each n


class Routine(NamedTuple):
    name: str
    source: str
    constants: Floats
    space: int  # values of scratch space
    work: float  # rough operations a replication


class _Scope:
    def __init__(self, parent: _Scope | None = None, size: int = 1) -> None:
        self.lines: list[str] = []
        self.depth: int = parent.depth + 1 if parent else 0
        self.trips: int = parent.trips * size if parent else 1


class _Index(NamedTuple):
    text: str
    scope: _Scope  # where it becomes known


_Place = tuple[_Index | None, ...]  # None along an axis where the array does not vary


def generate(result: Traced) -> Routine:
    writer = _Writer()
    value = writer.value(result, ())
    body = "\n".join(["", *writer.root.lines, f"return {value};"]).replace("\n", "\n    ")
    name = "routine_" + hashlib.sha256(body.encode()).hexdigest()[:20]
    source = f"ROUTINE Real {name}({_PARAMETERS}) {{{body}\n}}\n"
    for slot, start in writer.table_starts.items():  # the tables follow the single numbers
        writer.numbers[slot] = len(writer.numbers) + start
    return Routine(name, source, np.concatenate([writer.numbers, *writer.tables]), writer.space, writer.work)


class _Writer:
    """Each value is computed in the outermost loop that knows its indices, and only once."""

    def __init__(self) -> None:
        self.root = _Scope()
        self.numbers: list[float] = []
        self.tables: list[Floats] = []
        self.table_starts: dict[int, int] = {}
        self.space, self.work = 0, 0.0
        self.known: dict[tuple[object, ...], str] = {}
        self.serial = itertools.count()

    def define(self, scope: _Scope, declaration: str, text: str) -> str:
        if (serial := next(self.serial)) > MAX_LINES:
            refuse("a long Python loop")
        scope.lines.append(f"{declaration} v{serial} = {text};")
        self.work += scope.trips
        return f"v{serial}"

    def number(self, value: float) -> str:
        self.numbers.append(value)
        return f"c[{len(self.numbers) - 1}]"

    def integer(self, value: int) -> str:
        return self.define(self.root, "const i64", f"(i64){self.number(value)}")

    def table(self, values: Floats) -> str:
        self.table_starts[len(self.numbers)] = sum(map(len, self.tables))
        self.tables.append(values)
        return self.define(self.root, "const double*", f"c + (i64){self.number(0)}")

    def strip(self, size: int) -> str:
        self.space += size
        return self.define(self.root, "const Strip", f"work + (i64){self.number(self.space - size)}")

    @contextmanager
    def loop(self, scope: _Scope, size: int, limit: str | None = None) -> Iterator[_Index]:
        index, limit = _Index(f"i{next(self.serial)}", _Scope(scope, size)), limit or self.integer(size)
        yield index
        scope.lines.append(f"for (i64 {index.text} = 0; {index.text} < {limit}; ++{index.text}) {{")
        scope.lines += [*(f"    {line}" for line in index.scope.lines), "}"]

    def innermost(self, place: _Place) -> _Scope:
        return max(
            (index.scope for index in place if index), key=lambda scope: scope.depth, default=self.root
        )

    def value(self, node: Traced, place: _Place) -> str:
        place = tuple(index if varies else None for index, varies in zip(place, node.varies, strict=True))
        key = (id(node), *(index and index.text for index in place))
        if key not in self.known:
            scope, indices = self.innermost(place), [index for index in place if index]
            if node.operation == "view":
                self.known[key] = self.value(node.operands[0], self.picked(node, place))
            elif node.operation in _STORED or (len(indices) == 1 and self.worth_storing(node, scope)):
                self.known[key] = self.define(scope, "const Real", f"{self.stored(node)}[{indices[0].text}]")
            else:
                self.known[key] = self.compute(node, place)
        return self.known[key]

    @staticmethod
    def worth_storing(node: Traced, scope: _Scope) -> bool:
        """Whether a row of values would otherwise be computed more than once."""
        if node.operation in ("input", "table", "counts"):
            return False
        costly = node.operation in FUNCTIONS or node.operation == "reduce"
        return scope.depth > 1 or (costly and node.uses > 1)

    def picked(self, view: Traced, place: _Place) -> _Place:
        indices: list[_Index | None] = []
        for (axis, *how), varies in zip(view.detail, view.operands[0].varies, strict=True):
            index = None if axis is None else place[axis]
            if not varies:
                indices.append(None)
            elif index is None:
                indices.append(_Index(self.integer(how[0]), self.root))
            elif len(how) == 2:
                step = {1: "", -1: "-"}[how[1]] if abs(how[1]) == 1 else f"{self.integer(how[1])} * "
                indices.append(index._replace(text=f"({self.integer(how[0])} + {step}{index.text})"))
            else:
                indices.append(
                    index._replace(text=f"(i64){self.table(how[0])}[{index.text}]") if how else index
                )
        return tuple(indices)

    def compute(self, node: Traced, place: _Place) -> str:
        scope = self.innermost(place)
        if node.operation == "reduce":
            name, axis, earlier = node.detail
            total, [operand] = self.define(scope, "Real", _STARTS[name]), node.operands
            with self.loop(
                scope, operand.sizes[axis], place[0].text if earlier and place[0] else None
            ) as index:
                term = self.value(operand, (*place[:axis], index, *place[axis:]))
                index.scope.lines.append(f"{total} = {CODE[name].format(total, term)};")
            return total
        indices = [index.text for index in place if index]
        if node.operation == "input":
            text = f"{node.detail}[{indices[0]}]"
        elif node.operation == "counts":
            text = f"{self.counted(node, place[:-1])}[{indices[-1]}]"
        elif node.operation == "table":
            text = f"splat({self.table_entry(node, indices) if indices else self.number(node.detail[0])})"
        else:
            text = CODE[node.operation].format(
                *(self.value(x, place) for x in node.operands), detail=node.detail
            )
            self.work += 10 * scope.trips * (node.operation in FUNCTIONS)
        return self.define(scope, "const Real", text)

    def table_entry(self, node: Traced, indices: list[str]) -> str:
        flat, sizes = indices[0], list(itertools.compress(node.sizes, node.varies))
        for index, size in zip(indices[1:], sizes[1:], strict=True):
            flat = f"({flat}) * {self.integer(size)} + {index}"
        if (key := (id(node), "table")) not in self.known:
            self.known[key] = self.table(node.detail)
        return f"{self.known[key]}[{flat}]"

    def stored(self, node: Traced) -> str:
        """A strip with the node's values along its one varying axis."""
        if node.operation == "input":
            return str(node.detail)
        if (key := (id(node), "stored")) in self.known:
            return self.known[key]
        size = node.sizes[node.varies.index(True)] if any(node.varies) else node.sizes[-1]
        strip = self.strip(size)
        running = self.define(self.root, "Real", _STARTS[node.detail]) if node.operation == "scan" else None
        start = 0
        for part in node.operands if node.operation in _STORED else [node]:
            offset = f"{self.integer(start)} + " if node.operation == "concatenate" else ""
            with self.loop(self.root, size if part is node else part.sizes[0]) as index:
                place = tuple(index if varies else None for varies in part.varies)
                own = part is node and node.operation != "view"
                value = self.compute(part, place) if own else self.value(part, place)
                if running:
                    value = f"{running} = {CODE[node.detail].format(running, value)}"
                index.scope.lines.append(f"{strip}[{offset}{index.text}] = {value};")
            start += part.sizes[0]
        if node.operation == "sort":
            self.root.lines.append(f"sort({strip}, {self.integer(size)});")
        self.known[key] = strip
        return strip

    def counted(self, node: Traced, outer: _Place) -> str:
        """A strip with the counts for one row of queries."""
        if (key := (id(node), "counted", *(index and index.text for index in outer))) not in self.known:
            (queries, ordered), scope = node.operands, self.innermost(outer)
            limit = outer[0].text if node.detail and outer[0] else self.integer(node.sizes[-1])
            values, size = self.stored(ordered), self.integer(ordered.sizes[0])
            strip, hint = self.strip(node.sizes[-1]), self.define(self.root, "i64", "0")
            with self.loop(scope, node.sizes[-1], limit) as index:
                query = self.value(queries, (*outer, index))
                index.scope.lines.append(f"{strip}[{index.text}] = {query};")
            scope.lines.append(f"count_above({values}, {size}, {strip}, {limit}, {hint});")
            self.work += 10 * index.scope.trips
            self.known[key] = strip
        return self.known[key]
