"""The words for a doubt about what a verdict assumes."""

from typing import NamedTuple

from gpustat.lifetimes.assumptions import HiddenAgeing


class Doubt(NamedTuple):
    """A reason not to act on a verdict as it stands."""

    kind: str  # output/conclusion.py has a headline for each
    finding: str | None  # what was seen, in words that name no option
    advice: str | None  # the same, and how to follow it up


def doubt_of_pooling(hidden: HiddenAgeing) -> Doubt:
    """The doubt that unlike groups, loads or modes of failure have been tested together."""
    factor, shape = hidden.factor, f"a Weibull shape of {hidden.shape:.1f}"
    if hidden.mode is not None:
        finding = (
            f"column {factor.name!r} has several failure modes, and {factor.levels[hidden.mode]} alone does "
            f"age, with {shape}. The others hide that"
        )
        return Doubt("modes", f"{finding}.", f"{finding}: test it with {factor.mode_options[hidden.mode]}.")
    if factor.levels:
        cause = f"column {factor.name!r} separates the times, and within its groups"
        remedy = f"test them apart, with {factor.grouping}"
    else:
        cause = f"lives shorten as column {factor.name!r} rises, and at equal values of it"
        remedy = f"test its levels apart with {factor.grouping}, or in bands if they do not repeat"
    if hidden.is_wear_out:
        kind, finding = "groups", f"{cause} the units do age, with {shape}. Pooling hides that"
    else:
        kind = "pooling"
        finding = f"{cause} the failure rate does not clearly fall, with {shape}. Pooling makes it seem to"
    return Doubt(kind, f"{finding}.", f"{finding}: {remedy}.")


def doubt_of_a_trend(tau: float) -> Doubt:
    """The doubt that the times drift from row to row. `tau` is Kendall's."""
    change, system = ("shrink", "deteriorating") if tau < 0 else ("grow", "improving")
    finding = (
        f"the times {change} from row to row (a trend, with Kendall's tau {tau:.2f}). If they are the gaps "
        f"between one system's failures, that system is {system}, and these tests, which assume no trend, do "
        "not apply."
    )
    return Doubt("trend", finding, finding)
