"""Option values as people write them."""

import pytest

import gpustat
from gpustat import parsing


@pytest.mark.parametrize(
    ("text", "values"),
    [("", {}), ("5", {"s": 5}), ("5, lam = .2", {"s": 5, "lam": 0.2}), ("lam=1", {"lam": 1})],
)
def test_only_the_first_parameter_may_go_without_its_name(text, values):
    assert parsing.parameters(text, "test", ["s", "lam"]) == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [("5,0.2", "write '0.2' as name=value"), ("5,s=2", "s is given twice"), ("lan=1", "Did you mean 'lam'")],
)
def test_parameters_that_are_refused(text, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        parsing.parameters(text, "test", ["s", "lam"])


def test_a_range_includes_its_end_with_no_error_of_rounding():
    assert parsing.expand_ranges("a:s=0.1:0.3:0.1,t=1:2") == [
        f"a:s={s},t={t}" for s in ("0.1", "0.2", "0.3") for t in "12"
    ]
    assert parsing.sample_sizes("5:15:5,7:8,10") == [5, 10, 15, 7, 8]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a:3:1", "not a range"),
        ("a:1:3:0", "not a range"),
        ("a:1:2:1:1", "not a range"),
        ("a:1:2:1e-9", "more than"),
    ],
)
def test_ranges_that_are_refused(text, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        parsing.expand_ranges(text)
