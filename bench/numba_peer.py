"""A second peer: loops written by hand for Numba, with fastmath and NumPy's SFC64, on every core.

Run as: python bench/numba_peer.py TEST REPS. It prints the critical values at n = 50, and the
seconds that it spent compiling, which are not held against it.
"""

import json
import math
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

N, LEVELS = 50, (0.9, 0.95, 0.99)


def odl(rng: Any, out: Any) -> None:
    x, s = np.empty(N), 0.99
    for r in range(len(out)):
        total = square = laplace = 0.0
        for i in range(N):
            x[i] = rng.standard_exponential()
            total += x[i]
            square += x[i] * x[i]
        unit = N / total
        for i in range(N):
            laplace += math.exp(-s * unit * x[i])
        out[r] = (1 / s**2 + 1 / s**3) * laplace / N + 1 / s - square * unit**2 / (2 * s * N) - 1 / s**3


def baringhaus_henze(rng: Any, out: Any) -> None:
    x = np.empty(N)
    for r in range(len(out)):
        for i in range(N):
            x[i] = rng.standard_exponential()
        x *= N / x.sum()
        total = 0.0
        for i in range(N):
            for j in range(i + 1):
                both, product = x[i] + x[j], x[i] * x[j]
                inverse = 1 / (both + 1)
                term = inverse * (1 - both + product + inverse * (2 * product * (1 + inverse) - both))
                total += term if i == j else 2 * term
        out[r] = total / N


def main(test: str, reps: int) -> None:
    threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    generators = [np.random.Generator(np.random.SFC64(seed)) for seed in range(threads)]
    started = time.perf_counter()
    loop = numba.njit(fastmath=True, nogil=True, error_model="numpy")(globals()[test.replace("-", "_")])
    loop(generators[0], np.empty(1))
    compiling, values = time.perf_counter() - started, np.empty(reps)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(loop, generators, np.array_split(values, threads)))
    found = np.quantile(values, LEVELS, overwrite_input=True)
    print(json.dumps({"figures": found.tolist(), "compiling": compiling}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
