"""What there is to choose from, and what this machine can run."""

from gpustat import parsing
from gpustat.backends.base import Unavailable
from gpustat.backends.select import BACKENDS, open_backend, usable_cores
from gpustat.jobs.common import describe_run
from gpustat.laws.censoring import SCHEMES
from gpustat.laws.families import FAMILIES
from gpustat.lifetimes.datasets import DATASETS
from gpustat.results.result import Result
from gpustat.stats.declare import MomentTest
from gpustat.stats.registry import TESTS


def catalogue() -> Result:
    """The tests, lifetime families, censoring schemes and data sets, by name."""
    rows = [
        {
            "kind": "test",
            "name": test.name,
            "parameters": parsing.spelled(test.parameters),
            "rejects": test.rejects,
            "censored": "km, ttt" if isinstance(test, MomentTest) else "ttt",
            "summary": test.summary,
            "origin": test.origin,
        }
        for test in TESTS.values()
    ]
    for name, family in FAMILIES.items():
        parameters = f"{family.parameter}, scale" if family.parameter else "scale"
        rows.append({"kind": "family", "name": name, "parameters": parameters, "summary": family.summary})
    for name, (own, summary) in SCHEMES.items():
        rows.append(
            {"kind": "censoring", "name": name, "parameters": f"fraction or {own}", "summary": summary}
        )
    for name, (summary, origin) in DATASETS.items():
        rows.append({"kind": "dataset", "name": name, "summary": summary, "origin": origin})
    return Result("list", rows, describe_run(None, None))


def backend_info() -> Result:
    """For each back end: whether it runs here, and if not, why and how to fix it."""
    rows = []
    for name in BACKENDS:
        try:
            backend = open_backend(name, usable_cores())
            state = {"available": True, "detail": backend.detail, "threads": backend.threads, "fix": None}
        except Unavailable as error:
            state = {"available": False, "detail": error.reason, "threads": None, "fix": error.fix}
        rows.append({"backend": name, **state})
    automatic = next(row["backend"] for row in rows if row["available"] and row["backend"] != "cupy")
    return Result("info", rows, {**describe_run(None, None), "backend": automatic})
