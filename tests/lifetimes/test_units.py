"""The rules of docs/methods.md for the time on test, each on a small example."""

import numpy as np
from pytest import approx

import gpustat
from gpustat import Lifetimes
from gpustat.arrays import HOST
from gpustat.distributions.follow_up import FollowUp
from gpustat.stats.moments import ttt_transform


def units(times, events=None, entry=None, counts=None):
    return Lifetimes(times, [1] * len(times) if events is None else events, entry=entry, counts=counts).units


def place(k):
    """A test whose statistic is the k-th value of its sample over the first."""
    return gpustat.sorted_test(lambda x: x[:, k] / x[:, 0])


# Censored data


def test_the_ttt_transform():
    """Failures at 1, 3 and 6, with survivors at 2 and 3: the total time on test is 5, 12 and 15."""
    times, events = [1, 2, 3, 3, 6], [1, 0, 0, 1, 1]
    y = np.cumsum([5 / 3, 7 / 2, 3 / 1])
    assert [gpustat.statistic(place(k), times, events) for k in (1, 2)] == approx(y[1:] / y[0])


def test_the_ttt_transform_with_entries():
    """The third unit enters at 2: the total time on test is 2, 5 and 8."""
    y = np.cumsum([2 / 3, 3 / 2, 3 / 1])
    assert [gpustat.statistic(place(k), [1, 3, 6], entry=[0, 0, 2]) for k in (1, 2)] == approx(y[1:] / y[0])


def test_who_is_at_risk_at_0_and_at_an_entry():
    """One of the 3 new units fails at 0. At 2, a unit that enters and fails there is one of 3 at risk."""
    ages, shares = units([0, 2, 3, 5, 6], [1, 1, 1, 0, 1], [0, 2, 0, 0, 4]).hazards()
    assert (*ages, *shares) == approx((0, 2, 3, 6, 1 / 3, 1 / 3, 1 / 2, 1))


def test_the_ttt_transform_of_simulated_samples_counts_no_time_before_entry():
    """The samples of the two examples above, as array code sees them."""
    times, events = np.array([[1.0, 2, 3, 3, 6]]), np.array([[1.0, 0, 1, 0, 1]])
    assert ttt_transform(HOST, times, events)[events > 0] == approx(np.cumsum([5 / 3, 7 / 2, 3]))
    design = FollowUp.of(np.array([0.0, 0.5, 2]), np.full(3, 9.0), np.ones(3, dtype=int))
    found = ttt_transform(HOST, np.array([[1.0, 3, 6]]), np.ones((1, 3)), design.hidden_exposure)
    assert found[0] == approx(np.cumsum([1.5 / 3, 3 / 2, 3]))
