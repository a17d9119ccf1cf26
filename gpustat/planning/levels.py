"""The levels of a table and the sizes of a test, and whether they make sense."""

from fractions import Fraction

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.notices import warn

DEFAULT_LEVELS = (0.9, 0.95, 0.99)
# With fewer simulated values beyond it, a critical value has no 95% interval.
FEWEST_BEYOND = 5


def parse_levels(levels: object, alpha: object) -> list[float]:
    """The quantiles of a table, given as such or as the sizes of the test."""
    if alpha is None:
        return parsing.probabilities(DEFAULT_LEVELS if levels is None else levels, "a level")
    if levels is not None:
        raise GpustatError("levels and alpha say the same thing (alpha 0.05 is level 0.95): give only one.")
    complements = [float(1 - exact(size)) for size in parsing.probabilities(alpha, "alpha")]
    return parsing.probabilities(complements, "1 - alpha")


def exact(probability: float) -> Fraction:
    """The decimal that the user wrote, so that 1 - 0.95 and 0.05 give one rank."""
    return Fraction(repr(probability))


def check_reps(reps: int, tail: Fraction, what: str) -> None:
    rarer = min(tail, 1 - tail)
    if reps * rarer < FEWEST_BEYOND:
        raise GpustatError(
            f"{reps:,} replications are too few for {what}: use --reps "
            f"{-(-FEWEST_BEYOND // rarer):,} or more."
        )


def warn_of_large_size(alpha: float) -> None:
    """Warns of an alpha above one half, which is likely to be a confidence level given in its place."""
    if alpha > 0.5:
        meant = float(1 - exact(alpha))
        warn(
            f"alpha {alpha:g} gives a test of size {100 * alpha:g}%, which rejects most exponential samples. "
            f"For a {100 * meant:g}% test, use --alpha {meant:g}."
        )


def warn_of_low_level(level: float) -> None:
    if level < 0.5:
        size = float(1 - exact(level))
        warn(
            f"level {level:g} gives a test of size {100 * size:g}%, which rejects most exponential samples. "
            f"For a {100 * level:g}% test, use --alpha {level:g} or --levels {size:g}, whichever tail it "
            "rejects in."
        )
