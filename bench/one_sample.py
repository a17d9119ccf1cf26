"""A statistic that is written for one sample: in gpustat, and in a Python loop over samples."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import best_seconds, show, show_machine

import gpustat
from gpustat.arrays import Floats


def dmrl(x: Floats) -> Any:
    """Hollander and Proschan's (1975) statistic."""
    n = len(x)
    i = np.arange(1, n + 1)
    weights = 4 / 3 * i**3 - 4 * n * i**2 + 3 * n**2 * i - n**3 / 2 + n**2 / 2 - i**2 / 2 + i / 6
    return np.sum(weights * x) / n**4 / np.mean(x)


def kolmogorov(x: Floats) -> Any:
    n = len(x)
    fitted = 1 - np.exp(-x / x.mean())
    return max(np.max(np.arange(1, n + 1) / n - fitted), np.max(fitted - np.arange(n) / n))


def variation(x: Floats) -> Any:
    return math.sqrt(np.dot(x, x) * len(x) / x.sum() ** 2 - 1)


def in_a_loop(statistic: Callable[[Floats], Any], n: int, reps: int) -> Any:
    """The samples are drawn and sorted all at once, which is the best that such a script can do."""
    samples = np.sort(np.random.default_rng(1).exponential(size=(reps, n)))
    return np.quantile([statistic(x) for x in samples], 0.95)


def compare(statistic: Callable[[Floats], Any], n: int, reps: int) -> Any:
    test = gpustat.sorted_test(vectorized=False)(statistic)
    options: dict[str, Any] = {"levels": 0.95, "reps": reps, "seed": 1, "backend": "native", "threads": 1}
    value = gpustat.critical_values(test, n, **options).value  # this compiles it
    ours = [best_seconds(partial(gpustat.critical_values, test, n, stream=k, **options)) for k in (1, 2)]
    # The loop's time is in proportion to its replications, so a fiftieth of them serve.
    theirs = 50 * best_seconds(lambda: in_a_loop(statistic, n, reps // 50))
    assert math.isclose(value, in_a_loop(statistic, n, reps // 50), rel_tol=0.05)
    return [statistic.__name__, n, f"{theirs:.1f}", *(f"{theirs / seconds:.0f}×" for seconds in ours)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=10**6)
    reps = parser.parse_args().reps
    show_machine()
    rows = [compare(statistic, n, reps) for statistic in (dmrl, kolmogorov, variation) for n in (20, 50)]
    show(f"One core, {reps:,} replications", ["statistic", "n", "loop, s", "stream 1", "stream 2"], rows)
