"""From a formula and a frame to arrays and a list of hypotheses."""

from robmeans.design.arrays import hypotheses_from_arrays
from robmeans.design.assignments import Assignments
from robmeans.design.baselines import baselines_of
from robmeans.design.cells import Cells, cells_of
from robmeans.design.coding import varies_within
from robmeans.design.columns import Columns, as_frame
from robmeans.design.conditions import columns_in, holds
from robmeans.design.design import Description, Design, Surprise
from robmeans.design.equation import EquationPlan, formula_of, reserved_columns
from robmeans.design.expressions import columns_used
from robmeans.design.formula import Factor
from robmeans.design.frames import (
    columns_of,
    hypotheses_from_frame,
    hypotheses_from_plans,
    plans_of,
)
from robmeans.design.groups import for_outcomes
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.outcomes import outcome_matrix, select_outcomes, two_valued_gap
from robmeans.design.reshuffling import Reshuffling
from robmeans.design.shuffling import covariates_predict_group

__all__ = [
    "Assignments",
    "Cells",
    "Columns",
    "Description",
    "Design",
    "EquationPlan",
    "Factor",
    "Hypotheses",
    "Reshuffling",
    "Surprise",
    "as_frame",
    "baselines_of",
    "cells_of",
    "columns_in",
    "columns_of",
    "columns_used",
    "covariates_predict_group",
    "for_outcomes",
    "formula_of",
    "holds",
    "hypotheses_from_arrays",
    "hypotheses_from_frame",
    "hypotheses_from_plans",
    "outcome_matrix",
    "plans_of",
    "reserved_columns",
    "select_outcomes",
    "two_valued_gap",
    "varies_within",
]
