"""The covariance of a result's estimates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Progress, RobmeansError, require_memory
from robmeans.estimation import SMALL_FAMILY, estimate
from robmeans.inference import request_for
from robmeans.report import Findings, hypothesis_names
from robmeans.results.call import OTHER_DATA, Call


def covariance_of(
    findings: Findings, call: Call, kept: np.ndarray | None, data: Any
) -> pd.DataFrame:
    """`kept` is the correlation, if the family was small enough for the result to keep it."""
    size = len(findings.rows)
    what = f"The covariance of {size:,} estimates"
    if kept is None:
        require_memory(24 * size**2, what, "Use fewer outcomes")
        if data is None:
            raise RobmeansError(
                f"{what} takes {8 * size**2 / 1e6:,.0f} MB, and a result keeps it only for up to "
                f"{SMALL_FAMILY:,}. To compute it, pass the data again: cov(data)."
            )
        kept = _correlation(findings, call, data)
    correlation, errors = kept.astype(float), findings.rows["std_error"].to_numpy()
    np.fill_diagonal(correlation, 1.0)
    correlation *= np.outer(errors, errors)
    names = hypothesis_names(findings)
    return pd.DataFrame(correlation, names, names)


def _correlation(findings: Findings, call: Call, data: Any) -> np.ndarray:
    options, hypotheses = call.options, call.hypotheses(data)
    request = replace(request_for(options), influence=True, common_cuts=False)
    found, rows = estimate(hypotheses, request, Progress(False)), findings.rows
    same = len(hypotheses) == len(rows) and np.allclose(
        found.std_error[rows["tested"]], rows["std_error"][rows["tested"]], rtol=1e-6, atol=0
    )
    if not same or found.influence is None:
        raise RobmeansError(OTHER_DATA)
    return found.influence.correlation(np.arange(len(rows)))
