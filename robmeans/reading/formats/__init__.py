"""Each file format, from its bytes to a table of raw values."""

from robmeans.reading.formats.detect import read_raw
from robmeans.reading.formats.header import name_columns
