"""Where a sample is cut, what that makes of it, and the record of both."""

from robmeans.estimation.winsorizing.automatic import with_chosen_shares
from robmeans.estimation.winsorizing.balancing import SPARE_ROWS, Balance
from robmeans.estimation.winsorizing.cells import (
    CellRanks,
    CutCell,
    cell_ranks,
    is_much_deeper,
    winsorize_cells,
)
from robmeans.estimation.winsorizing.extension import innermost_rank, window_inside
from robmeans.estimation.winsorizing.moving_cuts import MovingCuts, window_length
from robmeans.estimation.winsorizing.percentiles import Percentiles, percentiles_of
from robmeans.estimation.winsorizing.ranks import (
    Ranks,
    Request,
    Rule,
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
    among_ties,
)
from robmeans.estimation.winsorizing.samples import (
    Joined,
    Sorted,
    Winsorized,
    bound_table,
    central_sums,
    is_flat,
    move_rows,
    tail_extensions,
    tied_if_close,
    typical_size,
    unit_residuals,
    winsorize,
)
