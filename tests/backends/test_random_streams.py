"""The random streams are as docs/design.md lays them out, and seeds keep their digits."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import gpustat
from gpustat.backends.select import select_backend
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from support import ROOT

RELEASED = json.loads((ROOT / "tests/data/seeded.json").read_text())


def drawn(backend, sampling, seed, first, count):
    chosen = select_backend(backend)
    return chosen.device.download(chosen.sampler(sampling, seed)(first, count).times)


def exponentials(words):
    return -np.log(((words >> 12) + 0.5) / 2**52)


def test_stream_1_against_numpys_philox(backend):
    seed, n, replication = 7, 6, 2**32 + 3
    words = np.random.Philox(key=[seed, 0], counter=[replication * 2, 0, n, 0]).random_raw(n)
    found = drawn(backend, Sampling.null(n), seed, replication - 1, 2)[1]
    np.testing.assert_allclose(found, exponentials(words), rtol=1e-14)


def test_stream_2_against_numpys_sfc64(backend):
    seed, n, replication, words = 7, 150, 2**32 + 3, []
    for segment in (1, 2, 3):
        start = np.random.Philox(key=[seed, 0], counter=[replication, 0, n, segment]).random_raw(4)
        start[3], generator = 1, np.random.SFC64()
        generator.state = {**generator.state, "state": {"state": start}}
        words.append(generator.random_raw(64))
    expected = np.cumsum(exponentials(np.concatenate(words)[:n]) / np.arange(n, 0, -1))
    found = drawn(backend, Sampling.null(n, None, 2), seed, replication - 1, 2)[1]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_stream_2_is_independent_of_its_neighbours():
    n, count = 70, 20_000

    def uniforms(sampling, seed, first=0):
        x = drawn("auto", sampling, seed, first, count)
        return np.exp(-(np.diff(x, prepend=0) * np.arange(n, 0, -1) if sampling.stream == 2 else x))

    null = Sampling.null(n, None, 2)
    own = uniforms(null, 5)
    assert stats.kstest(own.ravel(), "uniform").pvalue > 1e-3
    neighbours = [
        uniforms(null, 5, first=1),
        uniforms(null, 6),
        uniforms(null, 4, first=1),
        uniforms(Sampling.null(n), 5),
        uniforms(Sampling.alternative(resolve_distribution("exponential"), n, None, 2), 5),
    ]
    scores = np.corrcoef(np.hstack([own, *neighbours]).T)[:n] * math.sqrt(count)
    scores = scores[np.triu_indices(n, 1, scores.shape[1])]
    assert np.abs(scores).max() < stats.norm.isf(1e-3 / len(scores))
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    for other in neighbours:  # the first draws lie nearest to the seeding
        assert stats.chisquare(np.histogram2d(own[:, 0], other[:, 0], 16)[0].ravel()).pvalue > 1e-3


@pytest.mark.long
@pytest.mark.parametrize(
    "censoring", [None, "exponential:fraction=0.3", "type1:fraction=0.3", "type2:fraction=0.3"]
)
def test_the_streams_agree_within_their_errors(censoring):
    job = {"censoring": censoring, "method": "ttt" if censoring else None, "seed": 1, "reps": 40_000}
    one, two = (
        gpustat.power(["odl", "gini"], ["exponential", "gamma:2"], 30, stream=k, **job) for k in (1, 2)
    )
    assert np.all(np.abs(one.power - two.power) < 4 * np.hypot(one["se"], two["se"]))
    assert one.power.tolist() != two.power.tolist()
    assert (two.meta["stream_version"], "seed 1, stream 2" in str(two)) == (2, True)


@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case["command"])
def test_seeded_results_keep_their_digits(case, cli, backend):
    rows = cli.json(*case["command"].split(), "--backend", backend)["rows"]
    assert [row[case["field"]] for row in rows] == pytest.approx(case["values"], rel=1e-9)
