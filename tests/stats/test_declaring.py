import warnings

import numpy as np
import pytest

import gpustat

OPTIONS = {"n": 12, "reps": 3000, "seed": 1}


def values(test, **options):
    return [row["value"] for row in gpustat.critical_values(test, **OPTIONS, **options).rows]


@gpustat.moment_test
def as_moments(m, a=1.0):
    return m(1) * m(1, a) - m(0, a) ** 2


@gpustat.pairwise_test
def as_kernel(x, y, xp):
    return x * y * xp.exp(-y) - xp.exp(-x - y)


@gpustat.sorted_test
def as_function(x, xp):
    return xp.mean(x, axis=-1) * xp.mean(x * xp.exp(-x), axis=-1) - xp.mean(xp.exp(-x), axis=-1) ** 2


@pytest.mark.parametrize(
    "options", [{}, {"form": "published"}, {"censoring": "uniform:fraction=0.2", "method": "ttt"}]
)
@pytest.mark.parametrize("test", [as_moments, as_kernel, as_function])
def test_each_kind_can_restate_nrbu(test, options, backend):
    assert values(test, backend=backend, **options) == pytest.approx(values("nrbu", **options), rel=1e-9)


@pytest.mark.parametrize("estimator", ["u", "v-n1"])
def test_pairwise_estimators(estimator):
    assert values(as_kernel, estimator=estimator) == pytest.approx(
        values("nrbu", estimator=estimator), rel=1e-9
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"censoring": "exponential:fraction=0.3"}, {"censoring": "type1:fraction=0.3", "form": "published"}],
)
def test_any_smooth_formula_is_fused(backend, options):
    odd = gpustat.moment_test(
        lambda m: np.log(m(0.5)) + np.sqrt(m(3, 0.5)) / m(4) - np.exp(-m(0, 2)) + 2 / m(1) ** 1.5
    )
    assert values(odd, backend=backend, **options) == pytest.approx(
        values(odd, backend="numpy", **options), rel=1e-9
    )
    x = np.array([0.5, 1.0, 1.5])
    literal = (
        np.log(np.mean(x**0.5))
        + np.sqrt(np.mean(x**3 * np.exp(-x / 2))) / np.mean(x**4)
        - np.exp(-np.mean(np.exp(-2 * x)))
        + 2
    )
    assert gpustat.statistic(odd, x) == pytest.approx(literal)


def test_a_function_that_overwrites_its_input_harms_no_other_test():
    @gpustat.sorted_test
    def vandal(x):
        x *= 2
        return x[:, 0]

    assert values([vandal, "gini"])[3:] == values("gini")


def test_from_a_file_with_parameters(cli, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import gpustat\n@gpustat.sorted_test\ndef kth(x, k=1):\n    return x[:, k] / x.mean(axis=-1)\n"
    )
    [row] = cli.json("test", "customer_arrivals", "--test", f"{file}:kth:k=0", "--reps", 999)["rows"]
    assert row["statistic"] == pytest.approx(1.8 / gpustat.load_dataset("customer_arrivals").times.mean())
    assert "Choose from: kth" in cli.refusal("power", "--test", f"{file}:other", "--alt", "lfr:1")
    assert "declares: kth" in cli.refusal("power", "--test", file, "--alt", "lfr:1")
    file.write_text("def plain(x): ...\n")
    assert "@gpustat.moment_test" in cli.refusal("power", "--test", f"{file}:plain", "--alt", "lfr:1")
    file.write_text("1 / 0\n")
    assert "ZeroDivisionError" in cli.refusal("power", "--test", f"{file}:plain", "--alt", "lfr:1")


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (gpustat.sorted_test(lambda x: x.nothing), "raised AttributeError"),
        (gpustat.sorted_test(lambda x: x.mean()), "reduce with axis=-1"),
        (gpustat.sorted_test(lambda x: x[-1]), "works on one sample at a time"),
        (gpustat.sorted_test(lambda x: x[:, 0] / x.max()), "depends on the other rows"),
        (gpustat.sorted_test(lambda x: np.log(-x[:, 0])), "NaN or infinity"),
        (gpustat.sorted_test(lambda x: x[:, 0] * 1j), "not real numbers"),
        (gpustat.pairwise_test(lambda x, y: 1.0), "work elementwise"),
        (gpustat.moment_test(lambda m: 0), "must return a formula"),
        (gpustat.moment_test(lambda m: max(m(1), m(2))), "moments allow only"),
        (gpustat.moment_test(lambda m: m(-1)), "needs 0 <= k"),
        (gpustat.moment_test(lambda m: m(1) - 1), "is constant"),
        (gpustat.moment_test(lambda m: m(0, -2)), "not finite"),
        (gpustat.moment_test(lambda m: sum(m(0, k / 100) for k in range(1500))), "a long Python loop"),
        (lambda x: x, "is not a test"),
        (
            [gpustat.moment_test(lambda m: m(2) - 2), gpustat.moment_test(lambda m: m(3) - 6)],
            "two different tests",
        ),
    ],
)
def test_broken_tests_are_refused_before_the_run(test, cause, no_simulation):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.power(test, "weibull:2", 10)


def test_variants_that_a_test_lacks(no_simulation):
    with pytest.raises(gpustat.GpustatError, match="not a polynomial"):
        values(gpustat.moment_test(lambda m: np.log(m(2) / 2)), estimator="u")
    with pytest.raises(gpustat.GpustatError, match="no Kaplan-Meier version"):
        values(gpustat.sorted_test(lambda x: x[:, 0]), censoring="type1:fraction=0.2", method="km")


@gpustat.sorted_test
def early_share(x, change=91.9):
    return np.mean(x < change, axis=1) + x[:, 0] / x[:, -1]


@pytest.mark.parametrize(
    ("test", "form", "expected"),
    [
        (as_moments, "invariant", []),
        (as_kernel, "invariant", []),
        (gpustat.pairwise_test(lambda x, y: (x > 2 * y) - 1 / 3), "published", []),
        (gpustat.moment_test(lambda m: m(2) - 1.999), "invariant", ["not zero under the null"]),
        (gpustat.pairwise_test(lambda x, y: x * y), "invariant", ["not zero under the null"]),
        (as_moments, "published", ["not scale free"]),
        (as_function, "invariant", ["not scale free"]),
        (early_share, "invariant", ["reads change=91.9 in units of the mean"]),
        (early_share(change=3e7), "invariant", ["reads change=30000000 in units of the mean"]),
        (early_share(change=1e-6), "published", ["depends on the unit of time"]),
        (
            gpustat.sorted_test(lambda x: np.minimum(x[:, -1], 500) / x[:, 0]),
            "invariant",
            ["any time or rate"],
        ),
        (
            gpustat.pairwise_test(lambda x, y, t=91.9: (x - y) * (x < t)),
            "invariant",
            ["reads t=91.9 in units"],
        ),
        (gpustat.pairwise_test(lambda x, y: (x > 365) * (y - 1)), "invariant", ["any time or rate"]),
        (gpustat.sorted_test(lambda x, k=25: x[:, -1] / (k * x[:, 1] + 1e-12)), "invariant", []),
        (gpustat.sorted_test(lambda x: x.prod(axis=1) ** (1 / x.shape[1]) / x.mean(axis=1)), "invariant", []),
    ],
)
def test_warnings_fit_the_kind(test, form, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values(test, form=form, backend="numpy")
    assert len(caught) == len(expected)
    assert all(phrase in str(warning.message) for phrase, warning in zip(expected, caught, strict=True))


def test_a_kernel_under_km_has_the_kaplan_meier_masses(backend):
    options = {"censoring": "uniform:fraction=0.3", "method": "km"}
    assert values(as_kernel, backend=backend, **options) == pytest.approx(values("nrbu", **options), rel=1e-9)


@pytest.mark.long
def test_a_kernel_of_three_observations(backend):
    triple = gpustat.pairwise_test(lambda x, y, z, xp: x * y * y * xp.exp(-z) - 1)
    product = gpustat.moment_test(lambda m: m(1) * m(2) * m(0, 1) - 1)
    for options in ({}, {"estimator": "u"}, {"censoring": "type1:fraction=0.2", "method": "km"}):
        assert values(triple, backend=backend, **options) == pytest.approx(
            values(product, **options), rel=1e-9
        )


def test_a_sorted_test_that_asks_for_events_gets_the_censored_sample(backend):
    @gpustat.sorted_test
    def early_failures(x, events, xp):
        return xp.sum(events[:, :2], axis=-1) + x[:, 0] / x[:, -1]

    assert gpustat.statistic(early_failures, [8, 1, 2, 4], [1, 0, 1, 1]) == pytest.approx(1 + 1 / 8)
    options = {"censoring": "exponential:fraction=0.3"}
    assert values(early_failures, backend=backend, **options) == pytest.approx(
        values(early_failures, backend="numpy", **options)
    )
    assert gpustat.critical_values([early_failures, "ks"], 9, levels=0.9, reps=100, **options)[
        "method"
    ].tolist() == ["km", "ttt"]


def test_a_least_n():
    fourth = gpustat.sorted_test(min_n=4)(lambda x: x[:, 3] / x[:, -1])
    result = gpustat.power(fourth, "weibull:2", 6, censoring="exponential:fraction=0.3", reps=4000, seed=1)
    assert result["too_few_failures"] > 0.2
    with pytest.raises(gpustat.GpustatError, match=r"more failures.*as in min_n=4"):
        gpustat.power(
            gpustat.sorted_test(fourth.function), "lfr:1", 6, censoring="exponential:fraction=0.3", reps=400
        )
    with pytest.raises(gpustat.GpustatError, match="at least 4"):
        gpustat.critical_values(fourth, 3)


@pytest.mark.parametrize(
    ("rejects", "tails"),
    [
        ("Upper", ["upper"]),
        (" LOWER", ["lower"]),
        ("omnibus-lower", ["lower"]),
        ("two-sided", ["lower", "upper"]),
    ],
)
def test_each_way_to_reject(rejects, tails):
    test = gpustat.moment_test(rejects=rejects)(lambda m: 2 - m(2))
    assert [row["tail"] for row in gpustat.critical_values(test, 9, levels=0.9, reps=500).rows] == tails
    assert gpustat.exponentiality_test("customer_arrivals", test=test, reps=500).reject == ("upper" in tails)


def test_a_variable_that_changes_between_calls_is_read_again(tmp_path):
    cap = 0.0
    capped = gpustat.sorted_test(lambda x, xp: xp.minimum(x[:, -1] / xp.mean(x, axis=-1), cap))
    shifted = gpustat.moment_test(lambda m: m(2) - cap)
    table = {"test": capped, "n": 12, "levels": 0.9999, "reps": 100_000}
    for cap in (7.0, 6.9):
        assert gpustat.critical_values(**table, seed=1).value == cap
        assert gpustat.run_study({"seed": 1, "critical_values": [table]}, tmp_path)["value"] == cap
        assert gpustat.statistic(shifted, [1, 1, 1]) == pytest.approx(1 - cap)
