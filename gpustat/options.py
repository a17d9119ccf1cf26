"""Every option that functions and commands share, declared once: its choices and what it means.

The docstrings of the functions and the help of the commands both quote this table.
Nothing heavy may be imported here.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, get_args

Form: TypeAlias = Literal["invariant", "published"]
Estimator: TypeAlias = Literal["v", "u", "v-n1"]
Method: TypeAlias = Literal["km", "ttt"]
Alternative: TypeAlias = Literal["ageing", "improving", "two-sided", "aging", "dual"]
Approximation: TypeAlias = Literal["normal", "none"]
EfficiencyKind: TypeAlias = Literal["pitman", "bahadur"]
BackendName: TypeAlias = Literal["auto", "cuda", "cupy", "native", "numpy"]
Stream: TypeAlias = Literal[1, 2]
Convention: TypeAlias = Literal["up", "nearest", "down", "inspection", "none"]
Blank: TypeAlias = Literal["censored", "failure", "missing"]
Format: TypeAlias = Literal[
    "table", "csv", "json", "markdown", "latex", "html", "parquet", "text", "md", "tex"
]
Layout: TypeAlias = Literal["long", "paper"]

FORMS, ESTIMATORS, METHODS, LAYOUTS = map(get_args, (Form, Estimator, Method, Layout))
ALTERNATIVES, BACKENDS = get_args(Alternative)[:3], get_args(BackendName)[1:]


class Option(NamedTuple):
    """The help and the type of one shared option."""

    help: str
    python_type: str
    metavar: str | None = None  # None for a flag
    in_python: str = ""  # what more Python accepts


def _column(help: str) -> Option:
    return Option(help, "str or int", "COL")


_WHAT_TO_COMPUTE = {
    "test": Option(
        "A test, as in odl, odl:s=0.5, odl:s=0.5:3:0.5 or mine.py:NAME; or a group: papers, classical, "
        "rivals or all. Default: papers.",
        "str, declared test, or a list of them",
        "TEST",
    ),
    "alt": Option(
        "A lifetime distribution, as in weibull:2, weibull:1.2:2:0.2, scipy:fisk:c=3 or mine.py:NAME.",
        "str, distribution, callable, or a list of them",
        "DIST",
        in_python="Also a scipy.stats distribution, sampler(rng, size), density(x) or survival(x). A sampler "
        "that returns (times, events) is a whole design.",
    ),
    "null": Option(
        "The null distribution, written like --alt. For a power, also bootstrap: the warp-speed power of "
        "a bootstrap test. Default: the unit exponential.",
        "str, distribution, callable, or a list of them",
        "DIST",
        in_python="Or a resampler of your own, resample(rng, times, events).",
    ),
    "n": Option("Sample sizes, as in 5:50:5,59; a range includes its end.", "int, str or a list", "SIZES"),
    "levels": Option("The quantiles to tabulate: 0.95 for a 5% test.", "float, str or a list", "LIST"),
    "alpha": Option("The size of the test: 0.05 for a 5% test.", "float, str or a list", "LIST"),
    "target_power": Option("Find the n that has this power.", "float", "P"),
    "max_n": Option("Where the search for n gives up.", "int", "N"),
    "form": Option("invariant, or published (raw times; depends on the unit).", "str", "FORM"),
    "estimator": Option("v (all pairs), u (distinct pairs) or v-n1.", "str", "NAME"),
    "censoring": Option(
        "exponential, uniform, type1 or type2, as in type1:fraction=0.2; progressive:removals=0/0/3; or any "
        "lifetime distribution, as in weibull:2,fraction=0.2.",
        "str, distribution or callable",
        "SCHEME",
    ),
    "method": Option("For censored data: km (Kaplan-Meier) or ttt (total time on test).", "str", "NAME"),
    "alternative": Option("ageing, improving (the dual class) or two-sided.", "str", "SIDE"),
    "approx": Option(
        "normal: take the null distribution to be the normal one of large samples.", "str", "NAME"
    ),
    "exact": Option("Use the exact null distribution, for a test that has one, such as gini.", "bool"),
    "kind": Option("pitman, or bahadur, which covers omnibus tests too.", "str", "NAME"),
    "ageing_class": Option(
        "An ageing class, as in NBU, or mine.py:NAME for one of your own. Default: all.",
        "str, callable, or a list of them",
        "CLASS",
        in_python="A function takes `life`, and any of the ages x, t and y and the rate s. It returns an "
        "inequality.",
    ),
    "combined": Option("Add one verdict for the tests together. Default: if no test is named.", "bool"),
    "reference": Option(
        "Relative efficiencies compare with it. Default: the first.", "str or declared test", "TEST"
    ),
    "rounding": Option(
        "How the times were recorded: up, nearest, down, inspection or none, with an optional :step=H, and "
        "entry=exact or entry=rounded. Default: the answer that is valid under all of them.",
        "str",
        "HOW",
    ),
}
_HOW_TO_RUN = {
    "reps": Option("Replications, as in 1e6 or 1,000,000.", "int, float or str", "N"),
    "seed": Option("From 0 to 2^64 - 1. Default: one is drawn and recorded.", "int", "N"),
    "rng": Option(
        "In place of seed. An int is the seed; a Generator draws one.", "int or numpy.random.Generator"
    ),
    "stream": Option(
        "The random stream. 2 is faster except on numpy, and gives a seed other digits than 1.",
        "int",
        "1|2",
    ),
    "backend": Option("auto, cuda, cupy, native or numpy.", "str", "NAME"),
    "threads": Option("CPU threads. Default: every core.", "int", "N"),
    "batch": Option("Most replications at a time. Results do not depend on it.", "int", "N"),
    "progress": Option("Show a progress bar on standard error.", "bool"),
    "workers": Option(
        "Start a local Dask cluster with this many.",
        "int",
        "N",
        in_python='The script then needs an `if __name__ == "__main__":` guard.',
    ),
    "scheduler": Option("Join the Dask cluster at this address.", "str, cluster or Client", "ADDRESS"),
}
_WHICH_COLUMNS = {
    "time": _column("The column of times: a name, or a position from 1."),
    "event": _column("The status column, or none if every time is a failure."),
    "event_value": Option("The status that marks a failure.", "str, int or a list", "V"),
    "blank": Option("What an empty status means: censored, failure or missing.", "str", "WHAT"),
    "censored_times": _column("A second column, with the survivors' times; or none."),
    "censored_counts": _column("In a life table, the column that counts the survivors leaving at each time."),
    "start": _column("The date at which each life began. The time is end - start, in days."),
    "end": _column("The date of each failure or last sighting."),
    "as_of": Option(
        "A unit whose end is blank or a placeholder was still running on this date.", "str or date", "DATE"
    ),
    "entry": _column("The age at which observation began, or none if each unit was watched from new."),
    "count": _column("The column that counts the units in a row, or none."),
    "unit": _column("The column that names each unit, or none if every row is another unit."),
    "by": _column("Test each group of this column apart."),
}
_HOW_TO_READ = {
    "where": Option("Keep only these rows.", "str, list or dict", "COL=VALUE"),
    "dates": Option("The order in dates such as 03/04/2020: dmy or mdy.", "str", "ORDER"),
    "block": Option("Every number in the file is a time.", "bool"),
    "drop_missing": Option("Leave out rows with a missing value.", "bool"),
    "decimal": Option("The decimal mark, . or , where it is ambiguous.", "str", "MARK"),
    "sheet": Option("The sheet of an .xlsx file.", "str or int", "NAME"),
    "encoding": Option("The text encoding, if labels look wrong.", "str", "NAME"),
}
_OUTPUT = {
    "format": Option(
        "table, csv, json, markdown, latex, html or parquet. Default: by the file's suffix.",
        "str",
        "NAME",
    ),
    "layout": Option("long, or paper: alternatives down and tests across.", "str", "NAME"),
    "out": Option("Write here instead of to standard output.", "path", "FILE"),
    "plot": Option("Also draw a figure: .png, .pdf or .svg.", "path", "FILE"),
    "quiet": Option("No progress bar or notes; warnings stay.", "bool"),
}
_OF_A_DECLARATION = {
    "name": Option("The test's name in tables. Default: the function's.", "str"),
    "latex": Option(r'Its symbol in tables and figures, as in r"\hat\Delta_n". It is not escaped.', "str"),
    "rejects": Option(
        '"upper" or "lower": the tail that points to ageing. For a test of any departure: "omnibus" (large '
        'values), "omnibus-lower" or "two-sided".',
        "str",
    ),
    "vectorized": Option(
        "If False, the function takes one sorted sample, or a kernel one pair of numbers, and returns a "
        "number. It may then loop, branch or call an optimiser.",
        "bool",
    ),
    "may_fail": Option(
        "If True, NaN means that a fit failed. That replication never rejects, and each row counts those. An "
        "infinite value is then an extreme one like any other. Otherwise either stops the job.",
        "bool",
    ),
    "min_n": Option("The least sample size, or number of failures under ttt, that the test needs.", "int"),
}
_GROUPS = {
    "Which column is which": _WHICH_COLUMNS,
    "How to read the file": _HOW_TO_READ,
    "What to compute": _WHAT_TO_COMPUTE,
    "How to run it": _HOW_TO_RUN,
    "Output": _OUTPUT,
}
HEADINGS = {name: heading for heading, group in _GROUPS.items() for name in group}  # in a command's help
OPTIONS = {name: _GROUPS[heading][name] for name, heading in HEADINGS.items()} | _OF_A_DECLARATION

Function = TypeVar("Function", bound=Callable[..., Any])


def documented(function: Function) -> Function:
    """Completes a docstring's Parameters section with the shared options that the function takes.

    The parameters come in the order of the signature. One that the docstring describes keeps its own words.
    """
    text, heading = inspect.cleandoc(function.__doc__ or ""), "\n\nParameters\n----------\n"
    head, returns, tail = text.partition("\n\nReturns\n")
    summary, _, own = head.partition(heading)
    described = {entry.partition(" : ")[0]: entry for entry in re.split(r"\n(?=\S)", own)}
    code, entries = function.__code__, []
    for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
        if name in described:
            entries.append(described[name])
        elif option := OPTIONS.get(name):
            about = re.sub(r"--(\w+)", r"`\1`", f"{option.help} {option.in_python}".strip())
            entries.append(f"{name} : {option.python_type}\n{_wrapped(about)}")
    function.__doc__ = summary + heading + "\n".join(entries) + returns + tail
    return function


def _wrapped(text: str) -> str:
    return (
        f"    {text}"
        if len(text) < 92
        else textwrap.fill(text, 96, initial_indent="    ", subsequent_indent="    ")
    )
