"""A study's report, and its plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gpustat.fields import PowerRow, RankingRow, StudyRow
from gpustat.output.figures import Chart
from gpustat.output.power_charts import power_charts
from gpustat.output.table import SETTING_KEYS, Table, estimate, grouped, listing, setting, significant, titled
from gpustat.output.words import distribution_in_words, listed, name_in_words, size_in_words
from gpustat.results.critical import critical_charts, critical_tables
from gpustat.results.efficiency import efficiency_charts, efficiency_tables
from gpustat.results.power import is_size, peers, power_tables
from gpustat.results.result import Result, ValueOrArray, renamed_rows

LISTED_CELLS = 2_000  # of a plan, in the formats that people read

Case = tuple[str, int]  # an alternative and a sample size
RowsByCase = dict[Case, dict[str, Any]]


class _OfStudy(Result):
    """What the results of running a study and of planning one have in common."""

    labels = ("test", "alt", "null")

    def _replications(self) -> str:
        """The number of replications in words. It is a range if the study's tables differ."""
        fewest, most = self.meta.get("reps_range") or [self.meta["reps"]] * 2
        return f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"


@dataclass(frozen=True, repr=False)
class StudyResult(_OfStudy):
    """The report of a study, which `run_study` and `study_report` return.

    Index it by a test, an alternative or a null.

    Attributes
    ----------
    power : float or numpy.ndarray
        The power in each row that has one.
    rows : list of dict
        The finished rows, each with its `kind`: critical_values, power or efficiency.
    meta : dict
        The seed, warnings and notes; the `ranking` of the tests; and `complete`, which says whether every
        cell is done.
    """

    rows: list[StudyRow]
    has_paper_layout = True

    def _of_kind(self, kind: str) -> list[Any]:
        return [row for row in self.rows if row["kind"] == kind]

    @property
    def power(self) -> ValueOrArray:
        """The power, or an array with that of each row that has one."""
        return self._column("power", self._of_kind("power"))

    def tables(self, layout: str) -> list[Table]:
        return [
            *critical_tables(self._of_kind("critical_values")),
            *efficiency_tables(self._of_kind("efficiency"), layout),
            *power_tables(self._of_kind("power"), layout),
            *self.summary_tables(),
        ]

    def summary_tables(self) -> list[Table]:
        return [_ranking(part) for part in grouped(self.meta["ranking"], ["setting", "sidedness"])]

    def charts(self) -> list[Chart]:
        return [
            *power_charts(self._of_kind("power")),
            *critical_charts(self._of_kind("critical_values")),
            *efficiency_charts(self._of_kind("efficiency")),
        ]

    def _renamed(self, names: dict[str, str]) -> Self:
        ranking = []
        for line in self.meta["ranking"]:
            label = line.get("label", line["test"])
            entrant = listed([name_in_words(names.get(label, label)), *line.get("variant", ())])
            ranking.append({**line, "test": entrant})
        return replace(self, rows=renamed_rows(self.rows, names), meta={**self.meta, "ranking": ranking})

    def provenance(self) -> list[str]:
        partial = f"Partial study: {self.meta['cells_done']:,} of {self.meta['cells']:,} cells are done."
        return super().provenance() if self.meta["complete"] else [partial, *super().provenance()]


def rank_tests(rows: Sequence[PowerRow]) -> Iterator[RankingRow]:
    """Ranks tests by mean power. A test competes only with those of its sidedness, in the same setting."""
    classed = []
    for row in rows:
        if is_size(row):
            continue
        # An omnibus test is the same whichever alternative was asked for.
        alternative = "two-sided" if row["sidedness"] == "omnibus" else row["alternative"]
        classed.append({**row, "peers": peers(row["sidedness"]), "alternative": alternative})
    shared = "form", "censoring", "null", "alternative", "alpha", "approx", "peers"
    for contest in grouped(classed, shared):
        yield from _rank_contest(contest)


def _rank_contest(rows: list[dict[str, Any]]) -> Iterator[RankingRow]:
    # If a test was run with two estimators or methods, each is an entrant of its own.
    varying = [key for key in ("estimator", "method") if len({row[key] for row in rows}) > 1]
    entrants = _entrants(rows, ["test", *varying])
    cases = _shared_cases(list(entrants.values()))
    if not cases:
        return
    best = {case: max(own[case]["power"] for own in entrants.values()) for case in cases}
    means = {name: _mean(own, cases, "power") for name, own in entrants.items()}
    unnamed = [*varying, "reps"]
    if rows[0]["alternative"] == "two-sided":
        unnamed.append("alternative")
    choices = {key: rows[0][key] for key in SETTING_KEYS if key in rows[0] and key not in unnamed}

    for name in sorted(means, key=lambda name: -means[name]):
        own = entrants[name]
        shortfall, (alt, n) = max((best[case] - own[case]["power"], case) for case in cases)
        yield {
            "rank": 1 + sum(mean > means[name] for mean in means.values()),
            "setting": str(setting(choices)),
            "sidedness": rows[0]["peers"],
            "test": name,
            "cases": len(cases),
            "mean_power": means[name],
            # The cases share nulls and uniforms, so their errors are not taken to cancel.
            "se": _mean(own, cases, "se"),
            "worst_shortfall": shortfall,
            "worst_at": f"{alt}, n = {n}" if shortfall else None,
            "label": own[alt, n]["test"],
            "variant": [own[alt, n][key] for key in varying],
            "choices": choices,
            "worst_alt": alt,
            "worst_n": n,
        }


def _entrants(rows: list[dict[str, Any]], keys: list[str]) -> dict[str, RowsByCase]:
    entrants = {}
    for own in grouped(rows, keys):
        name = ", ".join(str(own[0][key]) for key in keys)
        entrants[name] = {(row["alt"], row["n"]): row for row in own}
    return entrants


def _shared_cases(entrants: list[RowsByCase]) -> list[Case]:
    return [case for case in entrants[0] if all(case in own for own in entrants)]


def _mean(rows: RowsByCase, cases: list[Case], column: str) -> float:
    return float(sum(rows[case][column] for case in cases) / len(cases))


def _worst_case(line: RankingRow) -> str:
    if line["worst_at"] and "worst_alt" in line:
        return listed([distribution_in_words(line["worst_alt"]), size_in_words(line["worst_n"])])
    return line["worst_at"] or "-"


def _ranking(lines: Sequence[RankingRow]) -> Table:
    error = max(line["se"] for line in lines)  # so that a column has one number of digits
    sides = lines[0].get("sidedness", "not recorded")
    among = "sidedness not recorded" if sides == "not recorded" else f"{sides} tests"
    choices = setting(lines[0]["choices"]) if "choices" in lines[0] else lines[0]["setting"]
    return Table(
        titled(f"Ranking by mean power, {among}", choices),
        ["rank", "test", "mean power", "worst shortfall", "where"],
        [
            [
                significant(line["rank"]),
                line["test"],
                estimate(line["mean_power"], error, show_error=False),
                estimate(line["worst_shortfall"], error, show_error=False),
                _worst_case(line),
            ]
            for line in lines
        ],
        [
            f"Over the {lines[0]['cases']} combinations of alternative and n that all these tests share. "
            "A shortfall is the power lost against the best of them there."
        ],
        stub=2,
    )


@dataclass(frozen=True, repr=False)
class StudyPlan(_OfStudy):
    """The list of a study's cells that `plan_study` returns, with nothing simulated.

    Attributes
    ----------
    rows : list of dict
        A row for each cell, which says whether it is already `stored`.
    meta : dict
        The numbers of `cells`, `cells_stored` and `simulations`, and the `estimated_seconds` for the rest.
    """

    def tables(self, layout: str) -> list[Table]:
        meta = self.meta
        shown = [
            {**row, "level": row["alpha"]} if row["kind"] == "power" else row
            for row in self.rows[:LISTED_CELLS]
        ]
        notes = []
        if len(self.rows) > LISTED_CELLS:
            notes.append(f"The first {LISTED_CELLS:,} are listed; --format csv lists all.")
        notes.append(
            f"{meta['cells']:,} cells, {meta['cells_stored']:,} of them stored. The rest take "
            f"{meta['simulations']:,} simulations, an estimated {_duration(meta['estimated_seconds'])} "
            "in one process here."
        )
        keys = ["kind", "test", "alt", "n", "level", "form", "censoring", "method", "stored"]
        if any("null" in row for row in shown):
            keys.insert(keys.index("n"), "null")
        return [listing("Cells of the study (nothing was run)", shown, keys, notes)]


def _duration(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.1f} hours"
    if seconds > 120:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds:.{int(seconds < 10)}f} seconds"
