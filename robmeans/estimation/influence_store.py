"""The regressions' influence values, gathered block by block."""

import math

import numpy as np

from robmeans._memory import require_memory
from robmeans.design.layout import Design
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.partition import Partition
from robmeans.estimation.pseudo import to_unit_length


class InfluenceStore:
    """Subgroups have rows of their own, but may share clusters."""

    def __init__(self, design: Design) -> None:
        self._shape = n_outcomes, n_contrasts, _ = design.shape
        if design.cluster is None:
            shapes = [
                (n_outcomes, n_contrasts, 1, n) for n in np.bincount(design.subgroup).tolist()
            ]
        else:
            shapes = [(*design.shape, int(design.cluster.max()) + 1)]
        size = sum(math.prod(shape) for shape in shapes)
        require_memory(4 * size, f"Correlating {np.prod(design.shape):,} hypotheses")
        self._values = [np.zeros(shape, dtype=np.float32) for shape in shapes]

    def put(
        self, subgroup: int, clusters: Partition | None, block: slice, influence: np.ndarray
    ) -> None:
        if clusters:
            own = self._values[0][block, :, subgroup]
            own[..., clusters.labels] = to_unit_length(influence)
        else:
            self._values[subgroup][block, :, 0] = to_unit_length(influence)

    def influence(self) -> Influence:
        hypothesis = np.arange(np.prod(self._shape))
        n_pieces = len(self._values)
        vector, piece = np.divmod(hypothesis, n_pieces)
        return Influence(
            [
                Piece(values.reshape(-1, values.shape[-1]), vector, (piece == i).astype(float))
                for i, values in enumerate(self._values)
            ]
        )
