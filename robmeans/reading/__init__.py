"""Read a data file into a data frame, and report every guess that reading it requires."""

from robmeans.reading.columns import require_columns
from robmeans.reading.doubts import Doubt, settle
from robmeans.reading.options import ReadOptions
from robmeans.reading.table import read_file, read_table
