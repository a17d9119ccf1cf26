"""Writes plans. A plan is the buffer that tells the kernel how to draw a sample, and what to compute on it.

kernels/plan.h describes its layout.
"""

import ctypes
import struct
from collections.abc import Mapping, Sequence
from ctypes import c_double, c_float, c_int64, c_uint64
from typing import Any, NamedTuple, assert_never, get_args

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Floats
from gpustat.backends.screening import Float32Expansion, float32_table
from gpustat.distributions.censoring import Censoring, Scheme
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import Sampling
from gpustat.stats.expression import Expression, Moment, moments_in
from gpustat.stats.statistic import Preparation

# The enums and structs of plan.h, in its order.
TRANSFORMS = ("identity", "power", "linear_hazard", "table")
CENSORINGS = ("none", "competing", *get_args(Scheme))
WEIGHTINGS = ("equal", "km", "km_late", "ttt", "count_only")
LINEAR, PRODUCT, RECIPROCAL, LOG, EXP, OUTPUT = range(6)
ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS = range(5)
PASS, STEP, EXPANSION = struct.Struct("=ddqff"), struct.Struct("=qqqddff"), struct.Struct("=qqqffff")

PRINTED_REGISTERS = {
    Moment(1.0, 0.0): AREA_MEAN,
    Moment(2.0, 0.0): AREA_SQUARE,
    Moment(1.0, 0.0, plain=True): PLAIN_MEAN,
}


class Law(ctypes.Structure):
    """The struct Law of plan.h: a distribution of times."""

    _fields_ = (
        ("transform", c_int64),
        ("shape", c_double),
        ("scale", c_double),
        ("table_at", c_int64),
        ("float32_table_at", c_int64),
        ("float32_shape", c_float),
        ("float32_scale", c_float),
    )


class Header(ctypes.Structure):
    """The struct Plan of plan.h, which says what each field means."""

    _fields_ = (
        ("seed", c_uint64),
        ("role", c_uint64),
        ("stream", c_int64),
        ("n", c_int64),
        ("law", Law),
        ("censoring_law", Law),
        ("censoring", c_int64),
        ("censoring_value", c_double),
        ("censoring_count", c_int64),
        ("censoring_table_at", c_int64),
        ("float32_stretch", c_float),
        ("float32_complement", c_float),
        ("censored_below", c_uint64),
        ("gaps_at", c_int64),
        ("inverse_at_risk_at", c_int64),
        ("knot_count", c_int64),
        ("knots_at", c_int64),
        ("weighting", c_int64),
        ("normalise", c_int64),
        ("pass_count", c_int64),
        ("passes_at", c_int64),
        ("step_count", c_int64),
        ("steps_at", c_int64),
        ("expansion_count", c_int64),
        ("expansions_at", c_int64),
        ("register_count", c_int64),
        ("failures_row", c_int64),
        ("bounds_offset", c_int64),
        ("first_row", c_int64),
        ("next_at", c_int64),
    )


class Buffer:
    """A plan while it is being written: a header, and the sections that follow it."""

    def __init__(self) -> None:
        self.header, self.body = Header(), bytearray()

    def place(self, *parts: bytes | NDArray[Any]) -> int:
        """Appends a section, and returns its offset in words."""
        offset = (ctypes.sizeof(Header) + len(self.body)) // 8
        for part in parts:
            self.body += part if isinstance(part, bytes) else part.tobytes()
        self.body += bytes(-len(self.body) % 8)
        return offset

    def words(self) -> Floats:
        return np.frombuffer(bytes(self.header) + self.body).copy()


class Plan(NamedTuple):
    """A finished plan, with the figures that a back end needs to make room for it."""

    words: Floats
    registers: int
    sweeps: int
    fits_float32: bool  # whether float32 holds every constant, to its usual relative error
    links: int = 1  # the plans in its chain


class Program:
    """Moment tests' formulas, compiled into passes over the sample and steps of arithmetic on registers.

    Work that several formulas have in common is done once.
    """

    def __init__(self, formulas: Mapping[int, Expression], preparation: Preparation) -> None:
        self.registers = dict(PRINTED_REGISTERS) if preparation.weighting == "km_late" else {}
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
        """The steps in order of their depth in the formulas.

        Neighbouring steps then do not wait on one another.
        """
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
    preparation: Preparation,
    formulas: Mapping[int, Expression],
    failures_row: int = -1,
    bounds_offset: int | None = None,
    expansions: Mapping[int, Float32Expansion] | None = None,
) -> Plan:
    """The plan for one call of the kernel. `formulas` and `expansions` are keyed by their row of the output.

    A plan with a `bounds_offset` is for screening. Each row's error bounds then go so many rows further down.
    """
    expansions, screened = expansions or {}, bounds_offset is not None
    program, buffer = Program(formulas, preparation), Buffer()
    header = buffer.header
    header.seed = seed
    header.weighting = WEIGHTINGS.index(preparation.weighting)
    header.normalise = preparation.normalise
    header.failures_row = failures_row
    header.bounds_offset = bounds_offset or 0
    _write_sampling(buffer, sampling, screened)
    _write_program(buffer, program)
    _write_expansions(buffer, expansions)

    # An expansion keeps its sums in the registers, once the formulas are done with them.
    term_counts = [len(expansion.coefficients) for expansion in expansions.values()]
    header.register_count = max([program.size, *term_counts])
    return Plan(
        buffer.words(),
        registers=header.register_count,
        sweeps=len(program.passes) + sum(term_counts) // 4,
        fits_float32=screened and _fits_float32(program, header),
    )


def _write_sampling(buffer: Buffer, sampling: Sampling, screened: bool) -> None:
    header = buffer.header
    header.role = sampling.role
    header.stream = sampling.stream
    header.n = sampling.n
    header.law = _law(buffer, sampling.distribution, screened)
    if sampling.is_ordered:
        gaps = sampling.gaps
        header.gaps_at = buffer.place(gaps, gaps[0].astype(np.float32))
    if sampling.censoring:
        _write_censoring(buffer, sampling, sampling.censoring, screened)


def _write_censoring(buffer: Buffer, sampling: Sampling, censoring: Censoring, screened: bool) -> None:
    header = buffer.header
    header.inverse_at_risk_at = buffer.place(1 / np.arange(sampling.n, 0.0, -1))
    header.censoring = CENSORINGS.index(censoring.kind)
    header.censoring_value = censoring.value
    if (share := sampling.competing_share) is not None:
        header.censoring = CENSORINGS.index("competing")
        header.censoring_value = header.float32_stretch = share
        header.float32_complement = 1 - share
        header.censored_below = int(share * 2**64)
        return
    match censoring.kind:
        case "uniform" | "type1" | "progressive" | "design":
            pass  # they need only the value or the gaps, which are written above
        case "exponential":
            header.censoring_value = 1 / censoring.value  # the mean, not the rate
        case "type2":
            header.censoring_count = int(censoring.value)  # of failures
        case "law":
            assert censoring.distribution is not None
            header.censoring_law = _law(buffer, censoring.distribution, screened)
            header.censoring_law.scale *= censoring.value
        case "follow_up":
            assert censoring.follow_up is not None
            header.censoring_table_at = buffer.place(censoring.follow_up.ages)
            if (hidden := censoring.follow_up.hidden_exposure) is not None:
                header.knot_count = len(hidden) // 3
                header.knots_at = buffer.place(hidden)
        case "empirical":
            assert censoring.table is not None
            header.censoring_count = len(censoring.table) // 2
            header.censoring_table_at = buffer.place(censoring.table)
        case _:
            assert_never(censoring.kind)
    stretch = header.censoring_law.scale if censoring.distribution else header.censoring_value
    header.float32_stretch = max(stretch / header.law.scale, 1e-30)  # not 0, which would pass for exact


def _law(buffer: Buffer, distribution: Distribution, screened: bool) -> Law:
    transform = distribution.transform
    law = Law(TRANSFORMS.index(transform.kind), transform.shape, distribution.scale)
    law.float32_shape = law.shape
    law.float32_scale = law.scale
    if transform.table is not None:
        law.table_at = buffer.place(transform.table)
    if screened and (cubics := float32_table(transform)) is not None:
        law.float32_table_at = buffer.place(cubics)
    return law


def _write_program(buffer: Buffer, program: Program) -> None:
    header = buffer.header
    passes = [PASS.pack(*sweep, sweep in program.higher, *_as_float32(*sweep)) for sweep in program.passes]
    header.pass_count = len(passes)
    header.passes_at = buffer.place(*passes)
    steps = [STEP.pack(*step, *_as_float32(*step[3:])) for step in program.ordered_steps()]
    header.step_count = len(steps)
    header.steps_at = buffer.place(*steps)


def _as_float32(first: float, second: float) -> tuple[float, float]:
    """Two numbers rounded to float32.

    One that overflows becomes infinite, and its plan is then not screened.
    """
    return c_float(first).value, c_float(second).value


def _write_expansions(buffer: Buffer, expansions: Mapping[int, Float32Expansion]) -> None:
    entries = []
    for row, (coefficients, *errors) in expansions.items():
        coefficients_at = buffer.place(coefficients.astype(np.float32))
        entries.append(EXPANSION.pack(row, len(coefficients), coefficients_at, *errors))
    buffer.header.expansion_count = len(entries)
    buffer.header.expansions_at = buffer.place(*entries)


def chain(plans_by_sampling: Sequence[Sequence[Plan]], height: int) -> Plan:
    """Joins plans that share their random numbers, for one call of the kernel.

    Each sampling gets `height` rows of the result.
    """
    plans, parts = [], []
    for place, own_plans in enumerate(plans_by_sampling):
        for plan in own_plans:
            words = plan.words.copy()
            header = Header.from_buffer(words.data)
            header.first_row = place * height
            header.next_at = len(words)
            plans.append(plan)
            parts.append(words)
    header.next_at = 0
    return Plan(
        np.concatenate(parts),
        registers=max(plan.registers for plan in plans),
        sweeps=sum(plan.sweeps for plan in plans),
        fits_float32=all(plan.fits_float32 for plan in plans),
        links=len(plans),
    )


def _fits_float32(program: Program, header: Header) -> bool:
    """Whether a plan's constants are moderate enough that their products stay within float32's range."""
    constants = [header.law.shape, header.censoring_law.shape]
    if CENSORINGS[header.censoring] != "type2":
        constants.append(header.float32_stretch)
    for step in program.steps:
        constants += step[3:]
    for sweep in program.passes:
        constants += sweep
    return all(x == 0 or 1e-12 < abs(x) < 1e12 for x in constants)
