"""What there is to choose from, and what this machine can run."""

from gpustat import parsing
from gpustat.backends.base import Unavailable
from gpustat.backends.machine import usable_cores
from gpustat.backends.select import open_backend
from gpustat.distributions.censoring import SCHEMES
from gpustat.distributions.families import FAMILIES
from gpustat.fields import BackendRow, CatalogueRow
from gpustat.jobs.run import plain_meta
from gpustat.options import BACKENDS
from gpustat.reading.datasets import DATASETS
from gpustat.results import BackendInfo, Catalogue
from gpustat.stats.registry import GROUPS


def catalogue() -> Catalogue:
    """List the tests, lifetime families, censoring schemes and data sets.

    Returns
    -------
    Catalogue
        A row for each, with its `kind`, `name` and `summary`.

    See Also
    --------
    load_dataset : Load one of the data sets.

    Examples
    --------
    >>> catalogue()["gini"]["rejects"]
    'lower'
    """
    rows: list[CatalogueRow] = [
        {
            "kind": "test",
            "name": test.name,
            "parameters": parsing.spelled(test.parameters),
            "rejects": test.rejects,
            "censored": "km, ttt" if test.has_km else "ttt",
            "summary": test.summary,
            "origin": test.origin,
            "group": group,
        }
        for group in ("papers", "classical", "rivals")
        for test in GROUPS[group]
    ]
    for name, family in FAMILIES.items():
        parameters = f"{family.parameter}, scale" if family.parameter else "scale"
        rows.append({"kind": "family", "name": name, "parameters": parameters, "summary": family.summary})
    for name, (own, summary) in SCHEMES.items():
        parameters = own if name == "progressive" else f"fraction or {own}"
        rows.append({"kind": "censoring", "name": name, "parameters": parameters, "summary": summary})
    for name, (summary, origin) in DATASETS.items():
        rows.append({"kind": "dataset", "name": name, "summary": summary, "origin": origin})
    return Catalogue("list", rows, plain_meta())


def backend_info() -> BackendInfo:
    """List the back ends, with whether each runs here, and if not, how to get it.

    Returns
    -------
    BackendInfo
        A row for each, with `available`, `detail` and `fix`. `meta["backend"]` is what auto takes
        for a long job.

    See Also
    --------
    selftest : Check each back end against NumPy.

    Examples
    --------
    >>> backend_info()["numpy"]["available"]
    True
    """
    rows: list[BackendRow] = []
    for name in BACKENDS:
        try:
            found = open_backend(name, usable_cores())
            rows.append(
                {
                    "backend": name,
                    "available": True,
                    "detail": found.detail,
                    "threads": found.threads,
                    "fix": None,
                }
            )
        except Unavailable as error:
            rows.append(
                {
                    "backend": name,
                    "available": False,
                    "detail": error.reason,
                    "threads": None,
                    "fix": error.fix,
                }
            )
    automatic = next(row["backend"] for row in rows if row["available"] and row["backend"] != "cupy")
    return BackendInfo("info", rows, {**plain_meta(), "backend": automatic})
