"""How often gpustat.exponentiality_test rejects truly exponential data at the 5% level.

The data sets come from NumPy's own generator, and each is tested with its own seed.
"""

import argparse
import itertools
import math
import multiprocessing
import warnings
from collections.abc import Iterator

import numpy as np
from harness import show, show_machine
from scipy.optimize import brentq

import gpustat

TESTS = ("rnbu-mgf", "rnbul", "nrbu", "odl", "nbrul", "combined")
Case = tuple[str, float, str, int, float, int]  # censoring, fraction, method, n, mean, data sets


def censoring_times(kind: str, fraction: float, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For unit exponential lifetimes x, one data set a row."""
    if kind == "exponential":
        return rng.exponential((1 - fraction) / fraction, x.shape)
    if kind == "uniform":
        return rng.uniform(0, brentq(lambda b: -math.expm1(-b) / b - fraction, 1e-6, 1e6), x.shape)
    if kind == "type2":
        return np.sort(x)[:, [round(x.shape[1] * (1 - fraction)) - 1]]
    return np.full(x.shape, -math.log(fraction) if kind == "type1" else np.inf)


def rejection_rates(numbered: tuple[int, Case]) -> np.ndarray:
    index, (kind, fraction, method, n, mean, count) = numbered
    rng = np.random.default_rng(index)
    x = rng.exponential(size=(count, n))
    limit = censoring_times(kind, fraction, x, rng)
    rejected = np.zeros(len(TESTS))
    warnings.simplefilter("ignore", gpustat.GpustatWarning)
    for times, events in zip(mean * np.minimum(x, limit), x <= limit, strict=True):
        if events.sum() >= 3:  # a data set with fewer is refused, which is no rejection
            seed = int(rng.integers(2**62))
            result = gpustat.exponentiality_test(times, events, method=method, reps=399, seed=seed, threads=1)
            rejected += [row["reject"] for row in result.rows]
    return rejected / count


def cases(count: int) -> Iterator[Case]:
    schemes = list(itertools.product(("exponential", "uniform", "type1", "type2"), (0.2, 0.5)))
    for method, listed in (("ttt", [("none", 0.0), *schemes]), ("km", schemes)):
        for (kind, fraction), n, mean in itertools.product(listed, (20, 100), (0.01, 1000.0)):
            yield kind, fraction, method, n, mean, count if method == "ttt" else count // 4


def main(methods: list[str], count: int) -> None:
    show_machine()
    numbered = [(index, case) for index, case in enumerate(cases(count)) if case[2] in methods]
    listed = [case for _, case in numbered]
    with multiprocessing.get_context("spawn").Pool() as pool:
        rates = dict(zip(listed, pool.map(rejection_rates, numbered, chunksize=1), strict=True))
    columns = [f"n = {n}, mean {mean}" for n in (20, 100) for mean in (0.01, 1000)]
    for (method, size), part in itertools.groupby(listed, lambda case: (case[2], case[5])):
        rows = [
            [
                f"{kind}, {fraction:.0%}" if fraction else "complete",
                *(
                    f"{r[-1]:.1f} ({r[:-1].min():.1f}–{r[:-1].max():.1f})"
                    for r in (100 * rates[case] for case in four)
                ),
            ]
            for (kind, fraction), four in itertools.groupby(part, lambda case: case[:2])
        ]
        error = 100 * math.sqrt(0.05 * 0.95 / size)
        show(
            f"{method}: percent rejected of {size:,} data sets (standard error {error:.2f})",
            ["censoring", *columns],
            rows,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=8000, help="for each case; km takes a quarter")
    parser.add_argument("methods", nargs="*", default=["ttt", "km"])
    options = parser.parse_args()
    main(options.methods, options.data_sets)
