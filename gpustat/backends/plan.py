"""Pack a sampling and formulas into the buffer that kernels/plan.h describes."""

import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.backends.screening import NarrowExpansion, narrow_table
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import Sampling
from gpustat.stats.expression import Expression, Moment, moments_in
from gpustat.stats.statistic import View

# The enums and structs of plan.h, in its order.
TRANSFORMS = ("identity", "power", "linear_hazard", "table")
CENSORINGS = (
    *("none", "exponential", "uniform", "type1", "type2"),
    *("empirical", "competing", "progressive", "law", "follow_up"),
)
WEIGHTINGS = ("equal", "km", "km_late", "ttt", "count_only")
LINEAR, PRODUCT, RECIPROCAL, LOG, EXP, OUTPUT = range(6)
ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS = range(5)
HEADER = struct.Struct("=QQqq" + "qddqq" * 2 + "qdqq" + "q" * 16)
FIRST_ROW, NEXT_AT = HEADER.size // 8 - 2, HEADER.size // 8 - 1  # the places of its last two words
PASS, STEP, EXPANSION = struct.Struct("=ddq"), struct.Struct("=qqqdd"), struct.Struct("=qqqffff")

PRINTED_REGISTERS = {
    Moment(1.0, 0.0): AREA_MEAN,
    Moment(2.0, 0.0): AREA_SQUARE,
    Moment(1.0, 0.0, plain=True): PLAIN_MEAN,
}


class Plan(NamedTuple):
    words: Floats
    registers: int
    sweeps: int
    fits_float32: bool  # whether float32 holds every constant, to its usual relative error
    links: int = 1  # the plans in its chain


class Program:
    """Formulas as sweeps of the sample and steps on registers. Repeated work is done once."""

    def __init__(self, formulas: Mapping[int, Expression], view: View) -> None:
        self.registers = dict(PRINTED_REGISTERS) if view.weighting == "km_late" else {}
        self.passes: dict[tuple[float, float], int] = {}
        self.higher: set[tuple[float, float]] = set()
        self.steps: dict[tuple[int, int, int, float, float], int] = {}
        for moment in (moment for formula in formulas.values() for moment in moments_in(formula)):
            if moment not in self.registers:
                # A moment's sweep must not depend on the other formulas, or its rounding would.
                extra = int(moment.power) if moment.power in (0, 1, 2) else 0
                sweep = moment.power - extra, moment.rate
                index = self.passes.setdefault(sweep, len(self.passes))
                if extra:
                    self.higher.add(sweep)
                self.registers[moment] = FIRST_PASS + 3 * index + extra
        for row, formula in formulas.items():
            factor, register = self._compile(formula)
            self._emit(OUTPUT, register, row, factor)

    @property
    def size(self) -> int:
        return FIRST_PASS + 3 * len(self.passes) + len(self.steps)

    def ordered_steps(self) -> list[tuple[int, int, int, float, float]]:
        """By depth, so that neighbours do not wait on one another."""
        depths: dict[int, int] = {}
        for (operation, a, b, *_), register in self.steps.items():
            depths[register] = 1 + max(depths.get(a, 0), 0 if operation == OUTPUT else depths.get(b, 0))
        order = sorted(self.steps, key=lambda step: depths[self.steps[step]])
        moved = {self.steps[step]: place for place, step in enumerate(order, self.size - len(order))}
        return [
            (operation, moved.get(a, a), b if operation == OUTPUT else moved.get(b, b), x, y)
            for operation, a, b, x, y in order
        ]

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


def make_plan(
    sampling: Sampling,
    seed: int,
    view: View,
    formulas: Mapping[int, Expression],
    failures_row: int = -1,
    screened: bool = False,
    expansions: Mapping[int, NarrowExpansion] | None = None,
) -> Plan:
    """`formulas` and `expansions` are by their row of the output.

    A screened row's bound goes `failures_row` rows further.
    """
    expansions = expansions or {}
    censoring, n = sampling.censoring, sampling.n
    program = Program(formulas, view)
    body = bytearray()

    def place(data: bytes | Floats | None) -> int:
        if data is None:
            return 0
        offset = (HEADER.size + len(body)) // 8
        body.extend(data if isinstance(data, bytes) else data.tobytes())
        body.extend(bytes(-len(body) % 8))
        return offset

    def distribution_fields(
        distribution: Distribution, stretch: float = 1.0
    ) -> tuple[int, float, float, int, int]:
        transform = distribution.transform
        return (
            TRANSFORMS.index(transform.kind),
            transform.shape,
            distribution.scale * stretch,
            place(transform.table),
            place(narrow_table(transform) if screened else None),
        )

    def expansion_fields(row: int, expansion: NarrowExpansion) -> bytes:
        coefficients_at = place(expansion.coefficients.astype(np.float32).tobytes())
        return EXPANSION.pack(row, len(expansion.coefficients), coefficients_at, *expansion[1:])

    # An expansion keeps its sums in the registers, once the formulas are done with them.
    term_counts = [len(expansion.coefficients) for expansion in expansions.values()]
    registers = max([program.size, *term_counts])
    kind, value, count, table, hidden = _censoring_fields(sampling)
    gaps = sampling.gaps if sampling.is_ordered else None
    header = HEADER.pack(
        *(seed, sampling.role, sampling.stream, n),
        *distribution_fields(sampling.distribution),
        *(
            distribution_fields(censoring.distribution, value)
            if censoring and censoring.distribution
            else (0, 0, 0, 0, 0)
        ),
        *(CENSORINGS.index(kind), value, count, place(table)),
        place(None if gaps is None else gaps.tobytes() + gaps[0].astype(np.float32).tobytes()),
        place(1 / np.arange(n, 0.0, -1) if censoring else None),
        *(0 if hidden is None else len(hidden) // 3, place(hidden)),
        *(WEIGHTINGS.index(view.weighting), view.normalise),
        len(program.passes),
        place(b"".join(PASS.pack(*sweep, sweep in program.higher) for sweep in program.passes)),
        *(len(program.steps), place(b"".join(STEP.pack(*step) for step in program.ordered_steps()))),
        len(expansions),
        place(b"".join(expansion_fields(*item) for item in expansions.items())),
        *(registers, failures_row),
        *(0, 0),  # `chain` sets these
    )
    fits = screened and _fits_float32(program, sampling)
    return Plan(
        np.frombuffer(header + body).copy(), registers, len(program.passes) + sum(term_counts) // 4, fits
    )


def chain(plans_by_sampling: Sequence[Sequence[Plan]], height: int) -> Plan:
    """Plans that share their random numbers, for one call. Each sampling has `height` rows of the result."""
    plans, parts = [], []
    for place, own_plans in enumerate(plans_by_sampling):
        for plan in own_plans:
            words = plan.words.view(np.int64).copy()
            words[FIRST_ROW] = place * height
            words[NEXT_AT] = len(words)
            plans.append(plan)
            parts.append(words)
    parts[-1][NEXT_AT] = 0
    return Plan(
        np.concatenate(parts).view(np.float64),
        registers=max(plan.registers for plan in plans),
        sweeps=sum(plan.sweeps for plan in plans),
        fits_float32=all(plan.fits_float32 for plan in plans),
        links=len(plans),
    )


def _censoring_fields(sampling: Sampling) -> tuple[str, float, int, Floats | None, Floats | None]:
    """What kernels/plan.h calls the censoring's kind, value, count, table and hidden exposure."""
    censoring = sampling.censoring
    if not censoring:
        return "none", 0.0, 0, None, None
    count = 0
    if censoring.table is not None:
        count = len(censoring.table) // 2
    elif censoring.kind == "type2":
        count = int(censoring.value)  # of failures

    if sampling.competing_share is not None:
        return "competing", sampling.competing_share, count, censoring.table, None
    if censoring.kind == "exponential":
        return "exponential", 1 / censoring.value, count, censoring.table, None  # the mean, not the rate
    if follow_up := censoring.follow_up:
        return censoring.kind, censoring.value, count, follow_up.ages, follow_up.hidden_exposure
    return censoring.kind, censoring.value, count, censoring.table, None


def _fits_float32(program: Program, sampling: Sampling) -> bool:
    """Screening works in float32, where products of larger or smaller constants could leave the range."""
    lifetimes, censoring = sampling.distribution, sampling.censoring
    constants = [lifetimes.transform.shape]
    if censoring and censoring.kind != "type2" and sampling.competing_share is None:
        # The kernel measures censoring times in the scale of the lifetimes.
        stretch = _censoring_fields(sampling)[1]
        if censoring.distribution:
            stretch *= censoring.distribution.scale
            constants.append(censoring.distribution.transform.shape)
        constants.append(stretch / lifetimes.scale)
    for step in program.steps:
        constants += step[3:]
    for sweep in program.passes:
        constants += sweep
    return all(x == 0 or 1e-12 < abs(x) < 1e12 for x in constants)
