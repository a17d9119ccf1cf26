import math

import numpy as np
import pytest
from scipy import special, stats

import gpustat
from gpustat.arrays import HOST
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from support import long_cases

# Each distribution's cumulative hazard, written out apart from the package.
HAZARDS = {
    "exponential:scale=10": lambda x: x / 10,
    "weibull:0.4": lambda x: x**0.4,
    "weibull:3,scale=2": lambda x: (x / 2) ** 3,
    "lfr:2": lambda x: x + x * x,
    "lfr:1e-9": lambda x: x + 1e-9 * x * x / 2,
    **{f"gamma:{k}": lambda x, k=k: -stats.gamma.logsf(x, k) for k in (0.05, 0.5, 2, 7.3, 1000)},
    **{f"makeham:{t}": lambda x, t=t: x + t * (x + np.expm1(-x)) for t in (0.01, 2, 500)},
    **{f"pareto:{t}": lambda x, t=t: -np.log1p(-t * x) / t for t in (0.1, 0.5)},
    **{f"lognormal:{s}": lambda x, s=s: -stats.lognorm.logsf(x, s) for s in (0.2, 3)},
    "halfnormal": lambda x: (
        -np.log1p(-special.erf(x / 2**0.5)) * (x < 1) - stats.halfnorm.logsf(x) * (x >= 1)
    ),
    "invgamma:1.5": lambda x: -stats.invgamma.logsf(x, 1.5),
    **{f"chen:{t}": lambda x, t=t: 2 * np.expm1(x**t) for t in (0.5, 1.5)},
    "gompertz:2": lambda x: np.expm1(x) / 2,
    "dhillon:1.5": lambda x: np.log1p(x) ** 2.5,
    "lomax:0.5": lambda x: 2 * np.log1p(x / 2),
}


def draw(backend, alt, censoring=None, n=25, count=8000, stream=1):
    chosen = select_backend(backend)
    samples = chosen.sampler(
        Sampling.alternative(resolve_distribution(alt), n, parse_censoring(censoring), stream), 3
    )(0, count)
    return [None if array is None else chosen.device.download(array) for array in samples]


@pytest.mark.parametrize("count", [400, *long_cases(8000)])
@pytest.mark.parametrize("stream", [1, 2])
@pytest.mark.parametrize("alt", HAZARDS)
def test_each_sampler_against_its_distribution_function(alt, stream, count, backend):
    times, _ = draw(backend, alt, count=count, stream=stream)
    assert stats.kstest(HAZARDS[alt](times.ravel()), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("alt", "distribution"),
    [
        ("pareto:1", stats.genpareto(-1)),
        ("pareto:4", stats.genpareto(-4)),
        ("uniform", stats.uniform()),
        ("power:2", stats.powerlaw(0.5)),
        ("power:0.4", stats.powerlaw(2.5)),
        ("scipy:fisk:c=3", stats.fisk(3)),
    ],
)
def test_distributions_that_scipy_also_has(alt, distribution, backend):
    times, _ = draw(backend, alt)
    assert stats.kstest(times.ravel(), distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("alt", HAZARDS)
def test_inversion_is_exact_far_into_both_tails(alt):
    distribution, hazard = resolve_distribution(alt), np.geomspace(1e-12, 20, 5000)
    np.testing.assert_allclose(
        HAZARDS[alt](distribution.transform.apply(HOST, hazard, distribution.scale)), hazard, rtol=1e-9
    )


@pytest.mark.parametrize(
    "alt", ["exponential:scale=3", "weibull:2", "gamma:0.5", lambda rng, size: rng.rayleigh(size=size)]
)
@pytest.mark.parametrize("kind", ["exponential", "uniform", "type1", "type2"])
def test_censored_share_is_the_one_asked_for(alt, kind, backend):
    times, events = draw(backend, alt, f"{kind}:fraction=0.4")
    assert abs(events.mean() - 0.6) < 4 * math.sqrt(0.24 / events.size + 0.24 / 2**20)
    assert np.all(np.diff(times) >= -1e-15 * times[:, 1:])


@pytest.mark.parametrize(
    ("alt", "censoring", "survival"),
    [
        ("exponential:scale=2", "exponential:rate=0.25", lambda t: np.exp(-0.75 * t)),
        ("weibull:2", "exponential:rate=0.25", lambda t: np.exp(-t * t - 0.25 * t)),
        ("weibull:2", "scipy:weibull_min:c=3", lambda t: np.exp(-t * t - t**3)),
        ("weibull:2", lambda rng, size: rng.rayleigh(size=size), lambda t: np.exp(-1.5 * t * t)),
        ("weibull:2", "uniform:upper=3", lambda t: np.exp(-t * t) * (1 - t / 3)),
    ],
)
def test_observed_times_have_the_product_survival(alt, censoring, survival, backend):
    times, events = draw(backend, alt, censoring)
    assert stats.kstest(survival(times.ravel()), "uniform").pvalue > 1e-3
    if alt.startswith("exponential"):  # then the flags are independent of the times
        assert stats.ks_2samp(times[events == 1], times[events == 0]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("distribution", "fused"),
    [
        (stats.fisk(3), True),
        (stats.invgamma(3, scale=2), True),
        (stats.triang(0.3), False),
        (stats.make_distribution(stats.gamma)(a=2.5), True),
    ],
)
def test_scipy_distributions(distribution, fused, backend):
    assert (resolve_distribution(distribution).sampler is None) == fused
    assert stats.kstest(draw(backend, distribution)[0].ravel(), distribution.cdf).pvalue > 1e-3


def test_a_discrete_distribution_keeps_its_atoms():
    times, _ = draw("numpy", stats.geom(0.3))
    assert np.all(times % 1 == 0)


@pytest.mark.parametrize(
    ("alt", "cause"),
    [
        (stats.norm(), "support starts at"),
        (stats.gamma, "one value for each parameter"),
        (lambda rng, size: rng.normal(size=size), "negative"),
        (lambda rng, size: rng.random(3), "returned shape"),
        (lambda rng, size: np.random.random(size), "randomness from its rng"),
        (lambda size: 1, "one value for each time"),
        ("gamma:1e-5", "whole samples below"),
        (3, "a distribution must be"),
    ],
)
def test_bad_distributions(alt, cause, no_simulation):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.power("odl", alt, 10)


@pytest.mark.parametrize("alt", ["weibull:2", lambda rng, size: rng.weibull(2, size)])
def test_progressive_censoring_has_independent_exponential_spacings(alt, backend):
    """Balakrishnan and Aggarwala (2000), on the scale of the cumulative hazard."""
    times, events = draw(backend, alt, "progressive:removals=0/3/0/1/5", n=14)
    assert np.all(events == [1, 1, 0, 0, 0, 1, 1, 0, 1, 0, 0, 0, 0, 0])
    spacings = np.diff(times[:, events[0] == 1] ** 2, prepend=0) * [14, 13, 9, 8, 6]
    assert all(stats.kstest(column, "expon").pvalue > 1e-3 for column in spacings.T)
    assert np.abs(np.corrcoef(spacings.T) - np.eye(5)).max() < 4.5 / math.sqrt(len(times))


def test_a_progressive_scheme_sets_n(cli):
    scheme = "--censoring", "progressive:removals=0/0/3/0/5", "--reps", 1000
    assert {row["n"] for row in cli.json("critical-values", *scheme)["rows"]} == {13}
    assert "13" in cli.refusal("power", "--alt", "lfr:1", "--n", 20, *scheme)


def test_a_users_distribution_from_a_file_is_called_only_at_the_n_asked_for(cli, tmp_path):
    (tmp_path / "distributions.py").write_text(
        "def ray(rng, size):\n    assert size[-1] == 7\n    return rng.rayleigh(size=size)\n"
    )
    distribution, common = (
        f"{tmp_path}/distributions.py:ray",
        ("power", "--test", "gini", "--n", 7, "--seed", 1, "--reps", 20_000),
    )
    own, named = cli.json(
        *common, "--alt", distribution, "--alt", "weibull:2", "--censoring", f"{distribution},fraction=0.2"
    )["rows"]
    assert abs(own["power"] - named["power"]) < 4 * math.hypot(own["se"], named["se"])


def test_ranges_of_a_parameter(cli):
    rows = cli.json(
        "power", "--test", "odl:s=0.5:1.5:0.5", "--alt", "weibull:1.2:1.6:0.2", "--n", 5, "--reps", 200
    )["rows"]
    assert [(row["test"], row["theta"]) for row in rows] == [
        (f"odl:s={s}", theta) for s in (0.5, 1, 1.5) for theta in (1.2, 1.4, 1.6)
    ]


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng, size: np.random.default_rng(42).weibull(1.5, size),
        lambda rng, size: stats.gamma(2).rvs(size, random_state=0),
        lambda rng, size: rng.exponential(size=size) + np.random.default_rng(1).exponential(size=size),
    ],
)
def test_a_sampler_that_seeds_itself_is_refused(sampler, no_simulation):
    with pytest.raises(gpustat.GpustatError, match="seed no generator of its own"):
        gpustat.power("odl", sampler, 20)
