"""The record that a trace leaves: a graph with a node for each operation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

# The kernel holds every value as a float64. A node's `kind` says which of these NumPy would have.
DTYPES = {"b": np.dtype(bool), "i": np.dtype(np.int64), "f": np.dtype(np.float64)}

# A chain of more operations than this comes from a Python loop. The code generator recurses along it.
MAX_DEPTH = 200
LONG_LOOP = "a long Python loop"


class Untraceable(BaseException):
    """Says what a test used that cannot be traced.

    It is no Exception, so that a test's own `except Exception` cannot catch it and take another branch
    than the test takes with real arrays.
    """


def refuse(what: str) -> NoReturn:
    raise Untraceable(what)


class Node:
    """The result of one operation in a trace. It never changes once it is made.

    `sizes` and `varies` describe the axes after the first, which runs over replications. Along an axis that
    does not vary, every value is the same, so the kernel needs no loop for it.
    """

    def __init__(
        self,
        operation: str,
        operands: Sequence[Node],
        sizes: Sequence[int],
        varies: Sequence[bool],
        kind: str = "f",
        detail: Any = None,
    ) -> None:
        self.operation = operation
        self.operands = tuple(operands)
        self.sizes = tuple(sizes)
        self.varies = tuple(varies)
        self.kind = kind
        self.detail = detail
        self.uses = 0  # how many later nodes read it
        self.depth: int = 1 + max((operand.depth for operand in operands), default=0)
        if self.depth > MAX_DEPTH:
            refuse(LONG_LOOP)
        for operand in set(operands):
            operand.uses += 1


def kind_of(dtype: np.dtype[Any]) -> str:
    """Narrower types, such as int8 or float32, overflow and round in ways that the kernel does not."""
    if DTYPES.get(dtype.kind) != dtype:
        refuse(f"the type {dtype}")
    return dtype.kind


def operands_first(result: Node) -> list[Node]:
    """Every node that the result depends on, each after its own operands."""
    found = {result}
    pending = [result]
    while pending:
        for operand in pending.pop().operands:
            if operand not in found:
                found.add(operand)
                pending.append(operand)
    return sorted(found, key=lambda node: node.depth)
