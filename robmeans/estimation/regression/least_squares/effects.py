"""Several large fixed effects at once, by conjugate gradients.

The largest is swept out exactly, and the iteration runs on the others (Gaure 2013; Correia 2017).
Rows run along the last axis, and weights broadcast against values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robmeans.core import Partition, RobmeansError, ratio

# The iteration stops when the gradient has fallen to this share of its first length. A smaller
# share gives more exact residuals, and takes more rounds.
_TOLERANCE = 1e-11
# Effects that need more rounds than this are refused, so that a fit cannot run without end.
_MOST_ITERATIONS = 10_000


@dataclass(frozen=True, eq=False)
class Effects:
    """Two or more fixed effects, none of which has columns in the model matrix.

    `strata` is the effect that is swept out exactly, and `further` holds those that are iterated.
    """

    strata: Partition
    further: Sequence[Partition]

    def fitted(
        self, values: np.ndarray, weights: np.ndarray, tolerance: float = _TOLERANCE
    ) -> np.ndarray:
        """Compute the fitted values of the weighted regression of `values` on all the effects.

        The result has the shape of `values`, which is anything × rows. The method is conjugate
        gradients with Jacobi's preconditioner, until the gradient is `tolerance` of its first
        length.
        """
        per_weight = ratio(1.0, self.strata.sum(weights))

        def within(x: np.ndarray) -> np.ndarray:
            """Subtract each stratum's weighted mean from its rows."""
            return x - self.strata.spread(self.strata.sum(x * weights) * per_weight)

        def totals(x: np.ndarray) -> np.ndarray:
            """Sum the rows by level of each further effect, and join those sums end to end."""
            return np.concatenate([effect.sum(x) for effect in self.further], axis=-1)

        ends = np.cumsum([len(effect.labels) for effect in self.further])[:-1]
        jacobi, residuals = ratio(1.0, totals(weights)), within(values)
        noise = 1e-28 * _dot(values * weights, values)
        direction, size, enough = np.zeros(1), np.zeros(1), None
        for _ in range(_MOST_ITERATIONS):
            gradient = totals(residuals * weights)
            size, before = _dot(gradient * jacobi, gradient), size
            enough = np.maximum(tolerance**2 * size, noise) if enough is None else enough
            if not (size > enough).any():
                return values - residuals
            direction = (gradient * jacobi + ratio(size, before) * direction) * (size > enough)
            levels = zip(self.further, np.split(direction, ends, axis=-1), strict=True)
            change = within(sum((effect.spread(own) for effect, own in levels), 0 * values))
            residuals -= ratio(size, _dot(change * weights, change)) * change
        raise RobmeansError(
            "The fixed effects are too weakly connected to be told apart. Drop or coarsen one."
        )

    def ranks(self, weights: np.ndarray) -> np.ndarray:
        """Count the parameters that each further effect adds: batch × further effects.

        `weights` is batch × rows. As in reghdfe, an effect loses one parameter for each connected
        set of levels that it forms with an earlier effect. The count is exact for the first further
        effect, and never too small for the others.
        """
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        def count_components(a: np.ndarray, b: np.ndarray) -> int:
            """Count the connected components of the graph in which row i joins a[i] to b[i]."""
            b = b + a.max() + 1
            graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(b.max() + 1,) * 2)
            return len(np.unique(connected_components(graph.tocsr(), directed=False)[1][a]))

        ranks = np.zeros((len(weights), len(self.further)), dtype=np.intp)
        for own, used in zip(ranks, weights > 0, strict=True):
            codes = [each.codes[used].astype(np.int32) for each in (self.strata, *self.further)]
            for at, levels in enumerate(codes[1:] if used.any() else ()):
                lost = max(count_components(levels, earlier) for earlier in codes[: at + 1])
                own[at] = len(np.unique(levels)) - lost
        return ranks


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compute inner products along the last axis, and keep that axis with length 1."""
    return np.einsum("...i,...i->...", a, b)[..., None]
