"""From a formula and a frame, or from arrays, to each equation's `Design`."""

from robmeans.design.arrays import design_from_arrays
from robmeans.design.cells import Cells, cells_of
from robmeans.design.data import (
    Coded,
    Columns,
    as_frame,
    as_numbers,
    clipped_at_percentiles,
    code_levels,
    compact,
    crossed,
    percentile_ranks,
    varies_within,
)
from robmeans.design.design import Cohorts, Design, count_iterated
from robmeans.design.equation import designs_of
from robmeans.design.experiments import (
    Assignments,
    Placebo,
    PlannedTrial,
    Protocol,
    by_instrument,
    stratified_designs,
)
from robmeans.design.formulas import Factor, columns_in, columns_used, holds
from robmeans.design.groups import for_outcomes
from robmeans.design.outcomes import outcome_matrix, select_outcomes, short_range
from robmeans.design.plans import formula_of, plans_of, reserved_columns
from robmeans.design.regressors import (
    Coefficient,
    TermFinder,
    Variable,
    baselines_of,
    constraints_of,
)
