"""The keys under which a study's folder keeps its rows. Any change to one would orphan what users stored."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gpustat.distributions.distribution import digest as digest_values
from gpustat.planning.cells import Cell, PowerCell
from gpustat.study.fingerprint import digest, fingerprint, statistic_key

if TYPE_CHECKING:
    from gpustat.jobs.efficiency import EfficiencyTable

_SHARED_FIELDS = ("test", "parameters", "form", "estimator", "method", "censoring")
KEY_FIELDS = {
    "critical_values": (*_SHARED_FIELDS, "n", "level", "tail", "tails"),
    "power": (*_SHARED_FIELDS, "alt", "family", "theta", "n", "alpha", "alternative"),
}


def cell_key(seed: int, cell: Cell, sound_keys: Container[str] = ()) -> str:
    """Changes with anything that the cell's row depends on. outdated.py explains `sound_keys`."""
    described: Mapping[str, object] = cell.describe()
    setting = [cell.sampling.key, cell.reps, *(described[name] for name in KEY_FIELDS[cell.kind])]
    if isinstance(cell, PowerCell) and cell.statistic.pivoted:
        setting.append(cell.null.key)
    if cell.null_label is not None:
        setting += cell.null_label, cell.null.key
    if cell.null_source != "simulation":
        setting.append(cell.null_source)
    if cell.statistic.test.is_users_array_code:
        earlier_key = digest(seed, statistic_key(cell.statistic, as_before_0_3=True), *setting)
        if earlier_key in sound_keys:
            return earlier_key
    return digest(seed, statistic_key(cell.statistic), *setting)


def efficiency_key(table: EfficiencyTable) -> str:
    """The keys of its rows start with this."""
    tests = [(test.label, fingerprint(test)) for test in (*table.tests, table.reference or table.tests[0])]
    families: list[tuple[str, ...]] = []
    for label, score, built_in in table.directions:
        family = label, digest_values(score(np.array([0.1, 0.7, 3.0])).round(4))
        # Up to version 0.4 a user's family could get wrong figures, which must not be found again.
        families.append(family if built_in else (*family, "tabulated"))
    return digest(0, "efficiency" if table.kind == "pitman" else table.kind, tests, families, table.form)
