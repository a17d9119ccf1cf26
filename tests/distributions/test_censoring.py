"""The rules of docs/methods.md for censoring, each on a small example."""

import math
import re
from typing import get_args

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from gpustat import GpustatError, Lifetimes
from gpustat.backends.plan import CENSORINGS
from gpustat.distributions.censoring import Censoring, Scheme, parse_censoring
from gpustat.distributions.follow_up import FollowUp
from gpustat.distributions.resolve import resolve_distribution
from gpustat.jobs.parity import parity_checks
from support import ROOT

E = math.e


def units(times, events=None, entry=None, counts=None):
    return Lifetimes(times, [1] * len(times) if events is None else events, entry=entry, counts=counts).units


def test_a_crowd_is_drawn_only_as_far_as_its_failures():
    """Of 10^6 units that expect 0.01 failures, over 3 fail once in 2 * 10^9, and over 2 too often."""
    design = FollowUp.of(np.zeros(2), np.array([1e-8, 1.0]), np.array([10**6, 2]))
    assert design.ages[1].tolist() == [1e-8] * 3 + [1, 1]
    assert design.gaps[0] == approx([1e-6, 1 / 999_999, 1 / 999_998, 1, 1], rel=1e-12)
    assert design.gaps[1].tolist() == [0, 1, 1, 0, 0]
    knots, levels, slopes = design.hidden_exposure.reshape(3, -1)
    assert (knots[0], *slopes[:2], *levels[:2]) == approx((1e-8, 999_997, 0, 0, 999_997e-8), rel=1e-12)


@pytest.mark.parametrize("expected", [0.3, 5, 40, 3000])
def test_a_crowd_all_but_never_has_more_failures_than_are_drawn(expected):
    drawn = FollowUp.of(np.array([2.0]), np.array([2 + expected / 1e7]), np.array([10**7])).size
    assert 1e-14 < stats.poisson.sf(drawn, expected) < 1e-9


def test_two_crowds_each_start_their_own_order():
    design = FollowUp.of(np.zeros(2), np.array([1e-8, 1e-9]), np.array([10**6, 10**7]))
    assert 1 / design.gaps[0] == approx(
        [10**7 - k for k in range(3)] + [10**6 - k for k in range(3)], rel=1e-12
    )


@pytest.mark.parametrize(
    ("scheme", "survival"),
    [
        ("exponential:", lambda x, rate: math.exp(-rate * x)),
        ("uniform:", lambda x, upper: max(0, 1 - x / upper)),
        ("type1:", lambda x, time: x < time),
        ("weibull:3,", lambda x, scale: math.exp(-((x / scale) ** 3))),
    ],
)
@pytest.mark.parametrize("shape", [1, 2])
def test_a_fraction_is_solved_for_each_distribution(scheme, survival, shape):
    distribution = resolve_distribution(f"weibull:{shape},scale=2")
    value = parse_censoring(f"{scheme}fraction=0.3").solve(distribution, 10).value
    density = stats.weibull_min(shape, scale=2).pdf
    failing = integrate.quad(lambda x: density(x) * survival(x, value), 0, 60, points=[value])[0]
    assert failing == approx(0.7, abs=1e-5)


@pytest.mark.parametrize(
    ("n", "fraction", "failures"), [(10, 0.24, 8), (10, 0.25, 8), (10, 0.26, 7), (5, 0.9, 1)]
)
def test_type_2_rounds_to_the_nearest_count(n, fraction, failures):
    assert (
        parse_censoring(f"type2:fraction={fraction}").solve(resolve_distribution("exponential"), n).value
        == failures
    )


@pytest.mark.parametrize(
    ("scheme", "share"),
    [
        ("uniform:upper=2", (1 - E**-2) / 2),
        ("gamma:2", 1 / 4),  # two waits in a row, each shorter than what is left of the life
        ("gamma:2,scale=3", 1 / 16),
    ],
)
def test_the_share_of_exponential_lifetimes_that_a_scheme_censors(scheme, share):
    assert parse_censoring(scheme).as_fraction(resolve_distribution("exponential"), 10).value == round(
        share, 4
    )


def test_an_unknown_scheme_is_never_drawn():
    with pytest.raises(GpustatError, match="unknown censoring scheme 'hybrid'"):
        Censoring("hybrid", 1.0)


def test_every_scheme_is_in_the_kernel_and_is_compared_with_numpy():
    """mypy finds a scheme that the Python lacks, and the compiler one that the kernel's switch lacks."""
    enum = re.search(r"enum Censoring : i64 {(.*?)}", (ROOT / "kernels/plan.h").read_text(), re.S)[1]
    assert tuple(enum.lower().replace(",", " ").split()) == CENSORINGS
    compared = {check.sampling.censoring.kind for check in parity_checks() if check.sampling.censoring}
    assert compared == set(get_args(Scheme)) - {"design"}  # which only Python draws
