"""Dates and durations, which Stata, SPSS and SAS store as numbers with a display format."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

_DAY = 86_400  # seconds
# Python's dates span the years 1 to 9999. These are their limits in seconds from the start of 1970.
_EARLIEST, _LATEST = -62_135_596_800, 253_402_300_799


@dataclass(frozen=True)
class TimeFormat:
    """How Stata, SPSS or SAS encodes a date, a time or a duration as a number."""

    origin: str | None  # the date that is stored as zero, or None for a duration
    unit: float  # the number of seconds that a stored 1 stands for
    whole_days: bool = False


_SPSS_ORIGIN, _ORIGIN = "1582-10-14", "1960-01-01"
_DURATION = TimeFormat(None, 1)
_SAS_DATES = "|".join(sas_date_formats) + "|IS8601DA|(YY)?WEEK[UVW]|NLDATE[A-Z]*|EURDF(DD|DE|MY)"
_SAS_MOMENTS = "|".join(sas_datetime_formats) + "|IS8601D[NTZ]|NLDATM[A-Z]*|EURDFDT"
# A display format's encoding is given by the first pattern that matches its name. Stata's weeks,
# months, quarters and years are left out, because people use those counts as numbers.
_CLOCKS = {
    "Stata": {"%-?t?d.*": TimeFormat(_ORIGIN, _DAY, True), "%-?tc.*": TimeFormat(_ORIGIN, 0.001)},
    "SPSS": {
        "[AEJS]?DATE|MOYR|QYR|WKYR": TimeFormat(_SPSS_ORIGIN, 1, True),
        "DATETIME|YMDHMS": TimeFormat(_SPSS_ORIGIN, 1),
        "D?TIME": _DURATION,
    },
    "SAS": {
        "TIME(AMPM)?|HHMM|TOD|(B|E|IS)8601TM": _DURATION,
        _SAS_DATES: TimeFormat(_ORIGIN, _DAY, True),
        _SAS_MOMENTS: TimeFormat(_ORIGIN, 1),
    },
}


def clock_of(program: str, display_format: str | None) -> TimeFormat | None:
    """Give the `TimeFormat` of a display format such as ``MONYY7.``, or None for plain numbers."""
    name = (display_format or "").rstrip("0123456789.")
    name = name if program == "Stata" else name.upper()
    return next((c for names, c in _CLOCKS[program].items() if re.fullmatch(names, name)), None)


def to_times(stored: pd.Series, clock: TimeFormat) -> pd.Series:
    """Convert stored numbers to dates or durations. Those out of range become missing."""
    origin = np.datetime64(clock.origin or 0, "s").astype(float)
    with np.errstate(over="ignore"):
        seconds = stored.to_numpy(dtype=float, na_value=np.nan) * clock.unit + origin
    seconds[(seconds < _EARLIEST) | (seconds > _LATEST)] = np.nan
    if clock.whole_days:
        seconds = np.floor(seconds / _DAY) * _DAY
    kind = "datetime64[us]" if clock.origin else "timedelta64[us]"
    return pd.Series(np.round(seconds * 1e6).astype(kind), index=stored.index)
