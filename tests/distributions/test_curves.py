"""An alternative from its density or its survival function."""

import numpy as np
import pytest
from scipy import stats

import gpustat
from gpustat.distributions.resolve import resolve_distribution

SHARES = (np.arange(2000) + 0.5) / 2000


def mixture(first, second):
    return (
        lambda x: 0.3 * first.pdf(x) + 0.7 * second.pdf(x),
        lambda x: 0.3 * first.sf(x) + 0.7 * second.sf(x),
    )


@pytest.mark.parametrize(
    ("density", "survival"),
    [
        mixture(stats.weibull_min(0.7), stats.weibull_min(4, scale=3)),
        mixture(stats.expon(scale=1e4), stats.gamma(0.2, scale=1e6)),
        (stats.beta(0.5, 0.5).pdf, stats.beta(0.5, 0.5).sf),
    ],
)
def test_both_curves_give_the_true_quantiles_in_the_kernel(density, survival):
    for curve in density, survival:
        distribution = resolve_distribution(curve)
        assert distribution.transform.kind == "table"
        assert survival(distribution.outlived_by(SHARES)) == pytest.approx(SHARES, abs=1e-6)


def test_a_mixture_with_a_gap_is_drawn_on_the_host():
    density, survival = mixture(stats.uniform(), stats.uniform(3, 1))
    drawn = resolve_distribution(density).sample(np.random.default_rng(1), (1, 1000))
    hazards = np.random.default_rng(1).exponential(size=(1, 1000))
    assert survival(drawn) == pytest.approx(np.exp(-hazards), abs=1e-6)


def test_one_density_serves_power_and_efficiency(cli, tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def density(x, theta=0.0): return (1 + theta * x) * np.exp(-x - theta * x * x / 2)\n"
        "def survival(x, theta): return np.exp(-x - theta * x * x / 2)\n"
    )
    alts = f"{path}:density:theta=0.5", f"{path}:survival:0.5", "lfr:0.5"
    rows = cli.json("power", "--test", "odl", "--n", 20, "--seed", 1, *(f"--alt={alt}" for alt in alts))[
        "rows"
    ]
    assert [row["power"] for row in rows] == pytest.approx([rows[2]["power"]] * 3, abs=2e-5)
    assert [row["theta"] for row in rows] == [0.5] * 3
    assert gpustat.efficiency("odl", f"{path}:density").pae == pytest.approx(
        gpustat.efficiency("odl", "lfr").pae
    )


def test_a_curve_that_could_be_either():
    def survival(x):
        return 1 / (1 + x) ** 2

    with pytest.warns(gpustat.GpustatWarning, match="taken as a density"):
        assert resolve_distribution(lambda x: survival(x)).outlived_by(0.5) == pytest.approx(1)
    assert resolve_distribution(survival).outlived_by(0.25) == pytest.approx(1)


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (lambda x: 2 * np.exp(-x), "integrates to 2,"),
        (lambda x: 0.3 + 0.7 * np.exp(-x), "no censoring bounded it"),
        (lambda x: 1 - x, "negative at 1.01"),
        (lambda x: 1.0 * (x < 2), "jump at 2"),
        (lambda x, theta: np.exp(-theta * x), "needs a value for theta"),
    ],
)
def test_refusals(curve, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.power("odl", curve)


@pytest.mark.parametrize(
    "latency",
    [
        lambda x: (1 + x + x**2 / 2) * np.exp(-x),  # infinity times 0, from 1e154 on
        lambda x: 1 - x**3 / (1 + x**3),  # infinity over infinity
        lambda x: 1 - np.expm1(x) / np.exp(x),  # the same, from 710 on
        lambda x: x**-3.0 / (1 + x**-3.0),  # and below 1e-103
    ],
)
@pytest.mark.parametrize("cured", [0, 0.2])
def test_a_formula_may_overflow_where_its_curve_is_level(latency, cured):
    def survival(x):
        return cured + (1 - cured) * latency(x)

    failed = gpustat.sorted_test(lambda x, events: events.mean(axis=1))
    shares = gpustat.simulate(
        failed, survival, n=20, censoring="type1:time=2", reps=2000, backend="numpy", seed=1
    )
    assert shares.mean() == pytest.approx(1 - survival(2.0), abs=4 * (0.25 / 40_000) ** 0.5)
