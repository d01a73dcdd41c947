"""Least squares on many dummies, without writing out a column for any of them.

The regressors get coordinates on a few orthonormal axes. Those have the same cross-products as
the rows have, so a regression can be worked out on them, and only its results go back to the rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robmeans.core import COLLINEAR, Partition, ratio
from robmeans.estimation.factored import Factored, cross_table

# The dummies' cross-products come from a subtraction. If an eigenvalue is below this, and is not
# zero, it has lost too many digits, and the columns are written out after all.
_LEAST_EIGENVALUE = 1e-5
# A column that is left with less than this share of its length is projected a second time.
_MUCH_CANCELLED = 1e-2
_NOTHING_LEFT = 1e-12  # Less than this share of a column's length is rounding error.


class Coordinates(NamedTuple):
    """Some sets of regressors net of the strata, as combinations of orthonormal axes."""

    axes: Factored  # batch × axes × rows; they are orthonormal under the weights
    of_columns: list[np.ndarray]  # for each set: batch × columns × axes


def coordinates_of(
    sets: Sequence[Factored], strata: Partition, weights: np.ndarray
) -> Coordinates | None:
    """Find the coordinates of some `sets` of columns, or None if they would not be accurate.

    The sets share their dense part, and each has one table, with a batch of one entry,
    by the same groups of rows.
    """
    (patterns,), dense = sets[0].tables, sets[0].dense
    table = np.concatenate([each.tables[patterns] for each in sets], axis=1)
    counts = cross_table(patterns, strata, weights)
    by_pattern, by_stratum = counts.sum(axis=2)[:, None], counts.sum(axis=1)[:, None]
    size = np.sqrt((table * table * by_pattern).sum(axis=2, keepdims=True))
    table = ratio(table, size)
    totals = table @ counts
    means = totals * ratio(1.0, by_stratum)
    gram = (table * by_pattern) @ table.swapaxes(1, 2) - totals @ means.swapaxes(1, 2)
    eigenvalues, vectors = np.linalg.eigh(gram)
    if ((eigenvalues > COLLINEAR) & (eigenvalues < _LEAST_EIGENVALUE)).any():
        return None
    roots = np.sqrt(eigenvalues * (eigenvalues > COLLINEAR))[:, None]
    # An axis for each dense column follows those of the dummies.
    n_dummies, n_dense = table.shape[1], dense.shape[1]
    padding = (0, 0), (0, 0), (0, n_dense)
    whitening = np.pad(vectors * ratio(1.0, roots), padding).swapaxes(1, 2)
    axes = Factored(
        np.zeros((len(weights), n_dense, weights.shape[1])),
        np.eye(n_dummies + n_dense)[None, :, n_dummies:],
        {patterns: whitening @ table, strata: -whitening @ means},
    )
    of_dense = _add_dense_axes(axes, dense, strata, weights)
    ends = np.cumsum([each.n_columns for each in sets])[:-1]
    of_tables = np.split(np.pad(size * vectors * roots, padding), ends, axis=1)
    return Coordinates(
        axes, [x + own.mix @ of_dense for x, own in zip(of_tables, sets, strict=True)]
    )


def _add_dense_axes(
    axes: Factored, dense: np.ndarray, strata: Partition, weights: np.ndarray
) -> np.ndarray:
    """Fill in the dense part of the `axes` by Gram and Schmidt's method, from `dense` columns.

    Return those columns' coordinates, batch × columns × axes.
    """
    found = np.zeros((len(weights), dense.shape[1], axes.n_columns))
    weights = weights[:, None]
    per_weight = ratio(1.0, strata.sum(weights))
    for at in range(dense.shape[1]):
        rest = dense[:, at, None]
        size = np.sqrt(np.einsum("bin,bin->b", weighted := rest * weights, rest))
        for _ in range(2):
            found[:, at, None] += (on_axes := axes.moments(weighted))
            fitted = axes.combined(on_axes).plus(strata, strata.sum(weighted) * per_weight)
            rest = rest - fitted.written_out()
            length = np.sqrt(np.einsum("bin,bin->b", weighted := rest * weights, rest))
            if (length >= _MUCH_CANCELLED * size).all():
                break
        found[:, at, at - dense.shape[1]] = length = length * (length > _NOTHING_LEFT * size)
        np.multiply(rest[:, 0], ratio(1.0, length)[:, None], out=axes.dense[:, at])
    return found
