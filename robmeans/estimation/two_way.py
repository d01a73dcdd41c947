"""The two-way covariance V₁ + V₂ − V₁₂ of Cameron, Gelbach and Miller (2011).

V₁ and V₂ are clustered by one column each, and V₁₂ by the combinations of the two.
"""

from dataclasses import replace

import numpy as np

from robmeans.core import Keyword, Message, ratio, require_memory, sum_of_squares, to_unit_length
from robmeans.estimation.influence import Influence, Piece

_CANCELLED = 1e-10  # Under this share of a one-way variance, the difference is rounding error.


def two_way_variance(
    first: np.ndarray, second: np.ndarray, both: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give V₁ + V₂ − V₁₂ from arrays of variances, and a mask of where that is not positive.

    There the larger of V₁ and V₂ takes its place.
    """
    variance, one_way = first + second - both, np.maximum(first, second)
    is_negative = variance < _CANCELLED * one_way
    return np.where(is_negative, one_way, variance), is_negative


def two_way_root(first: np.ndarray, second: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Give a root of V₁ + V₂ − V₁₂, with its negative eigenvalues set to zero. All are … × d × d.

    Each estimate is first scaled by its largest standard error, so that its unit of measure does
    not matter. In the end the rows' squared lengths are the variances of `two_way_variance`.
    """
    parts = [np.diagonal(each, axis1=-2, axis2=-1) for each in (first, second, both)]
    variance, _ = two_way_variance(*parts)
    scale = np.sqrt(np.max([variance, *parts[:2]], axis=0))
    covariance, at = first + second - both, np.arange(variance.shape[-1])
    covariance[..., at, at] = variance
    scaled = ratio(covariance, scale[..., None] * scale[..., None, :])
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
    # The symmetric root does not depend on the eigenvectors' signs, so a seed's draws do not.
    root = (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return root * np.sqrt(ratio(variance, sum_of_squares(root)))[..., None]


def require_room_for_two_way(size: int) -> None:
    """Refuse a family of this `size` if its two-way correlation matrix cannot be held in memory."""
    cure = Message("Use ", Keyword("method", "sidak"))
    require_memory(80 * size**2, f"The two-way correlation of {size:,} hypotheses", cure)


def two_way_influence(influence: Influence, varies: np.ndarray) -> Influence:
    """Give a hypotheses × hypotheses root of the family's two-way correlation, as an `Influence`.

    `influence` has one piece, with units coded as in `Design.two_way`. Hypotheses that `varies`
    does not mark are left out, so that they do not bend the correlations of the rest.
    """
    (piece,), size, every = influence.pieces, len(varies), np.arange(len(varies))
    parts = (
        replace(piece, values=piece.values[:, piece.units % 3 == at], weight=piece.weight * varies)
        for at in range(3)
    )
    root = two_way_root(*(Influence([each]).correlation(every) for each in parts))
    return Influence([Piece(to_unit_length(root), every, np.ones(size), every)])
