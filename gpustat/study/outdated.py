"""Stored cells that an earlier version may have got wrong. docs/upgrading.md says what was wrong.

Such cells have another key now, so a run computes them again. Until then a report warns of them.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from gpustat.stats.registry import TESTS
from gpustat.study.manifest import Manifest


def outdated_warnings(manifest: Manifest, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Warnings of stored cells that a later version corrects.

    `rows` are the manifest's cells, as they are stored.
    """
    warnings = []
    if count := sum(map(_has_ttt_rule_of_0_1, rows)):
        warnings.append(
            f"the powers under ttt with type I or uniform censoring ({count:,} cells) are from version "
            "0.1, whose rule had a size of up to 7%. Running the study again corrects just those."
        )
    # A later version that has run the study has either replaced those cells or found them to be moment tests.
    if _compiled_by_0_2(manifest) and "written_by" not in manifest:
        labels = [row["test"] for row in rows if row["kind"] != "efficiency"]
        own = [label for label in dict.fromkeys(labels) if _is_users(label, manifest)]
        if own:
            warnings.append(
                f"the cells of {', '.join(own)} may be wrong: version 0.2 could compile your own sorted or "
                "pairwise test into code that gave other numbers than Python. Running the study again "
                "recomputes just those. A moment test is not affected."
            )
    return warnings


def sound_keys(manifest: Manifest | None) -> set[str]:
    """The cells that may keep a key from before version 0.3, even if they are of a user's own test."""
    if manifest is None or _compiled_by_0_2(manifest):
        return set()
    return set(manifest["cells"])


def _has_ttt_rule_of_0_1(row: Mapping[str, Any]) -> bool:
    plain_rule = row["kind"] == "power" and row["method"] == "ttt" and "sidedness" not in row
    return plain_rule and row["censoring"].lower().startswith(("type1", "uniform"))


def _compiled_by_0_2(manifest: Manifest) -> bool:
    """Version 0.1 traced nothing, and NumPy's values are right by definition."""
    runs = [run for run in manifest["runs"] if run["version"].startswith("0.2.")]
    return any(backend != "numpy" for run in runs for backend in run.get("backends", [run["backend"]]))


def _is_users(label: str, manifest: Manifest) -> bool:
    """A test that was given from Python may have the name of one of ours. It is stored as <test NAME>."""
    name = label.partition(":")[0]
    return name.lower() not in TESTS or f"<test {name}" in json.dumps(manifest["definition"])
