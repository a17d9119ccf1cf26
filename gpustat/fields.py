"""The fields of each kind of row. A row is a plain dict."""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

AnyRow: TypeAlias = Mapping[str, Any]

KM_CAVEAT = (
    "power under method km takes the censoring distribution as known. `gpustat test` does not know it, and "
    "can have far less power: to plan a real experiment, use --method ttt."
)


class StatisticFields(TypedDict):
    """The fields that say which statistic a row is about."""

    test: str
    parameters: str
    form: str
    estimator: str
    method: str


class SourceFields(TypedDict, total=False):
    """The field that a row has if its null distribution was not simulated."""

    approx: str
    exact: bool


class OccasionalFields(SourceFields, total=False):
    """The fields that a row of critical values or of power has only under some options."""

    null: str  # if one was given
    failed: int  # the replications whose fit failed, if the test may fail
    null_failed: int  # for a power, the same under the null
    size: float  # for the power of the large-sample rule, its power at the exponential
    size_se: float


class CriticalSetting(StatisticFields, OccasionalFields):
    """The fields that say which critical value a row is."""

    censoring: str | None
    n: int
    level: float
    tail: str  # the side of the value on which the test rejects
    tails: int
    sidedness: str  # one-sided, two-sided or omnibus


class CriticalRow(CriticalSetting):
    """A row of `critical_values`."""

    value: float
    se: float | None  # None, like the interval and reps, if nothing was simulated
    ci_low: float | None
    ci_high: float | None
    too_few_failures: float
    reps: int | None


class _Alternative(StatisticFields, OccasionalFields):
    """The fields that say which test meets which alternative."""

    censoring: str | None
    alt: str
    family: str
    theta: float | None
    alpha: float
    alternative: str
    sidedness: str


class PowerSetting(_Alternative):
    """The fields that say which power a row is."""

    n: int


class _Power(TypedDict):
    """The fields of a simulated power."""

    power: float
    se: float
    power_nonrandomised: float
    is_size: bool  # the alternative is the null, perhaps on another scale
    too_few_failures: float
    reps: int


class PowerRow(PowerSetting, _Power):
    """A row of `power`."""

    pass


class SampleSizeRow(_Alternative, _Power):
    """A row of `sample_size`."""

    n: int | None
    target_power: float
    reached: bool


class EfficiencyRow(TypedDict):
    """A row of `efficiency`, for Pitman's kind."""

    test: str
    parameters: str
    form: str
    family: str
    sigma0: float
    pae: float
    reference: str
    pae_ratio: float | None
    relative_efficiency: float | None
    rate: float  # the null standard deviation is sigma0 * n^rate
    best_pae: float | None  # None if it is infinite, as the family's Fisher information is
    sidedness: str
    share_of_best: float
    digits: int  # decimals of pae that the method supports


class BahadurRow(TypedDict):
    """A row of `efficiency`, for Bahadur's kind."""

    test: str
    parameters: str
    form: str
    family: str
    bahadur: float  # relative to the likelihood ratio
    limit: str  # normal, degenerate kernel, distance or squared distance
    reference: str
    relative_efficiency: float | None
    sidedness: str
    digits: int


class DepartureRow(TypedDict):
    """A row of `departure`."""

    test: str
    parameters: str
    form: str
    alt: str
    family: str
    theta: float | None
    limit: float | None  # None, like sigma, if it is infinite
    null_limit: float
    sigma: float | None
    sigma0: float
    rate: float  # the statistic is about limit * n^(rate + 1/2), and its standard deviation sigma * n^rate
    digits: int  # significant ones, of limit and sigma
    alternative: str
    sidedness: str
    n: NotRequired[int]
    alpha: NotRequired[float]
    normal_power: NotRequired[float | None]


ClassRow = TypedDict(
    "ClassRow",
    {
        "alt": str,
        "class": str,
        "holds": str | None,  # yes, dual, both or no; None if the class does not apply
        "fails_at": str | None,  # a point at which the inequality fails, as in "x=1,t=2"
        "smaller_side": float | None,  # there, the side that should be the smaller
        "larger_side": float | None,
        "excess": float | None,
        "reason": str | None,  # why the class does not apply
        "last_age": float,  # that was checked
        "last_survival": float,
    },
)


class Verdict(TypedDict):
    """The fields with one test's result on a data set."""

    statistic: float
    critical_value: float
    tail: str
    critical_low: float | None
    critical_high: float | None
    pvalue: float
    pvalue_se: float | None
    reject: bool
    verdict: str
    opposite_pvalue: float | None  # of a one-sided test, in the direction that was not asked for
    direction: str | None  # ageing or improving, if either tail shows it at the level alpha
    reps: int | None
    note: str
    rounding: str | None  # the convention under which the times were spread
    step: float | None


class Estimates(TypedDict):
    """The fields with a data set's estimates, each with the two ends of its interval."""

    mean_life: float
    mean_life_low: float
    mean_life_high: float
    weibull_shape: float | None
    weibull_shape_low: float | None
    weibull_shape_high: float | None
    weibull_scale: float | None
    weibull_scale_low: float | None
    weibull_scale_high: float | None
    weibull_mean: float | None
    weibull_mean_low: float | None
    weibull_mean_high: float | None
    b10: float | None
    b10_low: float | None
    b10_high: float | None
    hazard_shape: str | None  # hump or bathtub


class Assumptions(TypedDict):
    """What was found of one group's data, for `meta["assumptions"]`."""

    group: str | None
    premise: str  # what was taken as a life, and how many failed
    least_age: float  # at which a unit was watched
    largest_age: float
    turn_is_firm: bool  # if false, the rows' `hazard_shape` is only a hint
    weibull_misfits: bool
    weibull_rounding: str | None  # how the fit took the times to be rounded; None if as exact
    weibull_step: float | None
    doubt: str | None  # repairs, survivors, rows, groups, pooling, modes or trend
    finding: str | None  # what gave rise to the doubt
    advice: str | None  # the same, with the options that follow it up
    warnings: NotRequired[list[str]]  # the others that are about this group alone


class OccasionalTestFields(SourceFields, total=False):
    """The fields that a row of `exponentiality_test` has only under some options."""

    group: str
    failed: int  # the replications whose fit failed, if the test may fail


class TestRow(StatisticFields, Verdict, Estimates, OccasionalTestFields):
    """A row of `exponentiality_test`."""

    n: int
    events: int
    alternative: str
    alpha: float
    sidedness: str


class StudyCriticalRow(CriticalRow):
    """A critical value in a study's report."""

    kind: Literal["critical_values"]


class StudyPowerRow(PowerRow):
    """A power in a study's report."""

    kind: Literal["power"]


class StudyEfficiencyRow(EfficiencyRow):
    """An efficiency in a study's report."""

    kind: Literal["efficiency"]


StudyRow: TypeAlias = StudyCriticalRow | StudyPowerRow | StudyEfficiencyRow


class RankingRow(TypedDict):
    """One test's place in a study's ranking."""

    rank: int
    setting: str
    sidedness: str
    test: str
    cases: int
    mean_power: float
    se: float
    worst_shortfall: float
    worst_at: str | None
    # The parts of `test`, `setting` and `worst_at`, which LaTeX sets in other words. 0.3 stored none.
    label: str
    variant: list[str]  # its estimator or method, if those vary
    choices: dict[str, Any]
    worst_alt: str
    worst_n: int


class ReproductionRow(TypedDict):
    """A row of `reproduce`: one printed figure beside ours."""

    test: str
    paper: str
    kind: str
    censored: bool
    table: str | None
    data: str | None
    family: str | None
    theta: float | None
    n: int | None
    level: float | None
    alpha: float | None
    estimator: str | None
    censoring: str | None
    se: float | None
    printed: str
    published: float
    computed: float
    difference: float
    tolerance: float
    agrees: bool
    # These are None where we have no reading of how the figure arose.
    explained: bool | None
    explained_value: float | None
    explained_se: float | None
    explanation: str | None


class CatalogueRow(TypedDict):
    """A row of `catalogue`."""

    kind: str
    name: str
    summary: str
    parameters: NotRequired[str]
    rejects: NotRequired[str]
    censored: NotRequired[str]
    origin: NotRequired[str]
    group: NotRequired[str]


class BackendRow(TypedDict):
    """A row of `backend_info`."""

    backend: str
    available: bool
    detail: str
    threads: int | None
    fix: str | None


class SelftestRow(TypedDict):
    """A row of `selftest`: one check or timing of one back end."""

    backend: str
    check: str | None
    status: str
    error: float | None
    ns_per_draw: float | None
    cpu_multiple: float | None  # its speed over that of this machine's CPU
    seconds: float | None  # of starting up, or of compiling
    cured_by: str | None  # a value of GPUSTAT_DISABLE under which a failed comparison passes
    detail: str | None
