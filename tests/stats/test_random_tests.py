"""A test that takes `rng`, for a bootstrap or a permutation inside its statistic."""

import math

import numpy as np
import pytest
from pytest import approx

import gpustat
from gpustat import GpustatError, simulate

ONE = gpustat.sorted_test(name="one", vectorized=False)(lambda x, rng: rng.random())
MANY = gpustat.sorted_test(name="many")(lambda x, rng, events=None: rng.random(len(x)))


def first_uniform(seed, role, replication):
    """As docs/design.md lays it out."""
    bits = np.random.Philox(key=[seed, role], counter=[0, replication, 0, 0])
    return np.random.Generator(bits).random()


@pytest.mark.parametrize(
    "options",
    [{}, {"batch": 7, "threads": 3, "stream": 2}, {"censoring": "uniform:fraction=0.1"}, {"alt": "gamma:2"}],
    ids=str,
)
def test_the_generator_depends_only_on_the_seed_the_role_and_the_replication(options, backend):
    values = simulate([ONE, MANY], n=12, reps=40, seed=5, backend=backend, **options)
    wanted = [first_uniform(5, int("alt" in options), replication) for replication in range(40)]
    assert values.T.tolist() == [wanted, wanted]


def test_under_km_too():
    values = simulate(MANY, n=6, censoring="type1:time=1", method="km", reps=3, seed=5)
    assert values.tolist() == [first_uniform(5, 0, replication) for replication in range(3)]


def test_a_data_set_has_a_generator_of_its_own():
    result = gpustat.exponentiality_test([1.1, 2.3, 4.7, 9.2], test=ONE, reps=999)
    seed = result.meta["seed"]
    assert result.statistic == first_uniform(seed, 3, 0) == gpustat.statistic(ONE, [1, 2, 3], seed=seed)


def test_an_exact_monte_carlo_test_has_its_size():
    @gpustat.sorted_test(vectorized=False, rejects="lower")
    def pvalue(x, rng):
        y = rng.exponential(size=(19, len(x)))
        return (1 + np.sum(np.sum(y * y, axis=1) / y.sum(axis=1) ** 2 <= x @ x / x.sum() ** 2)) / 20

    values = simulate(pvalue, n=10, reps=6000, seed=1, backend="numpy")
    assert np.mean(values <= 0.05) == approx(0.05, abs=4 * math.sqrt(0.05 * 0.95 / 6000))


def test_a_number_that_is_called_rng_stays_a_parameter():
    assert (
        gpustat.statistic(gpustat.sorted_test(vectorized=False)(lambda x, rng=2.0: rng)(rng=3), [1, 2, 3])
        == 3
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gpustat.pairwise_test(lambda x, y, rng: x), "only a sorted test may"),
        (lambda: gpustat.efficiency(ONE, "weibull"), "takes `rng`"),
        (lambda: gpustat.efficiency(ONE, "weibull", kind="bahadur"), "takes `rng`"),
        (lambda: gpustat.critical_values(ONE, 9, exact=True), "no exact null"),
        (
            lambda: simulate(gpustat.sorted_test(lambda x: np.random.rand(len(x))), n=9),
            "add an argument `rng`",
        ),
    ],
)
def test_refusals(call, cause, no_simulation):
    with pytest.raises(GpustatError, match=cause):
        call()
