"""Array arithmetic that every stage uses: safe ratios, sums by group, and work in blocks."""

import itertools
from typing import NamedTuple

import numpy as np

# A column is collinear if less than this share of its sum of squares is its own. Rounding in a Gram
# matrix reaches about a thousandth of it.
COLLINEAR = 1e-11
_BLOCK_VALUES = 2**17  # In float64 this is 1 MB, so a block's temporaries stay in the cache.


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and zero where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)


def fieller_limit(
    estimate: np.ndarray,
    t: np.ndarray,
    error: np.ndarray,
    noise: np.ndarray,
    correlation: np.ndarray,
) -> np.ndarray:
    """Find the limit of a ratio's interval that lies t standard errors below it (Fieller 1954).

    With the denominator taken as known, the `estimate` e has the standard `error` s. The
    denominator has the relative error m, which is `noise`, and the `correlation` r with e. The
    limit is the ρ at which e − ρ = t·√(s² − 2ρ·r·s·m + ρ²m²), or infinite if there is none.
    """
    with np.errstate(all="ignore"):
        shared = correlation * error
        at_estimate = np.square(estimate * noise - shared) + (error**2 - shared**2)
        spread = np.sqrt(at_estimate - np.square(t * noise) * (error**2 - shared**2))
        root = (estimate - t * t * shared * noise - t * spread) / (1 - np.square(t * noise))
        return np.where((estimate - root) * t >= 0, root, -np.inf * np.sign(t))


def sum_of_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", rows, rows)


def count_true(marks: np.ndarray) -> np.ndarray:
    """Count the true entries in each row of a matrix."""
    # NumPy counts a whole array ten times as fast as it counts along an axis.
    if marks.shape[1] > 2000:
        return np.array([np.count_nonzero(row) for row in marks])
    return marks.sum(axis=1)


def has_three_values(values: np.ndarray) -> bool:
    """Tell whether a vector has a value between its least and its greatest."""
    return values.dtype != bool and bool(((values > values.min()) & (values < values.max())).any())


def length_of(parts: np.ndarray) -> np.ndarray:
    """The root of the sum of squares down the first axis."""
    largest = parts.max(axis=0)
    return largest * np.sqrt(np.square(ratio(parts, largest)).sum(axis=0))


def to_unit_length(rows: np.ndarray) -> np.ndarray:
    """Scale each vector along the last axis to length 1, in float32. Zeros stay zeros."""
    length = np.sqrt(sum_of_squares(rows))
    out = np.empty(rows.shape, dtype=np.float32)
    return np.multiply(rows, ratio(1.0, length)[..., None], out=out, casting="same_kind")


class Basis(NamedTuple):
    """The result of `independent_columns`."""

    transform: np.ndarray  # batch × columns × columns; times the columns, it gives orthonormal ones
    dropped: np.ndarray  # batch × columns; these become zeros


def independent_columns(columns: np.ndarray) -> Basis:
    """Orthonormalize batch × columns × rows in order, dropping each column that earlier ones span.

    A column is dropped if its own sum of squares, net of the earlier ones, is at most `COLLINEAR`;
    so scale the columns to about length 1 first. This is Cholesky's factorization of the Gram
    matrix, with those columns skipped.
    """
    gram = columns @ columns.swapaxes(1, 2)
    root = np.zeros_like(gram)
    dropped = np.zeros(gram.shape[:2], dtype=bool)
    for j in range(gram.shape[1]):
        column = gram[:, j:, j] - (root[:, j:, :j] @ root[:, j, :j, None])[..., 0]
        dropped[:, j] = ~(column[:, 0] > COLLINEAR)
        pivot = np.sqrt(np.where(dropped[:, j], 0.0, column[:, 0]))
        root[:, j:, j] = ratio(column, pivot[:, None])
    inverse = np.linalg.inv(root + np.eye(gram.shape[1]) * dropped[:, None])
    return Basis(inverse * ~dropped[..., None], dropped)


def blocks_of(count: int, values_each: int, budget: int = _BLOCK_VALUES) -> list[slice]:
    """Divide so many outcomes or draws into runs that hold about `budget` values each."""
    width = max(1, budget // max(values_each, 1))
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def accumulate(operation: np.ufunc, rows: np.ndarray) -> None:
    """`operation.accumulate` down the first axis, in place. NumPy's is slow on long rows."""
    if rows[0].size < 200:
        operation.accumulate(rows, axis=0, dtype=rows.dtype, out=rows)
        return
    for before, row in itertools.pairwise(rows):
        operation(before, row, out=row)


def stable_order(labels: np.ndarray) -> np.ndarray:
    """Give the places that sort `labels`, with ties left in their order."""
    # NumPy sorts 16-bit integers by radix, ten times as fast as wider ones.
    if (
        labels.dtype == np.intp
        and labels.min(initial=0) >= -1
        and labels.max(initial=0) < 2**16 - 1
    ):
        labels = (labels + 1).astype(np.uint16)
    return np.argsort(labels, kind="stable")


class Partition:
    """Rows in groups. Rows run along the last axis of whatever is summed."""

    def __init__(self, labels: np.ndarray) -> None:
        in_order = bool((labels[1:] >= labels[:-1]).all())
        self._order = None if in_order else stable_order(labels)
        ordered = labels if in_order else labels[self._order]
        is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
        self._starts = np.flatnonzero(is_first)
        self._sizes = np.diff(self._starts, append=len(labels))
        self._common_size = int(self._sizes[0]) * (self._sizes.min() == self._sizes.max())
        self.labels = ordered[self._starts]
        self.codes = np.empty(len(labels), dtype=np.intp)
        self.codes[slice(None) if in_order else self._order] = np.cumsum(is_first) - 1

    def sum(self, values: np.ndarray) -> np.ndarray:
        if len(self.labels) == 1:
            return values.sum(axis=-1, keepdims=True)
        ordered = values if self._order is None else values.take(self._order, axis=-1)
        if self._common_size and values.dtype == float:  # several times as fast in small groups
            totals = ordered.reshape(-1, self._common_size) @ np.ones(self._common_size)
            return totals.reshape(*values.shape[:-1], len(self.labels))
        return np.add.reduceat(ordered, self._starts, axis=-1)

    def spread(self, by_group: np.ndarray) -> np.ndarray:
        """Each row's group's value, or an array that broadcasts to that."""
        if len(self.labels) == 1:
            return by_group
        if self._order is None:
            return by_group.repeat(self._common_size or self._sizes, axis=-1)
        return by_group.take(self.codes, axis=-1)
