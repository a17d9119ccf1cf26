"""Rows that show one test at several values of a parameter."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gpustat.fields import AnyRow
from gpustat.output.words import name_in_words, spoken


class Sweep(NamedTuple):
    """One test at several values of one of its parameters."""

    name: str  # the test's name or symbol
    parameter: str
    values: dict[str, float]  # by the test's label


def find_sweeps(rows: Sequence[AnyRow]) -> list[Sweep]:
    """The tests that appear at three or more values of exactly one parameter."""
    variants: dict[str, dict[str, dict[str, str]]] = {}
    for label, text in {row["test"]: row["parameters"] for row in rows if row["parameters"]}.items():
        name = re.sub(r":([^:]*=[^:]*|[-+.\deE]+)$", "", label)
        variants.setdefault(name, {})[label] = dict(item.split("=") for item in text.split(","))
    sweeps = []
    for labelled in variants.values():
        first = next(iter(labelled.values()))
        varying = [key for key in first if len({own.get(key) for own in labelled.values()}) > 1]
        if len(varying) == 1 and all(varying[0] in own for own in labelled.values()):
            values = {label: float(own[varying[0]]) for label, own in labelled.items()}
            if len(set(values.values())) > 2:  # two points make no curve
                label = next(iter(labelled))  # which carries the test's symbol, if it has one
                sweeps.append(Sweep(spoken(name_in_words(label, parameters="")), varying[0], values))
    return sweeps
