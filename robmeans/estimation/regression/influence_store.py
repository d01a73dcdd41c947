"""The regressions' influence values, gathered block by block."""

import math

import numpy as np

from robmeans.core import Partition, require_memory, to_unit_length
from robmeans.design import Design
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.least_squares import window_centres


class InfluenceStore:
    """Subgroups have rows of their own, but may share clusters or periods."""

    def __init__(self, design: Design) -> None:
        self._design, (n_outcomes, n_contrasts, n_subgroups) = design, design.shape
        self._rows = [np.zeros(0, dtype=np.intp)] * n_subgroups
        self._shared_units = units = _shared_units(design)
        if units is None:
            shapes = [
                (n_outcomes, n_contrasts, 1, n) for n in np.bincount(design.subgroup).tolist()
            ]
        else:
            shapes = [(*design.shape, len(units))]
        size = sum(math.prod(shape) for shape in shapes)
        require_memory(4 * size, f"Correlating {np.prod(design.shape):,} hypotheses")
        self._values = [np.zeros(shape, dtype=np.float32) for shape in shapes]

    def put(self, block: Block, clusters: Partition | None, influence: np.ndarray) -> None:
        self._rows[block.subgroup] = block.rows
        if self._shared_units is not None:
            own = self._values[0][block.outcomes, :, block.subgroup]
            own[..., clusters.labels if clusters else slice(None)] = to_unit_length(influence)
        else:
            self._values[block.subgroup][block.outcomes, :, 0] = to_unit_length(influence)

    def influence(self) -> Influence:
        design = self._design
        if (units := self._shared_units) is not None:
            vector = np.arange(math.prod(design.shape)).reshape(design.shape)
            return Influence(
                [Piece(self._values[0].reshape(-1, len(units)), vector, np.ones(1), units)]
            )
        vector = np.arange(math.prod(design.shape[:2])).reshape(*design.shape[:2], 1)
        own = np.eye(design.n_subgroups)
        return Influence(
            [
                Piece(values.reshape(-1, len(rows)), vector, own[at], design.unit[rows])
                for at, (values, rows) in enumerate(zip(self._values, self._rows, strict=True))
            ]
        )


def _shared_units(design: Design) -> np.ndarray | None:
    if design.period is not None:
        return window_centres(design.period, design.lags)
    if design.cluster is None:
        return None
    units = np.empty(design.cluster.max() + 1, dtype=np.intp)
    units[design.cluster] = design.unit
    return units
