"""The property that tracing rests on: whatever is traced gives NumPy's values.

Routines are compared bare, without the audit that would catch a fault in a job. For a longer run, set
GPUSTAT_RANDOM_ROUNDS to 50 or so.
"""

import os

import numpy as np
import pytest

import gpustat
from gpustat.arrays import HOST
from gpustat.backends.draw import ArraySampler
from gpustat.backends.select import select_backend
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import Sampling
from gpustat.stats.statistic import Statistic
from gpustat.tracing import array, functions, operations  # noqa: F401 (functions fills array.FUNCTIONS)
from gpustat.tracing.routines import obstacle
from support import PRESENT
from support.random_statistics import INGREDIENTS, as_function, evaluate, random_statistic

ROUNDS = int(os.environ.get("GPUSTAT_RANDOM_ROUNDS", "1"))
SAMPLES = 96


def with_ties(rng, size):
    """Every other row is in whole tenths, so that comparisons meet exact ties."""
    x = rng.exponential(size=size)
    x[::2] = np.ceil(10 * x[::2]) / 10
    return x


def as_statistic(source):
    """The published form gets the sample as it is drawn, so both sides have the same bits."""
    return Statistic(gpustat.sorted_test(as_function(source)), "published")


def is_traced(source):
    return obstacle(as_statistic(source), 10) is None


def hangs_on_last_bits(source, x, wanted):
    """The samples whose value NumPy itself changes when the steps marked `near` err in their last bits."""
    rng = np.random.default_rng(0)

    def near(values):
        if values.dtype.kind != "f":
            return values
        values = values * (1 + 1e-14 * rng.uniform(-1, 1, values.shape))
        # What cancels to 0 in one order of summation leaves a residue in another.
        return np.where(abs(values) < 1e-14, rng.choice([0, 1e-15, -1e-15]), values)

    return np.any([~is_close(evaluate(source, x, near=near), wanted, 1e-10) for _ in range(24)], axis=0)


def is_close(found, wanted, tolerance):
    return np.isclose(found, wanted, rtol=tolerance, atol=tolerance, equal_nan=True)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("name", [name for name in ("native", "cuda") if name in PRESENT])
def test_random_statistics_give_numpys_values(name, seed):
    rng, backend = np.random.default_rng(seed), select_backend(name)
    sources = [random_statistic(rng, number, is_traced) for number in range(len(INGREDIENTS))]
    statistics = {source: as_statistic(source) for source in sources}
    faults, compared = [], 0
    for n in (10, int(rng.integers(4, 40))):
        sampling = Sampling(Distribution("", "", "", sampler=with_ties), n)
        x = np.sort(ArraySampler(HOST, sampling, seed)(0, SAMPLES).times)
        traced = [source for source, statistic in statistics.items() if backend.fuses(statistic, n)]
        simulator = backend.simulator(sampling, [statistics[source] for source in traced], seed)
        for source, found in zip(traced, backend.device.download(simulator(0, SAMPLES).table), strict=True):
            wanted = evaluate(source, x)
            wrong = ~is_close(found, wanted, 1e-8)
            if wrong.any() and np.any(wrong := wrong & ~hangs_on_last_bits(source, x, wanted)):
                row = wrong.argmax()
                faults.append(f"{source} gave {found[row]} for {wanted[row]} on {x[row].tolist()}")
        compared += len(traced)
    assert not faults, "\n".join(faults)
    assert compared > 0.9 * 2 * len(sources)


def test_the_random_statistics_use_all_that_is_traced():
    text = " ".join(template for _, template in INGREDIENTS)
    by_name = {function.__name__ for function in array.FUNCTIONS} | set(operations.LIBRARY_FUNCTIONS)
    by_operator = {"whole_power", "power_of_positive", "fractional_power"}
    assert [name for name in by_name - by_operator if f".{name}(" not in text] == []
