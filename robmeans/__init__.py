"""Winsorized means and step-down tests for many heavy-tailed or partly corrupt outcomes.

The names in ``__all__`` are the public interface. Every submodule but `datasets` is internal.
"""

from robmeans import datasets
from robmeans.api import (
    attrition,
    placebo,
    power,
    sensitivity,
    stepdown,
    stepdown_arrays,
    stepdown_estimates,
    stepdown_models,
    summary_index,
    winsorize,
    winsorized_cov,
    winsorized_mean,
)
from robmeans.core import Equation, RobmeansError, RobmeansWarning, Tuning
from robmeans.inference import GlobalTest, critical_rank
from robmeans.reading import read_table
from robmeans.report import Latex, Summary
from robmeans.results import (
    AttritionResult,
    PlaceboResult,
    PowerResult,
    RankTable,
    SensitivityResult,
    StepdownResult,
    critical_rank_table,
    table,
)

__version__ = "0.7.3"

__all__ = [
    "AttritionResult",
    "Equation",
    "GlobalTest",
    "Latex",
    "PlaceboResult",
    "PowerResult",
    "RankTable",
    "RobmeansError",
    "RobmeansWarning",
    "SensitivityResult",
    "StepdownResult",
    "Summary",
    "Tuning",
    "attrition",
    "critical_rank",
    "critical_rank_table",
    "datasets",
    "placebo",
    "power",
    "read_table",
    "sensitivity",
    "stepdown",
    "stepdown_arrays",
    "stepdown_estimates",
    "stepdown_models",
    "summary_index",
    "table",
    "winsorize",
    "winsorized_cov",
    "winsorized_mean",
]
