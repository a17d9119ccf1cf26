"""The NumPy that a test sees while it is traced.

Nearly all of NumPy's functions hand a traced array back to us. `asarray` and its kin do not, so the test
gets a stand-in for the module, both as its `xp` argument and in place of its own `np`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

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
