"""What Numba compiles gives Python's values, and Python's errors."""

import math
import runpy
import warnings
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import gpustat
from gpustat import GpustatError, simulate
from gpustat.backends import audit
from support import PRESENT, ROOT, long_cases

numba = pytest.importorskip("numba")
pytestmark = pytest.mark.needs_dev

AUTHORS = runpy.run_path(str(ROOT / "tests/data/loops_and_fits.py"))
RUN = {"n": 12, "reps": 200, "seed": 1}
GRID = [0.5, 1.0, 2.0]


@pytest.fixture(autouse=True)
def always_compiling(monkeypatch):
    monkeypatch.setattr("gpustat.backends.loops.COMPILE_SECONDS", 0)


def declared(function, **options):
    return gpustat.sorted_test(vectorized=False, **options)(function)


def assert_compiled_like_python(test, heard, backend="auto", rel=1e-9, **options):
    found = simulate(test, backend=backend, **RUN | options)
    assert heard.notes == [f"{test.label} is compiled by Numba, and runs on the CPU"]
    assert found == approx(simulate(test, backend="numpy", **RUN | options), rel=rel, abs=1e-11, nan_ok=True)
    return found


@pytest.mark.parametrize(
    "name",
    [
        "generator_sum",
        *long_cases(
            "triples", "fitted_anderson_darling", "data_driven", "lomax_ratio", "empirical_likelihood"
        ),
    ],
)
def test_statistics_as_authors_write_them(name, heard):
    assert_compiled_like_python(declared(AUTHORS[name], may_fail=True), heard)


@pytest.mark.parametrize("method", ["km", "ttt"])
@pytest.mark.parametrize("backend", [name for name in PRESENT if name != "numpy"])
def test_under_censoring(method, backend, heard):
    options = {"censoring": "uniform:fraction=0.4", "method": method, "threads": 2, "batch": 70}
    assert_compiled_like_python(declared(AUTHORS["kaplan_meier_area"]), heard, backend, **options)


def ordered_triple(x, y, z, power=2):
    return (x - z) ** power if x > y > z else 0.0


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "u"}, {"censoring": "type1:time=1", "method": "km"}], ids=str
)
@pytest.mark.parametrize(
    "kernel", [AUTHORS["ordered_ratio"], *long_cases(lambda x, y, z: ordered_triple(x, y, z) + x)]
)
def test_kernels(kernel, options, heard):
    assert_compiled_like_python(
        gpustat.pairwise_test(vectorized=False)(kernel), heard, n=6, reps=30, **options
    )


def scopes(x, a=2, *, b=0.5):
    k = 3

    def scaled(t, by=1.0):
        return t * k * by

    halved = lambda k: scaled(k, by=b)  # noqa: E731
    first = sum(scaled(x) for x in x if x < 2)
    k = 4
    pairs = sum(halved(k) * j for k in x for j in range(a) if j != k)
    nested = max(min(abs(s - t) for t in x) for s in GRID)
    flags = any(t > 3 for t in x) + 2 * all([t > 0.05 for t in x])  # noqa: C419
    return first + pairs + nested + flags + twice(scaled, x[0]) + twice(squared, x[1]) + len(x) ** -2


def squared(t):
    return t * t


def twice(function, value):
    return function(function(value))


def numpy_that_numba_lacks(x, xp):
    from math import comb

    n: int = len(x)
    if x[0] < 0:
        raise ValueError(f"{x[0]} is negative")
    with np.errstate(divide="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gaps = np.diff(x, prepend=0) * np.r_[1, np.ones(n - 1)]
    table = np.subtract.outer(x, gaps)
    parts = [x.std(ddof=1), table.mean(axis=0)[1], np.max(table, axis=-1)[2], np.maximum.accumulate(gaps)[5]]
    return np.mean(parts) + xp.concatenate(([0], x))[3] + math.log(x[-1], 2) / comb(n, 3)


def special_functions(x):
    shape = optimize.brentq(
        lambda k, gap: math.log(k) - special.digamma(k) - gap, 0.01, 1e4, args=-np.log(x).mean()
    )
    return special.gammainc(shape, x).mean() + special.gammaln(shape)


def bootstrap_inside(x, rng):
    again = rng.choice(x, size=(20, len(x)), replace=True)
    return np.mean(again.std(axis=1) < x.std()) + x[rng.integers(len(x))] + rng.permutation(x)[0]


@pytest.mark.parametrize(
    "function", [scopes, *long_cases(numpy_that_numba_lacks, special_functions, bootstrap_inside)]
)
def test_python_that_numba_alone_would_refuse(function, heard):
    assert_compiled_like_python(declared(function), heard)


def root(x, shape=1):
    def excess(t):
        return (np.tanh(40 * (t - x[3])), (t - x[3]) ** 3, math.exp(t) - 1 - x[3], t - 1.0)[shape]

    return optimize.brentq(excess, 0, 9, xtol=1e-6, maxiter=200)


def minimum(x, shape=1):
    def loss(t, centre):
        return (abs(t - centre), (t - centre) ** 4, t * centre, math.cos(5 * t * centre))[shape]

    found = optimize.minimize_scalar(loss, bounds=[0, 3], args=(x[8],), options={"xatol": 1e-3})
    return found.x


@pytest.mark.long
@pytest.mark.parametrize("shape", range(4))
@pytest.mark.parametrize("function", [root, minimum])
def test_the_solvers_take_scipys_steps(function, shape, heard):
    """The tolerances are loose, so only the same steps would give the same digits."""
    test = declared(function)(shape=shape)
    found, wanted = simulate(test, **RUN), simulate(test, backend="numpy", **RUN)
    assert "is compiled by Numba" in heard.notes[0]
    assert not any("differed" in note for note in heard.notes)
    assert np.mean(np.abs(found - wanted) < 1e-9) >= 0.98  # rounding may decide a step
    assert found == approx(wanted, abs=1e-3)


def fit_that_fails(x):
    with suppress(ZeroDivisionError):
        try:
            return math.sqrt(3 - x[-1]) / int(x[1] < 0.3)
        except ValueError:
            return math.nan
    return -1.0


def test_an_error_that_python_catches(heard):
    values = assert_compiled_like_python(declared(fit_that_fails, may_fail=True), heard)
    assert np.isnan(values).any()
    assert (values == -1).any()


def test_errors_that_would_leak_too_much_are_left_to_python(monkeypatch, heard):
    monkeypatch.setattr("gpustat.loops.compiled_test.MOST_LEAKED_VALUES", 100)
    test = declared(fit_that_fails, may_fail=True)
    assert simulate(test, **RUN) == approx(simulate(test, backend="numpy", **RUN), nan_ok=True)
    assert any("raises errors too often" in note for note in heard.notes)


def past_the_end(x):
    return x[len(x) if x[-1] > 7 else 0]


@pytest.mark.parametrize(
    "function",
    [
        past_the_end,
        *long_cases(
            numba.njit(past_the_end),
            lambda x: x[np.array([0, len(x) if x[-1] > 7 else 1])].sum(),
            lambda x: x[: len(x) - int(x[-1] > 7)][x > 1].sum(),
        ),
    ],
)
def test_an_index_out_of_range_is_an_error(function, monkeypatch):
    monkeypatch.setattr(audit, "audited_simulator", lambda backend, *job: backend.simulator(*job))
    monkeypatch.setattr("gpustat.engine.runner.audited_simulator", audit.audited_simulator)
    with pytest.raises(GpustatError, match="IndexError"):
        simulate(declared(function), n=12, reps=50_000, seed=1)


def uses_scipy_stats(x):
    if x[0] < 0:
        return 0.0
    return stats.expon.cdf(x[0])


def test_the_note_names_the_line_in_the_way():
    [note] = gpustat.critical_values(declared(lambda x: 2 * uses_scipy_stats(x)), 5, alpha=0.1, reps=50).meta[
        "notes"
    ]
    line = uses_scipy_stats.__code__.co_firstlineno + 3
    assert note.endswith(f"Numba cannot compile line {line} of {__file__}: `return stats.expon.cdf(x[0])`")


def counts_with_nonlocal(x):
    count = 0

    def add(t):
        nonlocal count
        count += t > 1

    for t in x:
        add(t)
    return count


def test_what_cannot_be_rewritten_runs_in_python(heard):
    test = declared(counts_with_nonlocal)
    assert simulate(test, **RUN) == approx(simulate(test, backend="numpy", **RUN))
    assert heard.notes[0].endswith("`nonlocal count`")


def test_a_value_that_differs_from_pythons_is_found(heard):
    @gpustat.sorted_test(vectorized=False)
    def huge(x):
        product = 1
        for _ in x:
            product *= 1000
        return x[0] * product / 1e36

    assert simulate(huge, **RUN) == approx(simulate(huge, backend="numpy", **RUN))
    assert "Numba's values differed from Python's" in heard.notes[1]


def test_a_changed_global_is_compiled_again_and_a_parameter_is_not(monkeypatch, caplog, heard):
    test = declared(lambda x, k=1.0: k * sum(t > GRID[1] for t in x))
    with caplog.at_level("INFO", "gpustat"):
        once, twice = (simulate(each, **RUN) for each in (test, test(k=2)))
        monkeypatch.setitem(globals(), "GRID", [0.5, 0.0])
        assert set(simulate(test, **RUN)) == {12}
    assert twice == approx(2 * once)
    assert caplog.text.count("compiling <lambda> with Numba") == 2
    assert not any("differed" in note for note in heard.notes)


def test_a_function_with_no_source(heard):
    names = {"STEP": 2}
    exec("def half(t): return t / STEP\ndef typed(x): return half(x[0]) if x[1] > 0.1 else x[2]", names)
    assert_compiled_like_python(declared(names["typed"]), heard)


def test_two_lambdas_on_one_line(heard):
    for function in (lambda x: sum(t + 1 for t in x)), (lambda x: sum(t * t for t in x)):
        heard.notes.clear()
        assert_compiled_like_python(declared(function), heard)


@pytest.mark.long
def test_in_a_study_on_workers(tmp_path):
    source = (ROOT / "tests/reference/mine.py").read_text()
    (tmp_path / "mine.py").write_text(source)
    tests = [f"{tmp_path / 'mine.py'}:{name}" for name in ("looped", "resampled")]
    study = {
        "seed": 1,
        "reps": 999,
        "power": [{"test": tests, "alt": "gamma:2", "n": 9, "null": "bootstrap"}],
    }
    on_workers = gpustat.run_study(study, tmp_path / "workers", workers=2)
    assert on_workers.power == approx(gpustat.run_study(study, tmp_path / "plain", backend="numpy").power)
    assert sum("is compiled by Numba" in note for note in on_workers.meta["notes"]) == 2


@pytest.mark.parametrize("ufunc", [np.sin, np.cos])
def test_sines_and_cosines_have_numpys_digits(ufunc):
    from gpustat.loops.waves import by_series

    stand_in = by_series(ufunc)
    compiled = numba.njit(lambda x: stand_in(x))
    near_zeros = np.arange(-40, 40) * math.pi / 2 + 1e-9
    for x in np.random.default_rng(1).normal(0, 1e5, 999), near_zeros, np.array([1e22, 1.0]):
        assert compiled(x) == approx(ufunc(x), rel=1e-15, abs=0)
