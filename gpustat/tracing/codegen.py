"""From a trace to a C++ function, which kernels/routines.h completes.

The code holds only the trace's shape. Every number, size and table is read from a buffer of
constants, so one compilation serves every n and parameter, and nothing a user wrote is in it.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Set
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.tracing.array import Pick
from gpustat.tracing.graph import LONG_LOOP, Node, operands_first, refuse
from gpustat.tracing.operations import CODE, DECISIONS, LIBRARY_FUNCTIONS

_STARTS = {"add": "Real{}", "multiply": "splat(1.0)", "maximum": "-infinity()", "minimum": "infinity()"}
_RUNNING_STARTS = {**_STARTS, "add": "splat(-0.0)"}  # a running sum begins with its first term, even -0.0
_MAY_GIVE_MINUS_ZERO = ("negative", "multiply", "trunc", "floor_divide", "remainder")
_PARAMETERS = "ScratchArray first, ScratchArray second, const double* __restrict__ c, ScratchArray work"
_COSTLY = {*LIBRARY_FUNCTIONS, "divide", "sqrt", "floor_divide", "remainder"} - {"whole_power"}
_STORED = ("scan", "sort", "concatenate")
MAX_LINES = 4_000  # a Python loop over the sample would unroll into more, and differently for each n


class Routine(NamedTuple):
    """The generated C++ for one test at one sample size, with its constants and what it needs to run."""

    name: str
    source: str
    constants: Floats
    space: int  # values of scratch space
    work: float  # rough operations a replication
    takes_any_order: bool = False  # of its sample, so that the kernel need not sort for it


class _Scope:
    """A block of the generated code: the function's body, or that of a loop."""

    def __init__(self, parent: _Scope | None = None, size: int = 1) -> None:
        self.lines: list[str] = []
        self.depth: int = parent.depth + 1 if parent else 0
        self.trips: int = parent.trips * size if parent else 1


class _Index(NamedTuple):
    """An index in the generated code, and the loop in which it is known."""

    text: str
    scope: _Scope  # where it becomes known


_Place = tuple[_Index | None, ...]  # None along an axis where the array does not vary


def generate(result: Node, exact: Set[Node]) -> Routine:
    """Writes the routine that computes a trace's result.

    The `exact` nodes are rounded as NumPy rounds them. Others may take short cuts: see exactness.py.
    """
    writer = _Writer(exact)
    value = writer.value(result, ())
    body = "\n".join(["", *writer.root.lines, f"return {value};"]).replace("\n", "\n    ")
    name = "routine_" + hashlib.sha256(body.encode()).hexdigest()[:20]
    source = f"ROUTINE Real {name}({_PARAMETERS}) {{{body}\n}}\n"
    for slot, start in writer.table_starts.items():  # the tables follow the single numbers
        writer.numbers[slot] = len(writer.numbers) + start
    constants = np.concatenate([writer.numbers, *writer.tables])
    return Routine(name, source, constants, writer.space, writer.work, _takes_any_order(result))


def _takes_any_order(result: Node) -> bool:
    """Whether nothing in it tells one place of the sample from another, so that the sort can be spared."""
    nodes = operands_first(result)
    for node in nodes:
        if node.operation in (*_STORED, "counts") or (node.operation == "table" and any(node.varies)):
            return False
        if node.operation == "reduce" and node.detail[2]:  # over the earlier places only
            return False
        if node.operation == "view":
            picks = itertools.compress(node.detail, node.operands[0].varies)
            if any(pick.start is not None or pick.places is not None for pick in picks):
                return False
    # The order of a sum moves its last bit, and a count could hang on that.
    operations = {node.operation for node in nodes}
    return "expanded_sum" in operations or operations.isdisjoint(DECISIONS)


class _Writer:
    """Writes the C++ for a trace.

    Each value is computed only once, in the outermost loop that knows its indices.
    """

    def __init__(self, exact: Set[Node]) -> None:
        self.exact = exact
        self.root = _Scope()
        self.numbers: list[float] = []
        self.tables: list[Floats] = []
        self.table_starts: dict[int, int] = {}
        self.space, self.work = 0, 0.0
        self.known: dict[tuple[object, ...], str] = {}
        self.serial = itertools.count()

    def define(self, scope: _Scope, declaration: str, text: str) -> str:
        if (serial := next(self.serial)) > MAX_LINES:
            refuse(LONG_LOOP)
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

    def scratch_array(self, size: int) -> str:
        self.space += size
        return self.define(self.root, "const ScratchArray", f"work + (i64){self.number(self.space - size)}")

    @contextmanager
    def loop(self, scope: _Scope, size: int, limit: str | None = None) -> Iterator[_Index]:
        # A shorter name could hide one of the kernel's types, as i64 would.
        index, limit = _Index(f"index{next(self.serial)}", _Scope(scope, size)), limit or self.integer(size)
        yield index
        scope.lines.append(f"for (i64 {index.text} = 0; {index.text} < {limit}; ++{index.text}) {{")
        scope.lines += [*(f"    {line}" for line in index.scope.lines), "}"]

    def innermost(self, place: _Place) -> _Scope:
        return max(
            (index.scope for index in place if index), key=lambda scope: scope.depth, default=self.root
        )

    def value(self, node: Node, place: _Place) -> str:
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
    def worth_storing(node: Node, scope: _Scope) -> bool:
        """Whether a row of values would otherwise be computed more than once."""
        if node.operation in ("input", "table", "counts"):
            return False
        costly = node.operation in _COSTLY or node.operation == "reduce"
        return scope.depth > 1 or (costly and node.uses > 1)

    def picked(self, view: Node, place: _Place) -> _Place:
        """The place in the viewed array that this place in the view stands for."""
        picks = zip(view.detail, view.operands[0].varies, strict=True)
        return tuple(self.picked_index(pick, place) if varies else None for pick, varies in picks)

    def picked_index(self, pick: Pick, place: _Place) -> _Index:
        index = None if pick.axis is None else place[pick.axis]
        if index is None:
            return _Index(self.integer(pick.start or 0), self.root)
        if pick.places is not None:
            return _Index(f"(i64){self.table(pick.places)}[{index.text}]", index.scope)
        if pick.start is None:
            return index
        step = {1: "", -1: "-"}[pick.step] if abs(pick.step) == 1 else f"{self.integer(pick.step)} * "
        return _Index(f"({self.integer(pick.start)} + {step}{index.text})", index.scope)

    def compute(self, node: Node, place: _Place) -> str:
        if node.operation == "reduce":
            return self.total(node, place)
        if node.operation == "only_if":
            return self.only_if(node, place)
        if node.operation == "expanded_sum":
            return self.expanded_sum(node)
        scope = self.innermost(place)
        indices = [index.text for index in place if index]
        if node.operation == "input":
            text = f"{node.detail}[{indices[0]}]"
        elif node.operation == "counts":
            text = f"{self.counted(node, place[:-1])}[{indices[-1]}]"
        elif node.operation == "table":
            text = f"splat({self.table_entry(node, indices) if indices else self.number(node.detail[0])})"
        elif indices and self.may_use_reciprocal(node):
            dividend, divisor = node.operands
            reciprocal = self.define(self.root, "const Real", f"splat({self.number(1 / divisor.detail[0])})")
            text = f"{self.value(dividend, place)} * {reciprocal}"
        else:
            text = self.code(node, node.operation, [self.value(operand, place) for operand in node.operands])
            if node.operation in _COSTLY:
                self.work += 10 * scope.trips
        return self.define(scope, "const Real", text)

    def may_use_reciprocal(self, node: Node) -> bool:
        """Whether a division by a constant may be written as a product, which is several times as fast."""
        if node.operation != "divide" or node in self.exact:
            return False
        divisor = node.operands[1]
        is_number = divisor.operation == "table" and not any(divisor.varies)
        return is_number and bool(1e-300 < abs(divisor.detail[0]) < 1e300)

    def code(self, node: Node, operation: str, operands: list[str]) -> str:
        """The C++ for one operation of this node."""
        if operation == "multiply" and node in self.exact:
            text = "rounded_product({}, {})".format(*operands)
        else:
            text = CODE[operation].format(*operands, detail=node.detail)
        if node.kind == "i" and operation in _MAY_GIVE_MINUS_ZERO:
            return f"({text}) + 0.0"  # an integer has no -0, and -0.0 + 0.0 is 0.0
        return text

    def total(self, node: Node, place: _Place) -> str:
        operation, axis, earlier = node.detail
        [operand] = node.operands
        scope = self.innermost(place)
        total = self.define(scope, "Real", _STARTS[operation])
        limit = place[0].text if earlier and place[0] else None
        with self.loop(scope, operand.sizes[axis], limit) as index:
            term = self.value(operand, (*place[:axis], index, *place[axis:]))
            index.scope.lines.append(f"{total} = {self.code(node, operation, [total, term])};")
        return total

    def only_if(self, node: Node, place: _Place) -> str:
        operand, condition = node.operands
        scope = self.innermost(place)
        test, result = self.value(condition, place), self.define(scope, "Real", "Real{}")
        start, known, work = len(scope.lines), dict(self.known), self.work
        value = self.value(operand, place)
        body = [*scope.lines[start:], f"{result} = {value};"]
        scope.lines[start:] = [f"if (any_lane({test} != 0.0)) {{", *(f"    {line}" for line in body), "}"]
        # What the branch defines is not visible after it, and it is seldom taken.
        self.known, self.work = known, work
        return result

    def expanded_sum(self, node: Node) -> str:
        (sample, weights), expansion = node.operands, node.detail
        n, terms = sample.sizes[0], expansion.terms
        doubled = expansion.coefficients * (2 - np.eye(terms))
        table = np.concatenate([[expansion.halfway, expansion.stretch], doubled[np.tril_indices(terms)]])
        arguments = [self.stored(sample), self.stored(weights), self.integer(n)]
        arguments += self.table(table), self.integer(terms), self.scratch_array(terms)
        self.work += terms * (2 * n + terms / 2)
        return self.define(self.root, "const Real", f"expanded_sum({', '.join(arguments)})")

    def table_entry(self, node: Node, indices: list[str]) -> str:
        flat, sizes = indices[0], list(itertools.compress(node.sizes, node.varies))
        for index, size in zip(indices[1:], sizes[1:], strict=True):
            flat = f"({flat}) * {self.integer(size)} + {index}"
        if (key := (id(node), "table")) not in self.known:
            self.known[key] = self.table(node.detail)
        return f"{self.known[key]}[{flat}]"

    def stored(self, node: Node) -> str:
        """A scratch array with the node's values along its one varying axis."""
        if node.operation == "input":
            return str(node.detail)
        if (key := (id(node), "stored")) in self.known:
            return self.known[key]
        size = node.sizes[node.varies.index(True)] if any(node.varies) else node.sizes[-1]
        array = self.scratch_array(size)
        running = None
        if node.operation == "scan":
            running = self.define(self.root, "Real", _RUNNING_STARTS[node.detail])
        start = 0
        for part in node.operands if node.operation in _STORED else [node]:
            offset = f"{self.integer(start)} + " if node.operation == "concatenate" else ""
            with self.loop(self.root, size if part is node else part.sizes[0]) as index:
                place = tuple(index if varies else None for varies in part.varies)
                own = part is node and node.operation != "view"
                value = self.compute(part, place) if own else self.value(part, place)
                if running:
                    value = f"{running} = {self.code(node, node.detail, [running, value])}"
                index.scope.lines.append(f"{array}[{offset}{index.text}] = {value};")
            start += part.sizes[0]
        if node.operation == "sort":
            self.root.lines.append(f"sort_nan_last({array}, {self.integer(size)});")
        self.known[key] = array
        return array

    def counted(self, node: Node, outer: _Place) -> str:
        """A scratch array with the counts for one row of queries."""
        if (key := (id(node), "counted", *(index and index.text for index in outer))) not in self.known:
            (queries, ordered), scope = node.operands, self.innermost(outer)
            limit = outer[0].text if node.detail and outer[0] else self.integer(node.sizes[-1])
            values, size = self.stored(ordered), self.integer(ordered.sizes[0])
            array, hint = self.scratch_array(node.sizes[-1]), self.define(self.root, "i64", "0")
            with self.loop(scope, node.sizes[-1], limit) as index:
                query = self.value(queries, (*outer, index))
                index.scope.lines.append(f"{array}[{index.text}] = {query};")
            scope.lines.append(f"count_above({values}, {size}, {array}, {limit}, {hint});")
            self.work += 10 * index.scope.trips
            self.known[key] = array
        return self.known[key]
