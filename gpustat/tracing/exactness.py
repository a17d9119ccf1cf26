"""Where a routine must round just as NumPy does, and where it cannot.

For speed the kernel multiplies by 1/c in place of dividing by c, and fuses a product with a sum. That
moves the last bit, which is harmless unless the value is then compared or rounded: 3 * (1/10) is above
0.3, and 3 / 10 is not. So these short cuts are kept out of whatever feeds such an operation.

Some steps cannot be made to give NumPy's last bit at all: functions such as exp, and the order of a sum.
Of values that vary continuously with the sample, that almost never matters. Of values that can land
exactly on a threshold, such as log2 of a count, it does, and the test is not traced.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from gpustat.tracing.graph import Node, operands_first, refuse
from gpustat.tracing.operations import DECISIONS, LIBRARY_FUNCTIONS, SINGULAR, SINGULAR_FUNCTIONS

LARGEST_EXACT_WHOLE = 2.0**53

# Operations whose result is one of the values that they were given.
_CHOICES = ("view", "same", "where", "maximum", "minimum", "sort", "concatenate", "negative", "absolute")
_ROUNDINGS = ("floor", "ceil", "trunc", "rint", "sign", "floor_divide")


class Atoms(IntEnum):
    """Which single values a quantity takes with positive probability."""

    NONE = 0  # as a lifetime
    ZERO = 1  # as a lifetime times a mask. Every function and sum is exact at 0
    ANY = 2  # as a count, or a constant


def nodes_to_round_as_numpy(result: Node) -> set[Node]:
    """The nodes whose arithmetic must round as NumPy's does, since a decision rests on them.

    Raises Untraceable if the kernel cannot follow NumPy where that matters.
    """
    nodes = operands_first(result)
    _check_integer_ranges(nodes)
    decided_on = [operand for node in nodes if node.operation in DECISIONS for operand in node.operands]
    deciding = _feeding(decided_on)
    _check_ties([node for node in nodes if node in deciding])
    return deciding | _feeding([operand for node in nodes for operand in _singular_operands(node)])


def _feeding(ends: list[Node]) -> set[Node]:
    """The given nodes, together with all that they are computed from."""
    found = set(ends)
    pending = list(found)
    while pending:
        fresh = set(pending.pop().operands) - found
        found |= fresh
        pending += fresh
    return found


def _singular_operands(node: Node) -> tuple[Node, ...]:
    if node.operation == "divide":
        return node.operands[1:]
    if node.operation in SINGULAR or node.operation in SINGULAR_FUNCTIONS:
        return node.operands
    return ()


def _operation(node: Node) -> str:
    """A node's operation. For a total or a running total, that is the operation that it repeats."""
    if node.operation == "reduce":
        return str(node.detail[0])
    return str(node.detail) if node.operation == "scan" else node.operation


def _values(node: Node) -> tuple[Node, ...]:
    """The operands that its values come from, which leaves out a condition."""
    return node.operands[1:] if node.operation == "where" else node.operands


def _check_ties(deciding: list[Node]) -> None:
    """Refuses a comparison or a rounding that the last bit of a value could decide.

    `deciding` are the nodes that feed a comparison or a rounding, each after its operands.
    """
    atoms: dict[Node, Atoms] = {}
    whole: set[Node] = set()
    for node in deciding:
        atoms[node] = _atoms(node, atoms)
        if _is_whole(node, whole):  # sums and products of whole numbers are exact in any order
            whole.add(node)
        elif _may_round_otherwise(node) and all(atoms[operand] == Atoms.ANY for operand in node.operands):
            refuse(f"a comparison or rounding that may hang on the last bit of {_described(node)}")


def _is_whole(node: Node, whole: set[Node]) -> bool:
    operation = _operation(node)
    if node.kind != "f" or operation in _ROUNDINGS:
        return True
    if operation == "table":
        return bool(np.all(node.detail == np.floor(node.detail)))
    keeps_whole = operation in (*_CHOICES, "add", "subtract", "multiply", "whole_power", "remainder")
    return keeps_whole and whole.issuperset(_values(node))


def _may_round_otherwise(node: Node) -> bool:
    """NumPy adds in pairs, in an order that depends on the memory layout. Running totals go in order."""
    if node.operation == "reduce":
        return _operation(node) in ("add", "multiply")
    if node.operation == "whole_power":
        return bool(node.detail > 1)
    return node.operation in LIBRARY_FUNCTIONS


def _described(node: Node) -> str:
    if node.operation == "reduce":
        return "a sum or product of fractions"
    return "a power" if "power" in node.operation else node.operation


def _atoms(node: Node, known: dict[Node, Atoms]) -> Atoms:
    operation = _operation(node)
    if operation == "input":
        return Atoms.NONE
    if operation == "table":
        return Atoms.ANY if node.detail.any() else Atoms.ZERO
    if node.kind != "f" or (operation in DECISIONS and operation != "remainder"):
        return Atoms.ANY
    levels = [known[operand] for operand in _values(node)]
    if operation in _CHOICES:
        return max(levels)
    if operation in ("multiply", "divide") and min(levels) < max(levels):
        return Atoms.ZERO
    if min(levels) == Atoms.NONE:
        return Atoms.NONE
    if operation in ("add", "subtract", "multiply"):
        return max(levels)
    return Atoms.ANY


def _check_integer_ranges(nodes: list[Node]) -> None:
    """Refuses integers that could grow too large for the kernel.

    The kernel's integers are floats, exact to 2^53. NumPy's go on to 2^63, and then wrap round.
    """
    bounds: dict[Node, float] = {}
    for node in nodes:
        bounds[node] = _bound(node, bounds)
        if node.kind != "i" or bounds[node] < LARGEST_EXACT_WHOLE:
            continue
        if node.operation == "trunc":  # what NaN and infinity turn into depends on the processor
            refuse("a float turned into an integer (np.floor would do)")
        refuse("integers that may pass 2^53 (floats would do)")


def _bound(node: Node, known: dict[Node, float]) -> float:
    """The most that a node's size can be. It is infinite if that is not known, or if it may be NaN."""
    operation = _operation(node)
    if node.kind == "b":
        return 1.0
    if operation == "table":
        return float(np.nan_to_num(np.abs(node.detail).max(initial=0), nan=math.inf, posinf=math.inf))
    bounds = [max(1.0, known[operand]) for operand in _values(node)]
    if operation in _CHOICES or (node.kind == "i" and operation in DECISIONS):
        return max(bounds)
    if node.operation in ("reduce", "scan"):
        terms = node.operands[0].sizes[node.detail[1] if node.operation == "reduce" else 0]
        return max(1, terms) * bounds[0] if operation == "add" else _power(bounds[0], terms)
    if operation in ("add", "subtract"):
        return sum(bounds)
    if operation == "multiply":
        return math.prod(bounds)
    return _power(bounds[0], node.detail) if operation == "whole_power" else math.inf


def _power(bound: float, exponent: int) -> float:
    try:
        return float(bound**exponent)
    except OverflowError:
        return math.inf
