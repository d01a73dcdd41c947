"""The right side of a regression: its variables, its model matrix and what is tested."""

from robmeans.design.regressors.baselines import (
    baseline_array,
    baseline_columns,
    baselines_of,
    stem_of,
    with_indicators,
)
from robmeans.design.regressors.constraints import Constraint, TermFinder, constraints_of
from robmeans.design.regressors.model_matrix import (
    INTERCEPT,
    Coefficient,
    categories_of,
    coefficients_of,
    factor_name,
    is_absorbed,
    is_independent,
    with_covariates,
    with_covariates_beside_groups,
    without_empty_cells,
)
from robmeans.design.regressors.references import reference_group, with_references
from robmeans.design.regressors.variable import Variable, discrete_levels
from robmeans.design.regressors.variables import (
    Variables,
    drop_unusable_rows,
    effects_and_cells,
    factors_tested,
    read_variables,
)
