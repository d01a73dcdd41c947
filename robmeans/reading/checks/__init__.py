"""What would pass for data and is not: codes for missing values, totals, a second table."""

from robmeans.reading.checks.missing_codes import apply_codes, code_doubts, recode_numbers
from robmeans.reading.checks.second_table import refuse_second_header
from robmeans.reading.checks.totals import refuse_summary_rows

__all__ = [
    "apply_codes",
    "code_doubts",
    "recode_numbers",
    "refuse_second_header",
    "refuse_summary_rows",
]
