"""A negative power of a block-diagonal matrix, applied to a vector."""

from collections.abc import Callable

import numpy as np

from robmeans.core import Partition, ratio

_MOST_STEPS = 40
_TOLERANCE = 1e-8
_SINGULAR = 1e-10  # smaller eigenvalues are left out, as in a pseudo-inverse


def power_times(
    matrix_times: Callable[[np.ndarray], np.ndarray],
    power: float,
    vector: np.ndarray,
    blocks: Partition,
) -> np.ndarray:
    """B^power·vector by Lanczos' method, in every block at once. Rows run along the last axis.

    Each block of B is the identity but for a few directions, so a few products are enough, and no
    block is ever formed.
    """
    length = np.sqrt(blocks.sum(vector * vector))
    basis = [vector * blocks.spread(ratio(1.0, length))]
    diagonal, beside, remainder = [], list[np.ndarray](), np.ones_like(length)
    while True:
        image = matrix_times(basis[-1])
        diagonal.append(blocks.sum(image * basis[-1]))
        image -= blocks.spread(diagonal[-1]) * basis[-1]
        if beside:
            image -= blocks.spread(beside[-1]) * basis[-2]
        size = np.sqrt(blocks.sum(image * image))
        remainder *= size
        remainder[(remainder < _TOLERANCE) | (size < _TOLERANCE)] = 0.0
        if not remainder.any() or len(basis) == _MOST_STEPS:
            break
        beside.append(size * (remainder > 0))
        basis.append(image * blocks.spread(ratio(1.0, beside[-1])))
    steps = np.arange(len(basis))
    tridiagonal = np.zeros((*length.shape, len(basis), len(basis)))
    tridiagonal[..., steps, steps] = np.stack(diagonal, axis=-1)
    if beside:
        tridiagonal[..., steps[1:], steps[:-1]] = np.stack(beside, axis=-1)
    values, axes = np.linalg.eigh(np.nan_to_num(tridiagonal))
    roots = ratio(axes[..., 0, :], np.where(values > _SINGULAR, values, 0.0) ** -power)
    mix = (axes @ roots[..., None])[..., 0] * length[..., None]
    return sum((blocks.spread(mix[..., step]) * basis[step] for step in steps), np.zeros(1))
