"""Winsorized means and step-down tests for many heavy-tailed or partly corrupt outcomes.

The names in ``__all__`` are the public interface. Every submodule but `datasets` is internal.
"""

from robmeans import datasets
from robmeans._api import stepdown, stepdown_arrays
from robmeans._errors import RobmeansError, RobmeansWarning
from robmeans._estimators import winsorized_cov, winsorized_mean
from robmeans._options import Tuning
from robmeans._placebo import PlaceboResult, placebo
from robmeans._rank_table import RankTable, critical_rank_table
from robmeans._result import StepdownResult
from robmeans._sensitivity import SensitivityResult, sensitivity
from robmeans.inference.decide import GlobalTest
from robmeans.inference.rank import critical_rank
from robmeans.reading.table import read_table
from robmeans.report.labels import Latex
from robmeans.report.summary import Summary

__version__ = "0.2.0"

__all__ = [
    "GlobalTest",
    "Latex",
    "PlaceboResult",
    "RankTable",
    "RobmeansError",
    "RobmeansWarning",
    "SensitivityResult",
    "StepdownResult",
    "Summary",
    "Tuning",
    "critical_rank",
    "critical_rank_table",
    "datasets",
    "placebo",
    "read_table",
    "sensitivity",
    "stepdown",
    "stepdown_arrays",
    "winsorized_cov",
    "winsorized_mean",
]
