"""The estimates' influence values, kept without their zeros and repeats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from robmeans.core import (
    Hypotheses,
    blocks_of,
    ratio,
    require_memory,
    sum_of_squares,
    to_unit_length,
)

# A result keeps the correlation matrix of up to so many hypotheses, which takes 4 MB in float32.
SMALL_FAMILY = 1000


@dataclass(frozen=True, eq=False)
class Piece:
    """The columns of the influence matrix for some independent units, such as one arm's rows.

    Hypothesis h has the entries weight[h] × values[vector[h]], so hypotheses can share a vector.
    With `mix`, `values` has a row for each outcome and arm, in any unit. The vectors are then each
    outcome's contrasts of those rows, scaled to length 1.
    """

    values: np.ndarray  # vectors × units, float32, each vector of length 1 or 0
    vector: np.ndarray  # by hypothesis: the row of `values` that it uses
    weight: np.ndarray  # by hypothesis: zero if it does not use these units
    units: np.ndarray  # the units' codes, as in `Design.unit`
    mix: np.ndarray | None = None  # contrasts × arms

    def vectors(self, hypotheses: np.ndarray) -> np.ndarray:
        """Give the vectors of the hypotheses at these positions: hypotheses × units, in float32."""
        if self.mix is None:
            return self.values[self.vector[hypotheses]]
        return to_unit_length(self._combinations[self.vector[hypotheses]] @ self.values)

    def unmixed(self) -> "Piece":
        """Give a piece without `mix` that has the same Gram matrix, for `correlation` alone.

        Its columns are those of a root of the Gram matrix of `values`, if that has fewer.
        """
        if self.mix is None:
            return self
        root, (size, n_units) = self.values, self.values.shape
        if size < n_units:
            gram = np.zeros((size, size))
            for units in blocks_of(n_units, size, max(2**18, 1024 * size)):
                part = self.values[:, units].astype(float)
                gram += part @ part.T
            variance, axes = np.linalg.eigh(gram)
            root = axes * np.sqrt(np.maximum(variance, 0.0))
        vectors = self._combinations @ root
        vectors *= ratio(1.0, np.sqrt(sum_of_squares(vectors)))[:, None]
        return replace(self, values=vectors, mix=None)

    @cached_property
    def _combinations(self) -> sparse.csr_array:
        """Give the matrix that turns `values` into the vectors, but for their length."""
        assert self.mix is not None
        outcomes = sparse.identity(len(self.values) // self.mix.shape[1])
        return sparse.csr_array(sparse.kron(outcomes, sparse.coo_array(self.mix)), dtype=np.float32)

    def of(self, hypotheses: np.ndarray) -> "Piece":
        """Keep the hypotheses at these positions, in that order."""
        return replace(self, vector=self.vector[hypotheses], weight=self.weight[hypotheses])


@dataclass(frozen=True, eq=False)
class Influence:
    """A hypotheses × units matrix whose Gram matrix is the correlation of the statistics."""

    pieces: list[Piece]

    @property
    def n_units(self) -> int:
        """Count the columns of the influence matrix, which are independent rows or clusters."""
        return sum(piece.values.shape[1] for piece in self.pieces)

    def with_independent(self, chosen: np.ndarray) -> "Influence":
        """Give each hypothesis that is `chosen` a unit of its own, and no part in the others."""
        if not (size := int(chosen.sum())):
            return self
        require_memory(4 * size**2, f"Correlating {size:,} exact fits")
        values, vector = np.eye(size, dtype=np.float32), np.maximum(chosen.cumsum() - 1, 0)
        own = Piece(values, vector, 1.0 * chosen, units=-1 - np.arange(size))
        return Influence([*(replace(x, weight=x.weight * ~chosen) for x in self.pieces), own])

    def independent_blocks(
        self, hypotheses: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray, "Influence"]]:
        """Divide these hypotheses into blocks that share no piece, as subgroups of rows do.

        A block is its rising positions in `hypotheses`, the columns of the influence matrix that
        it uses, and the `Influence` of those rows and columns alone.
        """
        users = [np.flatnonzero(piece.weight[hypotheses]) for piece in self.pieces]
        label = np.arange(len(hypotheses))
        for own in filter(len, users):
            label[np.isin(label, label[own])] = label[own[0]]
        ends = np.cumsum([0, *(piece.values.shape[1] for piece in self.pieces)])
        of_piece, blocks = np.array([label[own[0]] if len(own) else -1 for own in users]), []
        for each in np.unique(label):
            places, used = np.flatnonzero(label == each), np.flatnonzero(of_piece == each)
            pieces = [self.pieces[at].of(hypotheses[places]) for at in used]
            columns = np.concatenate([places[:0], *(np.arange(*ends[at : at + 2]) for at in used)])
            blocks.append((places, columns, Influence(pieces)))
        return blocks

    def rows(self, hypotheses: np.ndarray) -> np.ndarray:
        """Build the influence matrix for the hypotheses at these positions: hypotheses × units."""
        matrix = np.empty((len(hypotheses), self.n_units), dtype=np.float32)
        start = 0
        for piece in self.pieces:
            end = start + piece.values.shape[1]
            weight = piece.weight[hypotheses, None].astype(np.float32)
            np.multiply(piece.vectors(hypotheses), weight, out=matrix[:, start:end])
            start = end
        return matrix

    def small_correlation(self) -> np.ndarray | None:
        """Compute the float32 correlation matrix of all hypotheses; None above `SMALL_FAMILY`."""
        size = len(self.pieces[0].weight)
        if size > SMALL_FAMILY:
            return None
        return self.correlation(np.arange(size), np.float32).astype(np.float32)

    def correlation(self, hypotheses: np.ndarray, precision: type = np.float64) -> np.ndarray:
        """Compute the correlation matrix M·Mᵀ, where M has these hypotheses' influence values.

        Products are taken in `precision`. In float64 the result stays positive semi-definite.
        """
        total = np.zeros((len(hypotheses), len(hypotheses)))
        for piece in map(Piece.unmixed, self.pieces):
            users = np.flatnonzero(piece.weight[hypotheses])
            vectors, weight = piece.vector[hypotheses[users]], piece.weight[hypotheses[users], None]
            where = np.ix_(users, users) if len(users) < len(hypotheses) else slice(None)
            # A block has at least 1,024 units, so that a large family still gets long products.
            budget = max(2**18, 1024 * len(users))
            for units in blocks_of(piece.values.shape[1], len(users), budget):
                part = piece.values[vectors, units] * weight.astype(precision)
                total[where] += part @ part.T
        return total


def listed_influence(hypotheses: Hypotheses, by_equation: Sequence[Influence]) -> Influence:
    """Join the equations' influence values into one matrix, with a row for each hypothesis.

    In `by_equation`, each piece's `vector` and `weight` broadcast to its equation's outcomes ×
    contrasts × subgroups. In the result they are flat, in the order of `hypotheses`.
    """
    pieces = []
    for number, influence in enumerate(by_equation):
        for piece in influence.pieces:
            vector, weight = (
                hypotheses.gather(own if at == number else 0 for at in range(len(by_equation)))
                for own in (piece.vector, piece.weight)
            )
            pieces.append(replace(piece, vector=vector, weight=weight))
    return Influence(pieces if len(by_equation) == 1 else [_on_shared_units(pieces)])


def _on_shared_units(pieces: list[Piece]) -> Piece:
    """Merge pieces into one dense piece of hypotheses × units, in which each unit appears once.

    Equations are then correlated through the rows or clusters that they have in common.
    """
    units = np.unique(np.concatenate([piece.units for piece in pieces]))
    size = len(pieces[0].weight)
    require_memory(4 * size * len(units), f"Correlating {size:,} hypotheses")
    values = np.zeros((size, len(units)), dtype=np.float32)
    for piece in pieces:
        users = np.flatnonzero(piece.weight)
        where = np.ix_(users, np.searchsorted(units, piece.units))
        values[where] = piece.vectors(users) * piece.weight[users, None]
    return Piece(values, np.arange(size), np.ones(size), units)
