"""An adversary who sees the data and replaces a share of the rows, to fake an effect.

Each outcome has its own rows replaced, which is more than the contamination bound allows.
"""

from typing import Any

import numpy as np

Columns = dict[str, Any]


def pull_apart(outcomes: np.ndarray, columns: Columns, share: float) -> None:
    """The lowest treated rows go to the top, and the highest controls to the bottom."""
    low, high = outcomes.min(axis=0), outcomes.max(axis=0)
    for sign, value in ((1, high), (-1, low)):
        rows = np.flatnonzero((columns["g"] > 0) == (sign > 0))
        _replace_lowest(outcomes, rows, sign * outcomes[rows], int(share * len(rows)), value)


def sink_controls(outcomes: np.ndarray, columns: Columns, share: float) -> None:
    """All of a regression's share goes on the highest controls, which also draws the cuts in."""
    rows, count = np.flatnonzero(columns["g"] == 0), int(share * len(outcomes))
    _replace_lowest(outcomes, rows, -outcomes[rows], count, np.quantile(outcomes, 0.05, axis=0))


def most_influential(outcomes: np.ndarray, columns: Columns, share: float) -> None:
    """The rows that can move the coefficient most get gross values."""
    controls = [np.ones(len(outcomes)), *(columns[name] for name in "xs" if name in columns)]
    weights, tested = columns.get("w", controls[0]), columns.get("dose", columns["g"])
    matrix = np.column_stack([tested, *controls]) * np.sqrt(weights)[:, None]
    solver = np.linalg.pinv(matrix) * np.sqrt(weights)
    residuals = outcomes - np.column_stack([tested, *controls]) @ (solver @ outcomes)
    low, high = np.quantile(residuals, [2 * share, 1 - 2 * share], axis=0)
    loading, clipped = solver[0][:, None], residuals.clip(low, high)
    gain = np.maximum(loading * (high - clipped), loading * (low - clipped))
    rows = np.argsort(-gain, axis=0)[: int(share * len(outcomes))]
    np.put_along_axis(outcomes, rows, 10_000 * np.sign(solver[0][rows]), axis=0)


def hide_confounder(outcomes: np.ndarray, columns: Columns, share: float) -> None:
    """The treated rows with the highest covariate get the lowest, and gross outcomes."""
    rows = np.argsort(-columns["x"] * columns["g"])[: int(share * len(outcomes))]
    columns["x"][rows], outcomes[rows] = 2 * columns["x"].min(), 10_000


def _replace_lowest(
    outcomes: np.ndarray, rows: np.ndarray, ranked: np.ndarray, count: int, value: np.ndarray
) -> None:
    np.put_along_axis(outcomes, rows[np.argsort(ranked, axis=0)[:count]], value, axis=0)
