"""The NumPy that a test sees while it is traced.

Nearly all of NumPy's functions hand a traced array back to us. `asarray` and its kin do not, so the test
gets a stand-in for the module, both as its `xp` argument and in place of its own `np`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.arrays import Device
from gpustat.tracing import functions  # noqa: F401 (importing it fills array.FUNCTIONS)
from gpustat.tracing.array import Traced


def _convert(original: Callable[..., Any], x: Any, dtype: Any = None, **options: Any) -> Any:
    if not isinstance(x, Traced) or options.keys() - {"copy", "device"}:
        return original(x, dtype, **options)
    copies = options.get("copy", original is np.array)
    return x.astype(x.dtype if dtype is None else dtype, copy=bool(copies))


class _Namespace:
    asarray = staticmethod(partial(_convert, np.asarray))
    asanyarray = staticmethod(partial(_convert, np.asanyarray))
    array = staticmethod(partial(_convert, np.array))

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


NUMPY = _Namespace()
TRACING = Device(NUMPY, np.asarray, block=0, traces=True)
_STAND_INS = {
    id(np): NUMPY,
    id(np.asarray): NUMPY.asarray,
    id(np.asanyarray): NUMPY.asanyarray,
    id(np.array): NUMPY.array,
}


def with_tracing_numpy(function: Any, modules: dict[int, dict[str, Any]] | None = None) -> Any:
    """A copy of a user's function, in a copy of its module where `np` is the stand-in.

    The user's other functions that the module names are copied likewise. `modules` has the copies so far.
    """
    if not isinstance(function, FunctionType) or usercode.is_installed(function.__code__.co_filename):
        return function
    modules = {} if modules is None else modules
    original = function.__globals__
    if id(original) not in modules:
        names = modules[id(original)] = dict(original)
        for name, value in list(names.items()):
            names[name] = _STAND_INS.get(id(value)) or with_tracing_numpy(value, modules)
    copy = FunctionType(
        function.__code__,
        modules[id(original)],
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__dict__.update(function.__dict__)
    return copy
