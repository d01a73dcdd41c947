"""Working through many outcomes a few at a time, so that temporaries stay in the cache."""

import itertools

import numpy as np

_BLOCK_VALUES = 2**17


def outcome_blocks(n_outcomes: int, values_each: int, budget: int = _BLOCK_VALUES) -> list[slice]:
    width = max(1, budget // max(values_each, 1))
    return [slice(start, min(start + width, n_outcomes)) for start in range(0, n_outcomes, width)]


def accumulate(operation: np.ufunc, rows: np.ndarray) -> None:
    """`operation.accumulate` down the first axis, in place. NumPy's is slow on long rows."""
    if rows[0].size < 200:
        operation.accumulate(rows, axis=0, dtype=rows.dtype, out=rows)
        return
    for before, row in itertools.pairwise(rows):
        operation(before, row, out=row)
