"""The readers of the file formats, which turn a file's bytes into a table of raw values."""

from robmeans.reading.formats.detect import read_raw
from robmeans.reading.formats.header import name_columns
