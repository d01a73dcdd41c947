"""A small table, and assertions about reading it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from robmeans.core.errors import RobmeansError, RobmeansWarning
from robmeans.reading.table import read_table

CSV = "arm,profit,visits\nContrôle,1234.5,3\nTraité,-20.25,0\nContrôle,,7\nTraité,8.0,12\n"
FRAME = pd.DataFrame(
    {
        "arm": ["Contrôle", "Traité"] * 2,
        "profit": [1234.5, -20.25, np.nan, 8.0],
        "visits": [3, 0, 7, 12],
    }
)


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RobmeansWarning)
        return read_table(path, **options)


def assert_is_the_table(frame):
    pd.testing.assert_frame_equal(frame, FRAME, check_exact=True)


def assert_stops(path, *phrases, **options):
    with pytest.raises(RobmeansError) as caught:
        read_table(path, **options)
    for phrase in phrases:
        assert phrase in str(caught.value)


def assert_asks(path, column, *phrases, **options):
    """An error if the column is wanted, and else a warning. Returns the column as it is then."""
    assert_stops(path, *phrases, columns=[column], **options)
    return read_with_warning(path, phrases[0], **options)[column]


def read_with_warning(path, phrase, **options):
    with pytest.warns(RobmeansWarning, match=re.escape(phrase)):
        return read_table(path, **options)


def assert_values(column, expected):
    assert [None if pd.isna(value) else value for value in column] == expected
