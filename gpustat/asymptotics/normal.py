"""A test's normal limit, by whichever method suits its declaration."""

from dataclasses import replace

from gpustat.asymptotics.kernels import KernelLimit
from gpustat.asymptotics.limits import Advance, Limit, MomentLimit, no_progress
from gpustat.asymptotics.score import scale_score
from gpustat.asymptotics.sorted_limit import DeclaredLimit, SortedLimit
from gpustat.errors import NotApplicable
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest, SortedTest, declarer

MOST_REMEMBERED = 256
_remembered: dict[tuple[LifetimeTest, str], Limit] = {}


def find_limit(test: LifetimeTest, form: str, advance: Advance = no_progress) -> Limit:
    """A test's normal limit under the exponential. Raises NotApplicable if it has none.

    `advance` is told each share of the work as it is done.
    """
    if (limit := _remembered.get((test, form))) is None:
        if len(_remembered) >= MOST_REMEMBERED:
            _remembered.clear()
        limit = _remembered[test, form] = _derive(test, form, advance)
    return limit


def _derive(test: LifetimeTest, form: str, advance: Advance) -> Limit:
    if isinstance(test, MomentTest):
        limit = MomentLimit(test, form)
        limit.check_variance()
        return limit
    if isinstance(test, PairwiseTest):
        return KernelLimit(test, form, advance)
    assert isinstance(test, SortedTest)
    if test.takes_rng:
        raise NotApplicable(
            test.label,
            "takes `rng`, so calling it cannot show its limit",
            "`gpustat power` compares any tests",
        )
    if test.limit:
        return DeclaredLimit(test.limit(**test.parameters))
    if test.built_in and test.rejects == "omnibus":
        raise NotApplicable(test.label, "is a distance from the exponential, so it has no normal limit")
    if test.kernel:
        kernel = declarer(PairwiseTest, test.name)(test.kernel)(**test.parameters)
        return KernelLimit(replace(kernel, label=test.label), "invariant", advance)
    return SortedLimit(test, form, advance)


def knows_scale(limit: Limit, form: str) -> bool:
    """Whether a test takes the scale as known. Only then can it use what the scale says about a family."""
    return form == "published" and abs(limit.pitman(scale_score())) > 1e-3
