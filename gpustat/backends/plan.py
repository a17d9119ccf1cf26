"""Pack a sampling and formulas into the buffer that kernels/plan.h describes."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.laws.sampling import Sampling
from gpustat.stats.expression import Expression, Moment, moments_in
from gpustat.stats.statistic import View

# The enums and structs of plan.h, in its order.
LAWS = ("identity", "power", "linear_hazard", "table")
CENSORINGS = ("none", "exponential", "uniform", "type1", "type2", "empirical", "competing")
WEIGHTINGS = ("equal", "km", "km_late", "ttt")
LINEAR, PRODUCT, RECIPROCAL, LOG, EXP, OUTPUT = range(6)
ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS = range(5)
HEADER, PASS, STEP = struct.Struct("=QQqqddqqdqqqqqqqqqq"), struct.Struct("=ddq"), struct.Struct("=qqqdd")

PRINTED_REGISTERS = {
    Moment(1.0, 0.0): AREA_MEAN,
    Moment(2.0, 0.0): AREA_SQUARE,
    Moment(1.0, 0.0, plain=True): PLAIN_MEAN,
}


class Plan(NamedTuple):
    words: Floats
    scratch: int  # values of scratch space a replication
    sweeps: int


class Program:
    """Formulas as sweeps of the sample and steps on registers. Repeated work is done once."""

    def __init__(self, formulas: Sequence[Expression], view: View) -> None:
        self.registers = dict(PRINTED_REGISTERS) if view.weighting == "km_late" else {}
        self.passes: dict[tuple[float, float], int] = {}
        self.higher: set[tuple[float, float]] = set()
        self.steps: dict[tuple[int, int, int, float, float], int] = {}
        for moment in (moment for formula in formulas for moment in moments_in(formula)):
            if moment not in self.registers:
                # A moment's sweep must not depend on the other formulas, or its rounding would.
                extra = int(moment.power) if moment.power in (0, 1, 2) else 0
                sweep = moment.power - extra, moment.rate
                index = self.passes.setdefault(sweep, len(self.passes))
                if extra:
                    self.higher.add(sweep)
                self.registers[moment] = FIRST_PASS + 3 * index + extra
        for row, formula in enumerate(formulas):
            factor, register = self._compile(formula)
            self._emit(OUTPUT, register, row, factor)

    @property
    def size(self) -> int:
        return FIRST_PASS + 3 * len(self.passes) + len(self.steps)

    def _emit(self, operation: int, a: int, b: int = ONE, x: float = 0.0, y: float = 0.0) -> int:
        return self.steps.setdefault((operation, a, b, x, y), self.size)

    def _compile(self, node: Expression) -> tuple[float, int]:
        """The node's value as a constant times a register, so that constants cost no step."""
        if node.operation == "constant":
            return node.value, ONE
        if node.operation == "moment":
            return 1.0, self.registers[node.value]
        (x, a), *rest = map(self._compile, node.operands)
        if not rest:
            if node.operation == "reciprocal":
                return 1 / x, self._emit(RECIPROCAL, a)
            return 1.0, self._emit(LOG if node.operation == "log" else EXP, a, x=x)
        [(y, b)] = rest
        if node.operation == "add":
            return 1.0, self._emit(LINEAR, a, b, x, y)
        return x * y, b if a == ONE else a if b == ONE else self._emit(PRODUCT, a, b)


def make_plan(sampling: Sampling, seed: int, view: View, formulas: Sequence[Expression]) -> Plan:
    """Formula i goes to row i of the output, and under ttt the count of failures to the next."""
    law, censoring, n = sampling.law, sampling.censoring, sampling.n
    program = Program(formulas, view)
    body = bytearray()

    def place(data: bytes | Floats | None) -> int:
        offset = (HEADER.size + len(body)) // 8
        body.extend(b"" if data is None else bytes(data))
        return offset

    kind, value, count, table = "none", 0.0, 0, None
    if censoring:
        kind, value, table = censoring.kind, censoring.value, censoring.table
        count = len(table) // 2 if table is not None else int(value) if kind == "type2" else 0
        if sampling.competing_share is not None:
            kind, value = "competing", sampling.competing_share
        elif kind == "exponential":
            value = 1 / value
    header = HEADER.pack(
        *(seed, sampling.stream, n),
        *(LAWS.index(law.transform.kind), law.transform.shape, law.scale, place(law.transform.table)),
        *(CENSORINGS.index(kind), value, count, place(table)),
        place(1 / np.arange(n, 0.0, -1) if censoring else None),
        *(WEIGHTINGS.index(view.weighting), view.normalise),
        *(
            len(program.passes),
            place(b"".join(PASS.pack(*sweep, sweep in program.higher) for sweep in program.passes)),
        ),
        *(len(program.steps), place(b"".join(STEP.pack(*step) for step in program.steps))),
        len(formulas),
    )
    padded = (n + 3) // 4 * 4
    scratch = padded * (2 if censoring else 1) + program.size
    return Plan(np.frombuffer(header + body).copy(), scratch, len(program.passes))
