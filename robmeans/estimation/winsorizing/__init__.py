"""Where a sample is cut, what that makes of it, and the record of both."""

from robmeans.estimation.winsorizing.automatic import with_chosen_shares
from robmeans.estimation.winsorizing.bounds import bound_table, bounds_at
from robmeans.estimation.winsorizing.cells import (
    CutCell,
    cell_ranks,
    is_much_deeper,
    winsorize_cells,
)
from robmeans.estimation.winsorizing.extension import innermost_rank, window_inside
from robmeans.estimation.winsorizing.percentiles import Percentiles, percentiles_of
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
    among_ties,
)
from robmeans.estimation.winsorizing.rules import Calibrated, Published, Rule, Textbook
from robmeans.estimation.winsorizing.samples import (
    Sorted,
    Winsorized,
    central_sums,
    is_flat,
    move_rows,
    typical_size,
    winsorize,
)

__all__ = [
    "FEWEST_ROWS",
    "NORMAL_ASYMMETRY",
    "Calibrated",
    "CutCell",
    "Cuts",
    "GroupStatistics",
    "Moments",
    "Percentiles",
    "Published",
    "Ranks",
    "Rule",
    "Sorted",
    "Textbook",
    "Where",
    "Winsorized",
    "among_ties",
    "bound_table",
    "bounds_at",
    "by_contrast",
    "cell_ranks",
    "central_sums",
    "corrupt_in_regression",
    "cut_ranks",
    "family_size_of",
    "innermost_rank",
    "is_flat",
    "is_much_deeper",
    "move_rows",
    "observed_counts",
    "percentiles_of",
    "pseudo_values",
    "ranks_of",
    "rows_in_share",
    "tail_extensions",
    "typical_size",
    "unclipped_df",
    "unit_residuals",
    "window_inside",
    "winsorize",
    "winsorize_cells",
    "with_chosen_shares",
]
