"""A second peer: loops written by hand for Numba, with fastmath and NumPy's SFC64, on every core.

Run as: python bench/numba_peer.py WORK REPS. It prints the critical values at n = 50 or the powers at
n = 30, and the seconds that it spent compiling, which are not held against it.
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
CURVE_N, SHAPES = 30, np.linspace(1.1, 2, 10)
UPPER = 4.965114231744276  # uniform censoring up to here hides 20% of unit exponentials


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


def kaplan_meier(rng: Any, out: Any) -> None:
    """odl under uniform censoring. Counting each value's rank needs no branch, so it beats a sort here."""
    x, z, mass, s = np.empty(N), np.empty(N), np.empty(N), 0.99
    failed, sorted_failed = np.empty(N), np.empty(N)
    growth = np.array([1 / max(1, N - 1 - i) for i in range(N)])
    for r in range(len(out)):
        for i in range(N):
            lifetime, limit = rng.standard_exponential(), rng.random() * UPPER
            x[i], failed[i] = min(lifetime, limit), lifetime <= limit
        for i in range(N):
            rank, own = 0, x[i]
            for j in range(N):
                rank += x[j] < own
            z[rank], sorted_failed[rank] = own, failed[i]
        sorted_failed[N - 1] = 1.0  # what is left goes on the largest time
        each, mean, square, laplace = 1 / N, 0.0, 0.0, 0.0
        for i in range(N):
            mass[i] = each * sorted_failed[i]
            each += (each - mass[i]) * growth[i]
            mean += mass[i] * z[i]
            square += mass[i] * z[i] * z[i]
        slope = -s / mean
        for i in range(N):
            laplace += mass[i] * math.exp(slope * z[i])
        out[r] = (1 / s**2 + 1 / s**3) * laplace + 1 / s - square / (2 * s * mean**2) - 1 / s**3


def weibull_curve(rng: Any, powers: Any, reps: int, critical: float, rejections: Any, values: Any) -> None:
    """odl for each power of the same exponentials. `values`, if it is not empty, gets the first one's."""
    logs, x, s = np.empty(CURVE_N), np.empty(CURVE_N), 0.99
    for r in range(reps):
        for i in range(CURVE_N):
            x[i] = rng.standard_exponential()
        if powers[0] != 1:
            for i in range(CURVE_N):
                logs[i] = math.log(x[i])
        for k in range(len(powers)):
            total = square = laplace = 0.0
            for i in range(CURVE_N):
                if powers[k] != 1:
                    x[i] = math.exp(powers[k] * logs[i])
                total += x[i]
                square += x[i] * x[i]
            unit = CURVE_N / total
            for i in range(CURVE_N):
                laplace += math.exp(-s * unit * x[i])
            value = (
                ((1 / s**2 + 1 / s**3) * laplace - square * unit**2 / (2 * s)) / CURVE_N + 1 / s - 1 / s**3
            )
            rejections[k] += value > critical
            if len(values):
                values[r] = value


def critical_values(loop: Any, generators: list[Any], reps: int) -> list[float]:
    values = np.empty(reps)
    with ThreadPoolExecutor(len(generators)) as pool:
        list(pool.map(loop, generators, np.array_split(values, len(generators))))
    return list(np.quantile(values, LEVELS, overwrite_input=True))


def power_curve(loop: Any, generators: list[Any], reps: int) -> list[float]:
    share = reps // len(generators)
    null = np.empty((len(generators), share))

    def simulate(rng: Any, powers: Any, critical: float, values: Any) -> Any:
        rejections = np.zeros(len(powers))
        loop(rng, powers, share, critical, rejections, values)
        return rejections

    with ThreadPoolExecutor(len(generators)) as pool:
        list(pool.map(lambda rng, values: simulate(rng, np.ones(1), 0.0, values), generators, null))
        critical = float(np.quantile(null, 0.95))
        counts = list(pool.map(lambda rng: simulate(rng, 1 / SHAPES, critical, np.empty(0)), generators))
    return list(np.sum(counts, axis=0) / null.size)


def main(work: str, reps: int) -> None:
    threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    generators = [np.random.Generator(np.random.SFC64(seed)) for seed in range(threads)]
    job = power_curve if work == "weibull_curve" else critical_values
    started = time.perf_counter()
    loop = numba.njit(fastmath=True, nogil=True, error_model="numpy")(globals()[work])
    job(loop, generators, threads)
    compiling = time.perf_counter() - started
    print(json.dumps({"figures": job(loop, generators, reps), "compiling": compiling}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
