"""Designs in which the groups are alike only once the controls are held fixed."""

import numpy as np
from scipy import special

from benchmarks.study.data import Field, Rng, lognormal, normal, student

ROWS = 4000
_ROW = np.arange(ROWS)


def two_strata(rng: Rng, d: int) -> Field:
    stratum = _ROW % 2
    treated = rng.random(ROWS) < np.where(stratum, 0.75, 0.25)
    return np.exp(stratum[:, None] + normal(rng, ROWS, d)), {"g": treated * 1, "s": stratum}


def confounder(rng: Rng, d: int) -> Field:
    return _confounded_by(rng.normal(size=ROWS), rng, d)


def gross_errors(rng: Rng, d: int) -> Field:
    """Half a percent of the covariate, and of each outcome, is a thousand times too large."""
    outcomes, columns = confounder(rng, d)
    for values in (columns["x"], *outcomes.T):
        values[rng.choice(ROWS, ROWS // 200, replace=False)] *= 1000
    return outcomes, columns


def sparse_confounder(rng: Rng, d: int) -> Field:
    return _confounded_by((rng.random(ROWS) < 0.03) * rng.lognormal(1, 0.5, ROWS), rng, d)


def _confounded_by(x: np.ndarray, rng: Rng, d: int) -> Field:
    treated = rng.random(ROWS) < special.expit(x)
    return 2 * x[:, None] + student(rng, ROWS, d), {"g": treated * 1, "x": x}


def panel(rng: Rng, d: int) -> Field:
    """Four periods. Half of the units start higher, and are treated in the last two."""
    unit, period = np.divmod(_ROW, 4)
    chosen = unit % 2
    level = rng.normal(size=(ROWS // 4, d))[unit] + (2 * chosen + period)[:, None]
    return level + student(rng, ROWS, d), {"g": chosen * (period >= 2), "s": unit, "t": period}


def dose(rng: Rng, d: int) -> Field:
    outcomes, columns = confounder(rng, d)
    return outcomes, {**columns, "dose": columns["x"] + rng.normal(size=ROWS)}


def skewed_baseline(rng: Rng, d: int) -> Field:
    x = rng.lognormal(size=ROWS)
    return x[:, None] + lognormal(rng, ROWS, d), {"g": _ROW % 2, "x": x}


def pairs(rng: Rng, d: int) -> Field:
    outcomes = 2 * rng.normal(size=(ROWS // 2, d))[_ROW // 2] + lognormal(rng, ROWS, d)
    return outcomes, {"g": _ROW % 2, "s": _ROW // 2}


def scaled_pairs(rng: Rng, d: int) -> Field:
    """A pair's level multiplies its outcomes, as a stratum's does above."""
    logs = 0.5 * rng.normal(size=(ROWS // 2, d))[_ROW // 2] + normal(rng, ROWS, d)
    return np.exp(logs), {"g": _ROW % 2, "s": _ROW // 2}


def scaling_confounder(rng: Rng, d: int) -> Field:
    """The mean is linear in x. With skewed errors that grow with x, the winsorized one is not."""
    x = rng.lognormal(size=ROWS)
    treated = rng.random(ROWS) < x / (1 + x)
    return x[:, None] * lognormal(rng, ROWS, d), {"g": treated * 1, "x": x}


def experiment(rng: Rng, d: int, rows: int, treated: float) -> Field:
    x = rng.normal(size=rows)
    return 0.3 * x[:, None] + lognormal(rng, rows, d), {
        "g": 1 * (rng.random(rows) < treated),
        "x": x,
    }
