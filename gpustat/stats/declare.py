"""The three ways to declare a test."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar, get_args, overload

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import HOST, Array, Device, Floats
from gpustat.errors import GpustatError, unknown
from gpustat.options import documented
from gpustat.stats.expansion import Expansion, Smooth, find_expansion
from gpustat.stats.expression import Expression, Moments, moments_in
from gpustat.stats.generators import Keys
from gpustat.stats.looping import call_for_each_generator, call_for_each_pair, call_for_each_sample
from gpustat.stats.smooth_pairs import LEAST_EXPANDED, built_in_expansion
from gpustat.stats.stand_ins import for_arrays
from gpustat.threads import users_turn

Function = Callable[..., Any]
Rejects: TypeAlias = Literal["upper", "lower", "omnibus", "omnibus-lower", "two-sided"]

# By the size of the subsets that a test visits. Past these, one replication takes too long to simulate.
MAX_N_BY_DEGREE = {1: parsing.MAX_N, 2: 5_000, 3: 300}


class Batch(NamedTuple):
    """Samples on the host, as compiled code takes them."""

    x: Floats
    second: Floats | None = None  # a sorted test's events, or a kernel's masses
    keys: Keys | None = None  # of the generators, for a test that takes `rng`
    distinct: bool = False  # whether a kernel's sum leaves out repeated observations


# From a batch, and a function that computes one of its rows in Python, to all its values.
Compiled: TypeAlias = Callable[[Batch, Callable[[int], float]], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class LifetimeTest:
    """A declared test. Call it to set its parameters: `odl(s=0.5)`."""

    function: Function
    name: str
    label: str  # as the user wrote it
    has_own_name: bool = False  # it was declared with name=
    latex: str | None = None  # its symbol, ready to be written into a table
    parameters: Mapping[str, float]
    given: Mapping[str, float] = field(default_factory=dict)  # the parameters that the user set
    rejects: str = "upper"
    origin: str = ""
    domain: Function | None = None  # given the parameters, says what is wrong with them
    caution: Function | None = None  # given the parameters, says what is weak about them
    min_n: int = 2
    degree: int = 1  # 2 if it visits every pair, 3 if every triple
    vectorized: bool = True  # or else the function takes one sample, or one pair of numbers
    may_fail: bool = False  # then NaN is a fit that failed, and infinity an extreme value like any other
    built_in: bool = False
    in_group: bool = False  # it came with a group such as `all`, and is skipped where it cannot apply
    in_job: bool = False  # it is one job's own copy
    # In a copy that is sent to a worker: the text of its files, which Numba needs and the worker may lack.
    sources: Mapping[Hashable, usercode.Source] = field(default_factory=dict)
    compiled: Compiled | None = None  # in a copy that runs what Numba made of its function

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

    @property
    def is_directional(self) -> bool:
        return self.rejects in ("upper", "lower")

    @property
    def is_users_array_code(self) -> bool:
        """Whether it is a user's sorted or pairwise test. What those mean is what NumPy makes of them."""
        return not (self.built_in or isinstance(self, MomentTest))

    @property
    def has_km(self) -> bool:
        """Whether it has a version for raw censored samples."""
        return True

    @property
    def prefers_km(self) -> bool:
        """Whether its tables use that version by default."""
        return False

    @property
    def expansion(self) -> Expansion | None:
        """The expansion of the test's kernel, if the test sums a smooth one over pairs."""
        return None

    def degree_at(self, n: int, form: str) -> int:
        """The power of n in its cost. An expansion covers only samples that are divided by their mean."""
        if self.degree != 2 or n < LEAST_EXPANDED or (form == "published" and not self.built_in):
            return self.degree
        return 1 if self.expansion and n >= self.expansion.terms else 2

    def max_n(self, form: str) -> int:
        return MAX_N_BY_DEGREE[self.degree_at(parsing.MAX_N, form)]

    @cached_property
    def accepted(self) -> Mapping[str, inspect.Parameter]:
        return usercode.parameters_of(self.function)

    @cached_property
    def arguments(self) -> dict[str, float]:
        return usercode.as_arguments(self.function, dict(self.parameters))

    @property
    def takes_rng(self) -> bool:
        """Whether it draws random numbers, from a generator that each replication has to itself."""
        return False

    @property
    def is_looped(self) -> bool:
        """Whether Python calls it once for each sample or pair, unless it is compiled."""
        return self.takes_rng or not self.vectorized

    def apply(self, device: Device, *arrays: Array, **more: Array) -> Array:
        """The function's values on a batch. `more` may have `events`, and `rng` as the generators' keys."""
        runs_on = HOST if self.is_looped else device
        offered = {"xp": runs_on.xp, "device": runs_on}
        keywords = self.arguments | {name: value for name, value in offered.items() if name in self.accepted}
        more = {name: array for name, array in more.items() if name in self.accepted}
        with usercode.running(f"test {self.label}"):
            if self.built_in:
                return self.function(*arrays, **keywords, **more)
            with users_turn():
                return self._call_users(device, partial(self.function, **keywords), arrays, more)

    def _call_users(
        self, device: Device, call: Function, arrays: Sequence[Array], more: Mapping[str, Array]
    ) -> Array:
        if not self.is_looped:
            values = call(*arrays, **more)
            # It may be a work array, which the next call overwrites.
            return values.copy() if type(values) is getattr(device.xp, "ndarray", None) else values
        if len(arrays) > 1:
            return call_for_each_pair(device, self.label, call, arrays)
        if self.vectorized:
            return call_for_each_generator(device, call, arrays[0], more)
        return call_for_each_sample(device, self.label, call, arrays[0], more)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MomentTest(LifetimeTest):
    """A test whose statistic is a formula in the sample's moments."""

    mean_power: float = 0
    # The paper's own censored statistic, from (delta, m, parameters), on its late Kaplan-Meier masses.
    printed_km: Function | None = None

    @property
    def prefers_km(self) -> bool:
        return True

    @cached_property
    def delta(self) -> Expression:
        with usercode.running(f"test {self.label}"):
            formula = self.function(Moments(), **self.arguments)
        if not isinstance(formula, Expression) or not moments_in(formula):
            raise GpustatError(f"test {self.label} must return a formula in its moments, such as m(2) - 2.")
        return formula

    def scaled(self, delta: Expression) -> Expression:
        return delta / Moments().mean ** self.mean_power if self.mean_power else delta


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairwiseTest(LifetimeTest):
    """The mean of a kernel of `degree` observations."""

    @cached_property
    def expansion(self) -> Expansion | None:
        if self.degree != 2:
            return None
        if self.vectorized:
            return find_expansion(partial(self.apply, HOST))
        if not (function := for_arrays(self.function, (Smooth, np.ndarray))):
            return None
        on_arrays = replace(self, function=function, vectorized=True)
        # With arrays, `a += b` changes every name for a, so the function itself has the last word.
        return on_arrays.expansion if on_arrays.expansion and self._agrees_with(on_arrays) else None

    def _agrees_with(self, other: PairwiseTest) -> bool:
        x, y = np.geomspace(0.01, 9, 20), np.geomspace(7, 0.02, 20)
        with np.errstate(all="ignore"):
            return bool(np.allclose(self.apply(HOST, x, y), other.apply(HOST, x, y), rtol=1e-12, atol=1e-14))


class SpacingsLimit(NamedTuple):
    """The normal limit of a function of single spacings, which differentiating the function cannot find."""

    rate: float  # the null standard deviation is sigma0 * n^rate
    sigma0: float
    centre: Callable[[int], float]  # at each n
    # To the logarithm of the spacings' mean, at each share u of the sample. Most have none to first order.
    response: Function = lambda u: 0 * u


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SortedTest(LifetimeTest):
    """A test whose statistic is any function of the sorted sample."""

    takes_logs: bool = False
    # What ties do to a function of single spacings: they "distort" it, or make it "infinite".
    ties: str = ""
    limit: Callable[..., SpacingsLimit] | None = None  # given the parameters
    # Where calling the test cannot show its limit: a kernel of two, with the test's parameters, whose mean
    # over pairs has the same limit. For an omnibus test, any multiple of such a kernel will do.
    kernel: Function | None = None
    pairs: Function | None = None  # the kernel that it gives to symmetric_sum, if any
    is_sum_of_pairs: bool = False  # it is that sum over n, and nothing more

    @property
    def expansion(self) -> Expansion | None:
        return built_in_expansion(self.pairs, self.parameters["a"]) if self.pairs else None

    @property
    def takes_rng(self) -> bool:
        return "rng" in self.accepted and "rng" not in self.parameters

    @property
    def has_km(self) -> bool:
        return "events" in self.accepted

    @property
    def prefers_km(self) -> bool:
        return self.has_km and self.accepted["events"].default is inspect.Parameter.empty


Kind = TypeVar("Kind", bound=LifetimeTest)


def declarer(
    kind: type[Kind], name: str | None = None, rejects: object = "upper", min_n: object = 2, **options: Any
) -> Callable[[Function], Kind]:
    """A decorator that makes a test. The function's numeric defaults are its parameters."""
    if isinstance(rejects, str) and rejects.strip().lower() == "lower-omnibus":
        rejects = "omnibus-lower"
    options["rejects"] = parsing.choice(rejects, "value of rejects", get_args(Rejects))
    options["min_n"] = parsing.whole(min_n, "min_n", 2, parsing.MAX_N)
    for flag in "vectorized", "may_fail":
        if options.get(flag, True) not in (True, False):
            raise GpustatError(f"{flag} must be True or False, not {options[flag]!r}.")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise GpustatError(f"a test's name must be text, not {name!r}.")

    def declare(function: Function) -> Kind:
        if not callable(function):
            raise GpustatError(f'declare a function, not {function!r}. A name is given as name="...".')
        title = name or str(getattr(function, "__name__", "test"))
        if kind is not SortedTest and "rng" in usercode.required_arguments(function):
            raise GpustatError(f"{title} takes rng, as only a sorted test may: use @gpustat.sorted_test.")
        degree: dict[str, Any] = {"degree": _kernel_degree(function, title)} if kind is PairwiseTest else {}
        parameters = usercode.numeric_defaults(function)
        return kind(
            function=function,
            name=title,
            label=title,
            has_own_name=name is not None,
            parameters=parameters,
            **options,
            **degree,
        )

    return declare


def _as_latex(symbol: object) -> str | None:
    """A test's symbol as LaTeX mathematics. The user may give it with or without its dollar signs."""
    if symbol is None:
        return None
    if not (isinstance(symbol, str) and symbol.strip() and symbol.isprintable()):
        raise GpustatError(f'latex must be raw text on one line, as in latex=r"\\theta_n", not {symbol!r}.')
    bare = re.sub(r"\\.", "", symbol)
    if bare.count("{") != bare.count("}") or bare.count("$") % 2 or re.search(r"[%&#\\]", bare):
        raise GpustatError(f"latex={symbol!r} would break a table: pair its braces and $, and escape % & #.")
    return symbol.strip() if "$" in bare else f"${symbol.strip()}$"


def _kernel_degree(function: Function, name: str) -> int:
    observations = [
        p
        for p in usercode.parameters_of(function).values()
        if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD and p.name not in ("xp", "device")
    ]
    if len(observations) > 3:
        raise GpustatError(f"the kernel {name} takes {len(observations)} observations, and the most is 3.")
    return max(2, len(observations))


@overload
def moment_test(function: Function, /) -> MomentTest: ...
@overload
def moment_test(
    *,
    name: str | None = ...,
    latex: str | None = ...,
    rejects: Rejects = ...,
    mean_power: float = ...,
    min_n: int = ...,
    may_fail: bool = ...,
) -> Callable[[Function], MomentTest]: ...
@documented
def moment_test(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    latex: str | None = None,
    rejects: Rejects = "upper",
    mean_power: float = 0,
    min_n: int = 2,
    may_fail: bool = False,
) -> Any:
    """Declare a test as a formula in the moments m(k, a) = E[X^k e^(-aX)].

    Parameters
    ----------
    function : callable
        Takes `m`, and may use + - * / **, np.log, np.exp and np.sqrt. Arguments with numeric
        defaults become the test's parameters.
    mean_power : float
        The statistic is the formula over mean**mean_power.

    Returns
    -------
    MomentTest
        Goes wherever a test's name does. Call it to set its parameters.

    See Also
    --------
    pairwise_test : A mean over pairs or triples.
    sorted_test : Any function of the sorted sample.

    Notes
    -----
    A moment test is the fastest kind, and needs no compiling. By default each sample is divided by its mean
    first, so parameters are in units of the mean.

    Examples
    --------
    >>> @moment_test(mean_power=2)
    ... def hnbue(m):
    ...     return 2 * m.mean**2 - m(2)
    >>> round(gpustat.statistic(hnbue, [1, 2, 3]), 4)
    0.8333
    """
    declare = declarer(
        MomentTest,
        name,
        rejects,
        min_n,
        latex=_as_latex(latex),
        mean_power=parsing.number(mean_power, "mean_power"),
        may_fail=may_fail,
    )
    return declare if function is None else declare(function)


@overload
def pairwise_test(function: Function, /) -> PairwiseTest: ...
@overload
def pairwise_test(
    *,
    name: str | None = ...,
    latex: str | None = ...,
    rejects: Rejects = ...,
    min_n: int = ...,
    vectorized: bool = ...,
    may_fail: bool = ...,
) -> Callable[[Function], PairwiseTest]: ...
@documented
def pairwise_test(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    latex: str | None = None,
    rejects: Rejects = "upper",
    min_n: int = 2,
    vectorized: bool = True,
    may_fail: bool = False,
) -> Any:
    """Declare a test as the mean of a kernel over all pairs, or triples, of observations.

    Parameters
    ----------
    function : callable
        h(x, y) or h(x, y, z), elementwise on arrays. An argument named `xp` receives the array
        library in use. Arguments with numeric defaults become the test's parameters.

    Returns
    -------
    PairwiseTest
        Goes wherever a test's name does. Call it to set its parameters.

    See Also
    --------
    moment_test : A formula in sample means, which is faster.
    sorted_test : Any function of the sorted sample.

    Notes
    -----
    A smooth kernel of two is summed without visiting its pairs. Any other limits n to 5,000, or to 300 for
    triples. By default each sample is divided by its mean first.

    Examples
    --------
    >>> @pairwise_test
    ... def minimum(x, y, xp):
    ...     return xp.minimum(x, y) - x / 2
    >>> round(gpustat.statistic(minimum, [1, 2, 3]), 4)
    0.2778
    """
    declare = declarer(
        PairwiseTest, name, rejects, min_n, latex=_as_latex(latex), vectorized=vectorized, may_fail=may_fail
    )
    return declare if function is None else declare(function)


@overload
def sorted_test(function: Function, /) -> SortedTest: ...
@overload
def sorted_test(
    *,
    name: str | None = ...,
    latex: str | None = ...,
    rejects: Rejects = ...,
    min_n: int = ...,
    vectorized: bool = ...,
    may_fail: bool = ...,
) -> Callable[[Function], SortedTest]: ...
@documented
def sorted_test(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    latex: str | None = None,
    rejects: Rejects = "upper",
    min_n: int = 2,
    vectorized: bool = True,
    may_fail: bool = False,
) -> Any:
    """Declare a test as a function of sorted samples.

    Parameters
    ----------
    function : callable
        From shape (replications, n), each row sorted, to shape (replications,). An argument named
        `xp` receives the array library in use. One named `events` receives 1.0 at each failure and
        0.0 at each censored time, and under method "km" the rows are then the censored samples
        themselves. One named `rng` receives a NumPy generator for that replication alone, as for a
        bootstrap inside the statistic. Arguments with numeric defaults become the test's parameters.

    Returns
    -------
    SortedTest
        Goes wherever a test's name does. Call it to set its parameters.

    See Also
    --------
    moment_test : A formula in sample means, which is faster.
    pairwise_test : A mean over pairs or triples.

    Notes
    -----
    Straight-line NumPy is traced and compiled. With vectorized=False, a function with loops or fits is
    compiled by Numba, if that is installed. By default each sample is divided by its mean first.

    Examples
    --------
    >>> @sorted_test(rejects="lower")
    ... def largest(x, xp):
    ...     return x[:, -1] / xp.mean(x, axis=-1)
    >>> gpustat.statistic(largest, [1, 2, 3])
    1.5
    """
    declare = declarer(
        SortedTest, name, rejects, min_n, latex=_as_latex(latex), vectorized=vectorized, may_fail=may_fail
    )
    return declare if function is None else declare(function)
