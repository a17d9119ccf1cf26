"""Values that come from R, through reticulate.

reticulate loses R's NA on the way: an integer NA arrives as -2^31, a logical one as true, and one in text as
"NA". The first can be told by its value. For the others, R is asked about the call that it is making.
"""

import sys
from typing import Any

import numpy as np

from gpustat.notices import warn

INTEGER_NA = -(2**31)

# R code that sets `arguments` to those of its present call to Python. py_call_impl makes every such call.
_ARGUMENTS = """
    is_call <- vapply(sys.calls(), function(call) identical(call[[1]], quote(py_call_impl)), TRUE)
    frame <- if (any(is_call)) sys.frames()[[max(which(is_call))]]
    arguments <- c(frame$args, frame$keywords)
"""

# For each vector, or column of a table, that has an NA: "the column's name, if any|its length|the places".
_FIND_NA = """
    describe <- function(x, name = "") {
        if (is.list(x) && !is.null(names(x))) return(unlist(Map(describe, x, names(x)), use.names = FALSE))
        if ((is.logical(x) || is.character(x) || is.factor(x)) && anyNA(x))
            paste(name, length(x), paste(which(is.na(x)) - 1L, collapse = " "), sep = "|")
    }
    as.list(unlist(lapply(arguments, describe), use.names = FALSE))
"""

_FIND_SURV_TYPES = 'unname(lapply(Filter(function(x) inherits(x, "Surv"), arguments), attr, "type"))'


def _ask_r(code: str, doubt: str) -> list[str]:
    """Runs R code on the caller's arguments, and returns its answer.

    That is empty unless Python is running inside R.
    """
    if "rpycall" not in sys.modules:  # reticulate's own module
        return []
    try:
        return list(sys.modules["__main__"].r["local({" + _ARGUMENTS + code + "})"])
    except Exception:
        warn(f"this version of reticulate does not let gpustat check {doubt}.")
        return []


def with_missing_values(values: Any, column: str = "") -> Any:
    """The values, or if R had an NA among them, a list with None in its place. `column` is for a table's."""
    for found in _ask_r(_FIND_NA, "for NA in logical values or text, so remove any first"):
        name, length, places = found.rsplit("|", 2)
        if (name, int(length)) != (column, len(values)):
            continue
        listed, missing = list(values), [int(place) for place in places.split()]
        # Another argument may have the same length, so the values must look like a lost NA too.
        if all(isinstance(listed[place], bool | np.bool_) or listed[place] == "NA" for place in missing):
            for place in missing:
                listed[place] = None
            return listed
    return values


def surv_types() -> list[str]:
    """The kinds of censoring in the Surv objects that R has passed.

    Their matrices do not say, so it asks R.
    """
    return _ask_r(_FIND_SURV_TYPES, "that a Surv object is right-censored")
