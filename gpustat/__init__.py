"""Monte Carlo tests of exponentiality against ageing, on complete and right-censored lifetimes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpustat.errors import GpustatError, GpustatWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpustat.jobs.catalogue import backend_info, catalogue
    from gpustat.jobs.critical import critical_values
    from gpustat.jobs.efficiency import efficiency
    from gpustat.jobs.exponentiality import exponentiality_test
    from gpustat.jobs.observed import statistic
    from gpustat.jobs.power import power, sample_size
    from gpustat.jobs.reproduce import reproduce
    from gpustat.jobs.selftest import selftest
    from gpustat.lifetimes.datasets import load_dataset
    from gpustat.lifetimes.reader import read_lifetimes
    from gpustat.lifetimes.sample import Lifetimes
    from gpustat.results.result import ExponentialityResult, Result
    from gpustat.stats.declare import moment_test, pairwise_test, sorted_test
    from gpustat.study.report import study_report
    from gpustat.study.run import plan_study, run_study

__all__ = [
    "ExponentialityResult",
    "GpustatError",
    "GpustatWarning",
    "Lifetimes",
    "Result",
    "backend_info",
    "catalogue",
    "critical_values",
    "efficiency",
    "exponentiality_test",
    "load_dataset",
    "moment_test",
    "pairwise_test",
    "plan_study",
    "power",
    "read_lifetimes",
    "reproduce",
    "run_study",
    "sample_size",
    "selftest",
    "sorted_test",
    "statistic",
    "study_report",
]

# Loaded on first use, so that `gpustat --help` does not wait for NumPy.
_MODULES = {
    "jobs.catalogue": ("backend_info", "catalogue"),
    "jobs.critical": ("critical_values",),
    "jobs.efficiency": ("efficiency",),
    "jobs.exponentiality": ("exponentiality_test",),
    "jobs.observed": ("statistic",),
    "jobs.power": ("power", "sample_size"),
    "jobs.reproduce": ("reproduce",),
    "jobs.selftest": ("selftest",),
    "lifetimes.datasets": ("load_dataset",),
    "lifetimes.reader": ("read_lifetimes",),
    "lifetimes.sample": ("Lifetimes",),
    "results.result": ("ExponentialityResult", "Result"),
    "stats.declare": ("moment_test", "pairwise_test", "sorted_test"),
    "study.report": ("study_report",),
    "study.run": ("plan_study", "run_study"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"gpustat.{module}"), name)
        raise AttributeError(f"module 'gpustat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
