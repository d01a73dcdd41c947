"""The estimates' influence values, kept without their zeros and repeats."""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.blocks import outcome_blocks


@dataclass(frozen=True, eq=False)
class Piece:
    """Independent units, such as the rows of one arm, and what each hypothesis takes from them."""

    values: np.ndarray  # vectors × units, float32, each vector of length 1 or 0
    vector: np.ndarray  # by hypothesis: which of them it uses
    weight: np.ndarray  # by hypothesis: zero if it does not use these units


@dataclass(frozen=True, eq=False)
class Influence:
    """A hypotheses × units matrix whose Gram matrix is the correlation of the statistics."""

    pieces: list[Piece]

    @property
    def n_units(self) -> int:
        return sum(piece.values.shape[1] for piece in self.pieces)

    def rows(self, hypotheses: np.ndarray) -> np.ndarray:
        matrix = np.empty((len(hypotheses), self.n_units), dtype=np.float32)
        start = 0
        for piece in self.pieces:
            end = start + piece.values.shape[1]
            weight = piece.weight[hypotheses, None].astype(np.float32)
            np.multiply(piece.values[piece.vector[hypotheses]], weight, out=matrix[:, start:end])
            start = end
        return matrix

    def correlation(self, hypotheses: np.ndarray) -> np.ndarray:
        """The Gram matrix, summed in float64 so that it stays positive semi-definite."""
        total = np.zeros((len(hypotheses), len(hypotheses)))
        for piece in self.pieces:
            users = np.flatnonzero(piece.weight[hypotheses])
            vectors, weight = piece.vector[hypotheses[users]], piece.weight[hypotheses[users], None]
            where = np.ix_(users, users) if len(users) < len(hypotheses) else slice(None)
            budget = max(2**18, 1024 * len(users))
            for units in outcome_blocks(piece.values.shape[1], len(users), budget):
                part = piece.values[vectors, units] * weight
                total[where] += part @ part.T
        return total
