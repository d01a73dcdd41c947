"""The caller's frame: its columns, the codes of its labels and dates, and the rows in use."""

from robmeans.design.data.coding import Coded, code_levels, compact, crossed, varies_within
from robmeans.design.data.columns import (
    EXACT_INTEGERS,
    Columns,
    RowView,
    as_frame,
    as_numbers,
    holds_numbers,
    is_numeral,
    require_finite,
)
from robmeans.design.data.long import LongColumns
from robmeans.design.data.percentiles import clipped_at_percentiles, percentile_ranks
from robmeans.design.data.periods import periods_of
from robmeans.design.data.rows import RowFilter, blank_singletons, singletons
