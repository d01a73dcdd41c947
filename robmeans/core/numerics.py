"""Arithmetic that stays finite at any scale."""

import numpy as np


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and zero where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)


def sum_of_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", rows, rows)


def count_true(marks: np.ndarray) -> np.ndarray:
    """Count the true entries in each row of a matrix."""
    # NumPy counts a whole array ten times as fast as it counts along an axis.
    if marks.shape[1] > 2000:
        return np.array([np.count_nonzero(row) for row in marks])
    return marks.sum(axis=1)


def length_of(parts: np.ndarray) -> np.ndarray:
    """The root of the sum of squares down the first axis."""
    largest = parts.max(axis=0)
    return largest * np.sqrt(np.square(ratio(parts, largest)).sum(axis=0))


def to_unit_length(rows: np.ndarray) -> np.ndarray:
    """In float32."""
    length = np.sqrt(sum_of_squares(rows))
    out = np.empty(rows.shape, dtype=np.float32)
    return np.multiply(rows, ratio(1.0, length)[..., None], out=out, casting="same_kind")
