"""Results: one module for each kind, with its tables and figures. Importing a kind registers it."""

from gpustat.results.critical import CriticalValuesResult
from gpustat.results.efficiency import EfficiencyResult
from gpustat.results.exponentiality import ExponentialityResult
from gpustat.results.listings import BackendInfo, Catalogue, SelftestResult
from gpustat.results.power import PowerResult, SampleSizeResult
from gpustat.results.reproduction import ReproductionResult
from gpustat.results.result import Result
from gpustat.results.study import StudyPlan, StudyResult

__all__ = [
    "BackendInfo",
    "Catalogue",
    "CriticalValuesResult",
    "EfficiencyResult",
    "ExponentialityResult",
    "PowerResult",
    "ReproductionResult",
    "Result",
    "SampleSizeResult",
    "SelftestResult",
    "StudyPlan",
    "StudyResult",
]
