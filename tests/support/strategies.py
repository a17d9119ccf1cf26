"""Random jobs for the property-based tests. Every run draws the same ones."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],  # shrinking would repeat a job hundreds of times
        suppress_health_check=list(HealthCheck),
    )


def some_of(*choices, most=3):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=most, unique=True)


SEEDS = st.integers(0, 2**32)
# There are few of each, so that two tables often have cells, nulls or random numbers in common.
_SHARED = {
    "test": some_of("odl", "nbrul", "nrbu", "gini"),
    "n": some_of(8, 11, most=2),
    "alternative": st.sampled_from(["ageing", "ageing", "improving", "two-sided"]),
}
_CRITICAL = st.fixed_dictionaries({**_SHARED, "levels": some_of(0.8, 0.9, 0.95, most=2)})
_POWER = st.fixed_dictionaries(
    {
        **_SHARED,
        "alt": some_of("weibull:1.5", "gamma:2", "lfr:2", "exponential", most=2),
        "alpha": some_of(0.05, 0.1, most=2),
    }
)
_CENSORING = st.sampled_from(
    [
        {},
        {},
        {},
        {"censoring": "exponential:fraction=0.2"},
        {"censoring": "exponential:fraction=0.2", "method": "ttt"},
        {"censoring": "type1:fraction=0.2", "method": "ttt"},
    ]
)


@st.composite
def tables(draw):
    """The name of a job, and its options. They suit its function and a study's table alike."""
    kind = draw(st.sampled_from(["critical_values", "power", "power"]))
    return kind, {**draw(_POWER if kind == "power" else _CRITICAL), **draw(_CENSORING)}
