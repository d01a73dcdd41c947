"""Effects in per cent of the control mean, or in the control group's standard deviations.

The estimator supplies the columns ``base`` (the control mean, weighted as the estimate weights its
rows), ``base_error``, ``base_correlation`` (with the estimate), ``base_sd`` and ``raw_base``.
docs/methods.md, "Effects in per cent", has the formulas.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError, fieller_limit, require_choice
from robmeans.report.findings import Findings

UNIT_NAMES = {"percent": "per cent of the control mean", "sd": "control-group standard deviations"}
UNITS = tuple(UNIT_NAMES)
_LIMITS = ["conf_low", "conf_high", "pointwise_low", "pointwise_high"]
# A control mean within this many standard errors of zero is too uncertain to divide by.
_CLEAR_OF_ZERO = 2


def in_units(findings: Findings, units: str | None) -> Findings:
    """Express estimates, standard errors and intervals in `units`, leaving decisions unchanged."""
    if units is None:
        return findings
    require_choice("units", units, UNITS)
    rows = findings.rows
    if rows["base"].isna().all():
        raise RobmeansError(
            Keyword("units", units),
            " needs a control group, and these estimates compare none. It serves groups, the "
            "coefficient of a 0/1 or categorical treatment, and a 0/1 instrument.",
        )
    unit = unit_of(rows, units)
    scaled = rows[["estimate", "std_error", "raw_estimate", "raw_std_error", "null", *_LIMITS]]
    scaled = scaled.div(unit, axis=0)
    if units == "percent":
        scaled = _with_noisy_denominator(scaled, rows)
    rows = rows.assign(**scaled, own_std_error=rows["std_error"])
    return replace(findings, rows=rows, units=units)


def unit_of(rows: pd.DataFrame, units: str) -> pd.Series:
    """Give each hypothesis's divisor: 1% of the absolute control mean, or the control group's SD.

    It is NaN where the SD is zero or the mean cannot be told apart from zero.
    """
    if units == "sd":
        return rows["base_sd"].where(rows["base_sd"] > 0)
    size = rows["base"].abs()
    return size.where(size > _CLEAR_OF_ZERO * rows["base_error"]) / 100


def _with_noisy_denominator(percent: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Allow for the sampling error of the control mean in effects that are a percentage of it.

    Standard errors use the delta method, and intervals Fieller's (1954) method. A confidence limit
    that lay t standard errors from the estimate keeps t as its critical value, so the interval
    excludes zero if it did before.
    """
    e, s = percent["estimate"].to_numpy(), percent["std_error"].to_numpy()
    m = (rows["base_error"] / rows["base"].abs()).to_numpy()
    r = (rows["base_correlation"] * np.sign(rows["base"])).to_numpy()
    found = {"std_error": np.sqrt(np.maximum(s**2 - 2 * e * r * s * m + (e * m) ** 2, 0))}
    for name in _LIMITS:
        found[name] = fieller_limit(e, ((e - percent[name]) / s).to_numpy(), s, m, r)
    # The unwinsorized estimate is divided by the unwinsorized control mean. That mean's standard
    # error is not stored, so the ratio has none.
    raw_base = (rows["raw_base"] * np.sign(rows["base"])).where(lambda x: (x > 0) & ~np.isnan(e))
    return percent.assign(
        **found, raw_estimate=100 * rows["raw_estimate"] / raw_base, raw_std_error=np.nan
    )
