"""A refusal or a warning gives advice that works: each test follows it."""

import re
from itertools import combinations

import numpy as np
import pytest

import gpustat
from gpustat import GpustatError, critical_values, power, sample_size

RUN = {"reps": 500, "seed": 1, "backend": "numpy"}
one = gpustat.sorted_test(vectorized=False, rejects="omnibus")


def refusal(job, *arguments, **options):
    with pytest.raises(GpustatError) as caught:
        job(*arguments, **options)
    return str(caught.value)


def four_at_a_time(x):
    gaps = abs(x[:, None] - x)
    return (1 / (1 + gaps[:, :, None, None] + gaps)).mean()


def three_loops(x):
    return sum(c > a + b for a, b, c in combinations(x.tolist(), 3)) / len(x) ** 3


@pytest.mark.parametrize(("function", "kind"), [(four_at_a_time, "bahadur"), (three_loops, "pitman")])
def test_an_efficiency_that_no_machine_could_afford(function, kind):
    test = gpustat.sorted_test(vectorized=False)(function)
    assert "three or more observations at a time" in refusal(gpustat.efficiency, test, "weibull", kind=kind)


def test_a_test_that_runs_out_of_memory():
    greedy = gpustat.sorted_test(lambda x: np.empty((10**9, 10**9))[0])
    assert "no memory for a few samples of size 20" in refusal(critical_values, greedy, 20, **RUN)


@pytest.mark.usefixtures("flags_in_errors")
def test_events_are_floats_and_may_all_be_zero():
    options = {"n": 4, "censoring": "type1:time=1", **RUN}
    message = refusal(critical_values, one(lambda x, events: x[events].mean()), **options)
    assert "write `events == 1`" in message
    assert "min_n" not in message
    for mended in (
        lambda x, events: x[events == 1].max(),
        lambda x, events: x[events == 1].sum() / sum(events),
    ):
        assert re.search(
            "even one with no failures.*--method ttt", refusal(critical_values, one(mended), **options)
        )
        assert critical_values(one(mended), **options, method="ttt").rows


def test_the_min_n_that_is_advised_is_enough():
    assert "min_n=8." in refusal(critical_values, one(lambda x: x[7]), 4, **RUN)
    assert "min_n" not in refusal(critical_values, one(lambda x: x[len(x)]), 4, **RUN)


def pareto_sampler(rng, size):
    return 1 + rng.pareto(2, size)


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize("null", ["scipy:pareto:b=2", pareto_sampler])
def test_a_test_that_needs_the_raw_times_of_its_null(null):
    test = one(lambda x: np.log(x - 1).mean())
    assert "use --form published" in refusal(critical_values, test, 10, null=null, **RUN)
    assert critical_values(test, 10, null=null, form="published", **RUN).meta["warnings"] == []
    assert "published" not in refusal(critical_values, test, 10, **RUN)


def test_a_function_that_is_written_in_c():
    assert gpustat.statistic(one(max), [1, 2, 3]) == 1.5


def test_a_sample_size_in_the_wrong_direction():
    options = {"reps": 2000, "seed": 1, "max_n": 80}
    [warning] = sample_size("gini", "weibull:0.7", **options).meta["warnings"]
    assert warning.endswith("where it has 0.00. To look the other way, use --alternative improving.")
    assert sample_size("gini", "weibull:0.7", alternative="improving", **options).n < 80
    assert "no n can" in sample_size("gini", "weibull:1", **options).meta["warnings"][0]
    assert "Raise --max-n" in sample_size("gini", "weibull:1.1", **options).meta["warnings"][0]


@pytest.mark.parametrize(("wrong", "right"), [("upper", "lower"), ("omnibus", "omnibus-lower")])
def test_a_test_that_is_declared_with_the_wrong_tail(wrong, right):
    def result(rejects, alt="weibull:3"):
        test = gpustat.sorted_test(rejects=rejects)(lambda x: x.std(axis=1) / x.mean(axis=1))
        return power(test, alt, 30, **RUN)

    [warning] = result(wrong, ["weibull:3", "exponential"]).meta["warnings"]
    assert "is below alpha against every alternative" in warning
    assert f'"{right}"' in warning
    assert (result(right).power, result(right).meta["warnings"]) == (1, [])
    assert result(wrong, ["weibull:3", "weibull:0.7"]).meta["warnings"] == []
