"""A formula in moments, recorded so that it can be rewritten, differentiated and sent to a kernel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpustat.errors import GpustatError

# Formulas are walked by recursion, and Python allows about twice this many calls within one another.
MAX_DEPTH = 450


class Moment(NamedTuple):
    """E[X^power e^(-rate X)]. A `plain` one ignores censoring."""

    power: float
    rate: float
    plain: bool = False

    def at_null(self) -> float:
        """The moment's value for the unit exponential."""
        if self.rate <= -1:
            return math.inf
        return math.gamma(self.power + 1) * math.pow(1 + self.rate, -(self.power + 1))


@dataclass(frozen=True)
class Expression:
    """A formula in moments, as a tree of operations."""

    operation: str  # constant, moment, add, multiply, reciprocal, log or exp
    operands: tuple[Expression, ...] = ()
    value: Any = None
    depth: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((operand.depth for operand in self.operands), default=0))
        if self.depth > MAX_DEPTH:
            raise GpustatError(
                f"a long Python loop in a moment test chains over {MAX_DEPTH} operations: use fewer terms."
            )

    def __repr__(self) -> str:
        """Study folders know a formula by this text. It is a dataclass's, with fewer nested calls."""
        texts = [operand.__repr__() for operand in self.operands]
        operands = f"{texts[0]}," if len(texts) == 1 else ", ".join(texts)
        return f"Expression(operation={self.operation!r}, operands=({operands}), value={self.value!r})"

    def __add__(self, other: Expression | float) -> Expression:
        return Expression("add", (self, lift(other)))

    def __mul__(self, other: Expression | float) -> Expression:
        return Expression("multiply", (self, lift(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | float) -> Expression:
        return self + -other

    def __rsub__(self, other: float) -> Expression:
        return -self + other

    def __truediv__(self, other: Expression | float) -> Expression:
        return self * (other**-1 if isinstance(other, Expression) else 1 / other)

    def __rtruediv__(self, other: float) -> Expression:
        return self**-1 * other

    def __pow__(self, exponent: float) -> Expression:
        if exponent != int(exponent) or abs(exponent) > 16:
            return (self.log() * exponent).exp()
        if exponent < 0:
            return Expression("reciprocal", (self**-exponent,))
        if exponent < 2:
            return self if exponent else lift(1.0)
        return self ** (exponent - 1) * self

    # np.log, np.exp and np.sqrt call these.
    def log(self) -> Expression:
        return Expression("log", (self,))

    def exp(self) -> Expression:
        return Expression("exp", (self,))

    def sqrt(self) -> Expression:
        return self**0.5

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("moments allow only + - * / **, np.log, np.exp and np.sqrt")

    __bool__ = __float__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def lift(value: Expression | Moment | float) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, Moment):
        return Expression("moment", value=value)
    return Expression("constant", value=float(value))


class Moments:
    """What a moment test receives: m(k, a) is E[X^k e^(-aX)]."""

    def __call__(self, power: float, rate: float = 0.0) -> Expression:
        if not (0 <= power <= 50 and math.isfinite(rate)):
            raise ValueError(f"m(k, a) needs 0 <= k <= 50 and a finite a, not m({power}, {rate})")
        return lift(Moment(float(power), float(rate) + 0.0)) if power or rate else lift(1.0)

    @property
    def mean(self) -> Expression:
        return self(1)

    def laplace(self, rate: float) -> Expression:
        return self(0, rate)


def moments_in(expression: Expression) -> list[Moment]:
    def walk(node: Expression) -> Iterator[Moment]:
        if node.operation == "moment":
            yield node.value
        for operand in node.operands:
            yield from walk(operand)

    return list(dict.fromkeys(walk(expression)))


def evaluate(expression: Expression, moment: Callable[[Moment], Any], xp: Any = np) -> Any:
    values = [evaluate(operand, moment, xp) for operand in expression.operands]
    match expression.operation:
        case "constant":
            return expression.value
        case "moment":
            return moment(expression.value)
        case "add":
            return values[0] + values[1]
        case "multiply":
            return values[0] * values[1]
        case "reciprocal":
            return 1.0 / values[0]
    return getattr(np if isinstance(values[0], float) else xp, expression.operation)(values[0])


Polynomial = dict[tuple[Moment, ...], float]


def expand(expression: Expression) -> Polynomial:
    """The coefficient of each product of moments."""
    parts = [expand(operand) for operand in expression.operands]
    terms: Polynomial = defaultdict(float)
    match expression.operation:
        case "constant":
            terms[()] = expression.value
        case "moment":
            terms[(expression.value,)] = 1.0
        case "add":
            for factors, coefficient in (*parts[0].items(), *parts[1].items()):
                terms[factors] += coefficient
        case "multiply":
            for left, a in parts[0].items():
                for right, b in parts[1].items():
                    terms[tuple(sorted(left + right))] += a * b
        case _:
            raise GpustatError("its formula is not a polynomial in moments")
    return terms


def unbiased(polynomial: Polynomial, n: int) -> Expression:
    """The U-statistic: each product of means is taken over distinct observations only."""

    def distinct_mean(factors: tuple[Moment, ...]) -> Expression:
        if not factors:
            return lift(1.0)
        head, rest = factors[0], factors[1:]
        total = Moments()(head.power, head.rate)
        if not rest:
            return total
        total = total * distinct_mean(rest) * n
        for j, other in enumerate(rest):  # the terms in which `head` shares an observation
            merged = Moment(head.power + other.power, head.rate + other.rate)
            total = total - distinct_mean((*rest[:j], merged, *rest[j + 1 :]))
        return total / (n - len(rest))

    terms = [distinct_mean(factors) * coefficient for factors, coefficient in polynomial.items()]
    return sum(terms[1:], terms[0])
