"""Times and entries must be in one unit. Durations and dates fix it, and a name may give it."""

from collections.abc import Sequence
from typing import NamedTuple

from gpustat.errors import GpustatError
from gpustat.notices import warn
from gpustat.reading import names


class Measure(NamedTuple):
    """A column of times or entries, as far as its unit goes."""

    title: str  # as a message names it
    name: str
    read_in: str | None  # the unit of its durations or dates; None for plain numbers


def check_one_unit(measures: Sequence[Measure]) -> None:
    fixed = next((measure for measure in measures if measure.read_in), None)
    units = {each: each.read_in or names.unit_in(each.name, abbreviated=bool(fixed)) for each in measures}
    known = [measure for measure in measures if units[measure]]
    for other in known[1:]:
        if units[other] != units[known[0]]:
            first, second = (
                f"{each.title} is {'read in' if each.read_in else 'named as'} {units[each]}"
                for each in (known[0], other)
            )
            raise GpustatError(f"{first}, but {second}. Give both in one unit, or both as durations.")
    for plain in measures:
        if fixed and not units[plain]:
            warn(
                f"{plain.title} holds plain numbers, which are taken as {fixed.read_in} like {fixed.title}. "
                f"If that is wrong, convert them. Durations, or {fixed.read_in} in the name, silence this."
            )
