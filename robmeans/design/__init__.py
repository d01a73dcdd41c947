"""From a formula and a frame to arrays and a list of hypotheses."""

from robmeans.design.arrays import hypotheses_from_arrays
from robmeans.design.assignments import Assignments
from robmeans.design.coding import varies_within
from robmeans.design.columns import Columns
from robmeans.design.design import Description, Design
from robmeans.design.expressions import columns_used
from robmeans.design.formula import Factor, parse_formula
from robmeans.design.frames import hypotheses_from_frame, reserved_columns
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.outcomes import select_outcomes
from robmeans.design.shuffling import covariates_predict_group

__all__ = [
    "Assignments",
    "Columns",
    "Description",
    "Design",
    "Factor",
    "Hypotheses",
    "columns_used",
    "covariates_predict_group",
    "hypotheses_from_arrays",
    "hypotheses_from_frame",
    "parse_formula",
    "reserved_columns",
    "select_outcomes",
    "varies_within",
]
