"""The three ways to declare a test."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeVar, overload

from gpustat import parsing
from gpustat.arrays import Array, Device
from gpustat.errors import GpustatError, unknown
from gpustat.stats.expression import Expression, Moments, moments_in

Function = Callable[..., Any]

# Past this, one replication of a test that visits every pair takes too long to simulate.
MAX_QUADRATIC_N = 5_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeTest:
    """A declared test. Call it to set its parameters: `odl(s=0.5)`."""

    function: Function
    name: str
    label: str  # as the user wrote it
    parameters: Mapping[str, float]
    given: Mapping[str, float] = field(default_factory=dict)  # the parameters that the user set
    rejects: str = "upper"  # the tail that points to ageing, or "omnibus"
    origin: str = ""
    domain: Function | None = None  # given the parameters, says what is wrong with them
    caution: Function | None = None  # given the parameters, says what is weak about them
    min_n: int = 2
    quadratic: bool = False
    built_in: bool = False

    def __call__(self, **values: float) -> Self:
        for name in values.keys() - self.parameters.keys():
            raise unknown(f"parameter of {self.name}", name, self.parameters)
        values = {name: parsing.number(value, f"{name} of {self.name}") for name, value in values.items()}
        given = {**self.given, **values}
        label = f"{self.name}:{parsing.spelled(given)}" if values else self.label
        test = replace(self, parameters={**self.parameters, **values}, given=given, label=label)
        if self.domain and (problem := self.domain(**test.parameters)):
            raise GpustatError(f"{label}: {problem}.")
        return test

    def __repr__(self) -> str:
        return f"<test {self.spec}>"

    @cached_property
    def spec(self) -> str:
        """The name with every parameter."""
        return f"{self.name}:{parsing.spelled(self.parameters)}".rstrip(":")

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0].rstrip(".")

    @cached_property
    def _accepted(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    def apply(self, device: Device, *arrays: Array) -> Array:
        offered = {"xp": device.xp, "device": device}
        with self.blamed():
            return self.function(
                *arrays, **self.arguments, **{k: v for k, v in offered.items() if k in self._accepted}
            )

    @cached_property
    def arguments(self) -> dict[str, float]:
        """Whole values stay int where the default is one, so that they can index and count."""
        return {
            name: int(value) if isinstance(self._accepted[name].default, int) and value % 1 == 0 else value
            for name, value in self.parameters.items()
        }

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except (GpustatError, MemoryError):
            raise
        except Exception as error:
            raise GpustatError(f"test {self.label} raised {type(error).__name__}: {error}") from error


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MomentTest(LifetimeTest):
    mean_power: float = 0
    # The paper's own censored statistic, from (delta, m, parameters), on its late Kaplan-Meier masses.
    printed_km: Function | None = None

    @cached_property
    def delta(self) -> Expression:
        with self.blamed():
            formula = self.function(Moments(), **self.arguments)
        if not isinstance(formula, Expression) or not moments_in(formula):
            raise GpustatError(f"test {self.label} must return a formula in its moments, such as m(2) - 2.")
        return formula

    def scaled(self, delta: Expression) -> Expression:
        return delta / Moments().mean ** self.mean_power if self.mean_power else delta


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairwiseTest(LifetimeTest):
    quadratic: bool = True


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SortedTest(LifetimeTest):
    takes_logs: bool = False


Kind = TypeVar("Kind", bound=LifetimeTest)


def declarer(kind: type[Kind], name: str | None = None, **options: Any) -> Callable[[Function], Kind]:
    """A decorator that makes a test. The function's numeric defaults are its parameters."""
    parsing.choice(options.get("rejects", "upper"), "value of rejects", ("upper", "lower", "omnibus"))

    def declare(function: Function) -> Kind:
        defaults = {
            parameter.name: float(parameter.default)
            for parameter in inspect.signature(function).parameters.values()
            if isinstance(parameter.default, Real) and not isinstance(parameter.default, bool)
        }
        title = name or str(getattr(function, "__name__", "test"))
        return kind(function=function, name=title, label=title, parameters=defaults, **options)

    return declare


@overload
def moment_test(function: Function, /) -> MomentTest: ...
@overload
def moment_test(
    *, name: str | None = ..., rejects: str = ..., mean_power: float = ...
) -> Callable[[Function], MomentTest]: ...
def moment_test(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    rejects: str = "upper",
    mean_power: float = 0,
) -> Any:
    """Declare a test as a formula in the moments m(k, a) = E[X^k e^(-aX)].

    The statistic is the formula over mean**mean_power. `rejects` is the tail that points to
    ageing ("upper" or "lower"), or "omnibus" if large values mean any departure.

    >>> @moment_test(mean_power=2)
    ... def hnbue(m):
    ...     return 2 * m.mean**2 - m(2)
    """
    declare = declarer(MomentTest, name, rejects=rejects, mean_power=parsing.number(mean_power, "mean_power"))
    return declare(function) if function else declare


@overload
def pairwise_test(function: Function, /) -> PairwiseTest: ...
@overload
def pairwise_test(*, name: str | None = ..., rejects: str = ...) -> Callable[[Function], PairwiseTest]: ...
def pairwise_test(
    function: Function | None = None, /, *, name: str | None = None, rejects: str = "upper"
) -> Any:
    """Declare a test as the mean of an elementwise kernel h(x, y) over pairs of observations.

    An argument named `xp` receives the array library in use.

    >>> @pairwise_test
    ... def minimum(x, y, xp):
    ...     return xp.minimum(x, y) - x / 2
    """
    declare = declarer(PairwiseTest, name, rejects=rejects)
    return declare(function) if function else declare


@overload
def sorted_test(function: Function, /) -> SortedTest: ...
@overload
def sorted_test(*, name: str | None = ..., rejects: str = ...) -> Callable[[Function], SortedTest]: ...
def sorted_test(
    function: Function | None = None, /, *, name: str | None = None, rejects: str = "upper"
) -> Any:
    """Declare a test as a function of sorted samples: shape (replications, n) to (replications,).

    An argument named `xp` receives the array library in use.

    >>> @sorted_test(rejects="lower")
    ... def largest(x, xp):
    ...     return x[:, -1] / xp.mean(x, axis=-1)
    """
    declare = declarer(SortedTest, name, rejects=rejects)
    return declare(function) if function else declare
