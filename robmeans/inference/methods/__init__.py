"""The sources of critical values, and one table of what each needs and allows."""

from robmeans.inference.methods.rank import critical_rank, rank_or_none
from robmeans.inference.methods.table import METHODS, request_for, require_method
