"""Where a sample is cut, what that makes of it, and the record of both."""

from robmeans.estimation.winsorizing.automatic import with_chosen_shares
from robmeans.estimation.winsorizing.bounds import bound_table, bounds_at
from robmeans.estimation.winsorizing.extension import innermost_rank, window_inside
from robmeans.estimation.winsorizing.pseudo_values import (
    pseudo_values,
    tail_extensions,
    unit_residuals,
)
from robmeans.estimation.winsorizing.ranks import (
    FEWEST_ROWS,
    Ranks,
    by_contrast,
    corrupt_in_regression,
    cut_ranks,
    family_size_of,
    observed_counts,
    ranks_of,
    rows_in_share,
    unclipped_df,
)
from robmeans.estimation.winsorizing.records import (
    NORMAL_ASYMMETRY,
    Cuts,
    GroupStatistics,
    Moments,
    Where,
)
from robmeans.estimation.winsorizing.rules import Calibrated, Published, Rule, Textbook
from robmeans.estimation.winsorizing.samples import (
    Sorted,
    Winsorized,
    central_sums,
    is_flat,
    move_rows,
    winsorize,
)
from robmeans.estimation.winsorizing.weighting import ranks_at_equal_weight

__all__ = [
    "FEWEST_ROWS",
    "NORMAL_ASYMMETRY",
    "Calibrated",
    "Cuts",
    "GroupStatistics",
    "Moments",
    "Published",
    "Ranks",
    "Rule",
    "Sorted",
    "Textbook",
    "Where",
    "Winsorized",
    "bound_table",
    "bounds_at",
    "by_contrast",
    "central_sums",
    "corrupt_in_regression",
    "cut_ranks",
    "family_size_of",
    "innermost_rank",
    "is_flat",
    "move_rows",
    "observed_counts",
    "pseudo_values",
    "ranks_at_equal_weight",
    "ranks_of",
    "rows_in_share",
    "tail_extensions",
    "unclipped_df",
    "unit_residuals",
    "window_inside",
    "winsorize",
    "with_chosen_shares",
]
