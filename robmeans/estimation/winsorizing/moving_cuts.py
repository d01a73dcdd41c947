"""How the cuts move with the data, and what that does to a weighted sum of clipped values.

A cut is an order statistic. It moves outward when one more row falls beyond it, and it follows the
rows that lie at it when a fit changes their residuals. See docs/regression.md, "Standard errors".
"""

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.factored import Factored, Listed, OnRows
from robmeans.estimation.winsorizing.cells import CutCell

# The rows "at" a cut of rank k are the next k inward, kept between these two numbers, or the next
# k/4 if those are more. A longer window would reach into strata of another spread.
_FEWEST_AT_CUT, _ENOUGH_AT_CUT = 5, 20


class MovingCuts:
    """The rows beyond and at the cuts of some cells, listed end to end for all outcomes and tails.

    `cell` has each row's cell. `weights` (batch × rows) are those by which a tail's share is
    measured, and `counted` (outcomes × rows) marks the rows in its denominator. The methods
    take loadings as batch × contrasts × rows, and give outcomes × contrasts × rows, or its terms.
    """

    def __init__(
        self, cells: list[CutCell], cell: Partition, weights: np.ndarray, counted: np.ndarray
    ) -> None:
        self._cell, self._shape = cell, counted.shape
        found = [_tail_rows(each, side) for each in cells for side in (0, 1)]
        # If nothing is clipped, one placeholder row keeps the arrays from being empty.
        if not any(len(each[0]) for each in found):
            found = [tuple(np.zeros(1, each.dtype) for each in found[0])]
        self._outcome, self._row, self._beyond, self._share, self._extension, nearness = map(
            np.concatenate, zip(*found, strict=True)
        )
        side = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
        self._tails = Partition(side * len(counted) + self._outcome)
        self._weight = np.broadcast_to(weights, counted.shape)[self._outcome, self._row]
        self._at_cut = ratio(self._weight * nearness, self._in_tail(self._weight * nearness))
        self._counted_weight = weights * counted
        self._listed = Listed(self._outcome, self._row, len(counted))

    def through_fit(
        self, loadings: Factored, balanced: tuple[Factored, np.ndarray] | None = None
    ) -> OnRows:
        """Give the g for which Σ loading × (fitted + clipped residual) moves as Σ g × fitted does.

        An unclipped row's value does not depend on the fit. A clipped one follows its own fitted
        value, less that of the rows at its cut. So g is the loading in a clipped row, and each
        tail's total is taken off the rows at its cut.

        If the cuts solve A(I − Ī) = 0, `balanced` has the part of `loadings` in the span of A, and
        the length of each row's column of A, as batch × rows. For that part, the rows at a cut
        count by that length.
        """
        clipped = self._of_entries(loadings) * self._beyond
        if balanced is not None:
            part, lengths = balanced
            own = clipped if part is loadings else self._of_entries(part) * self._beyond
            length = lengths[self._outcome * (len(lengths) > 1), self._row]
            weight = ratio(length, self._weight) * self._at_cut
            clipped -= ratio(weight, self._in_tail(weight)) * self._in_tail(own)
        return self._on_rows(clipped - self._at_cut * self._in_tail(clipped))

    def through_counts(self, loadings: Factored) -> list[Factored | OnRows]:
        """Give each row's influence on Σ loading × clipped value through where the cuts fall.

        In each tail it is θ·m·w·(I − ε·counted), where I marks the clipped rows, ε is their share
        of the weight w, and m is their loading per unit of weight. The result is its two terms.
        """
        clipped = self._weight * self._share
        total = self._in_tail(self._of_entries(loadings) * self._share)
        own = self._on_rows(total * (ratio(clipped, self._in_tail(clipped)) * self._extension))
        mean = ratio(own.sums_by(self._cell), self._cell.sum(self._counted_weight)[:, None])
        return [Factored.by_group(self._cell, -mean).scaled(self._counted_weight), own]

    def clipped_rows(self) -> OnRows:
        """Mark the values that lie beyond a cut, as outcomes × 1 × rows."""
        outcome, row = self._outcome[self._beyond], self._row[self._beyond]
        return Listed(outcome, row, self._shape[0]).on_rows(np.ones((len(row), 1)))

    def by_tail(self) -> tuple[OnRows, OnRows]:
        """Mark the clipped rows of a single cell, and weigh those at its cuts to a total of one.

        Both are outcomes × (low, high) × rows.
        """
        side = self._tails.labels[self._tails.codes] // self._shape[0] == np.arange(2)[:, None]
        return self._on_rows(1.0 * (side & self._beyond)), self._on_rows(side * self._at_cut)

    def _of_entries(self, loadings: Factored) -> np.ndarray:
        """Look up the listed rows' loadings, as contrasts × entries."""
        return self._listed.look_up(loadings).T

    def _in_tail(self, values: np.ndarray) -> np.ndarray:
        """Give each entry the sum of `values` (… × entries) over its outcome's tail of its cell."""
        return self._tails.spread(self._tails.sum(values))

    def _on_rows(self, values: np.ndarray) -> OnRows:
        """Place contrasts × entries on their rows. A row can lie at both of its cell's cuts."""
        return self._listed.on_rows(values.T)


def window_length(k: np.ndarray) -> np.ndarray:
    """Count the rows, from a cut of rank k inward, that are taken to lie at that cut."""
    return np.maximum(np.clip(k, _FEWEST_AT_CUT, _ENOUGH_AT_CUT), k // 4)


def _tail_rows(cell: CutCell, side: int) -> tuple[np.ndarray, ...]:
    """List the rows beyond and at one cut of a cell: the low cut if `side` is 0, else the high one.

    For each, give its outcome and row, whether it lies beyond the cut, its share in being clipped,
    θ, and its weight in a mean "at the cut". Rows that tie at a cut share what is left of its rank,
    so their order does not matter.
    """
    sample, cut = cell.sample, cell.cut
    tail, inward, outward = (cut.high, sample.from_top, 1) if side else (cut.low, sample.at, -1)
    k = tail.moved + 1
    length = np.maximum(np.minimum(window_length(k), sample.n // 2 + 1 - k), 1)
    inner = np.where(k > 1, inward(k + length - 1), np.nan)[:, None]
    outcome, place = np.nonzero(cell.values >= inner if side else cell.values <= inner)
    excess = outward * (cell.values[outcome, place] - tail.cut[outcome])
    n_beyond, n_tied = (np.bincount(outcome, x, len(k)) for x in (excess > 0, excess == 0))
    share = np.where(excess == 0, ratio(tail.moved - n_beyond, n_tied)[outcome], excess > 0)
    # On the scale of log rank, the clipped rows lie 1 outside the cut on average. With this weight
    # on each, they and the window together are centred on the cut. Their order among themselves is
    # not used, so that moving an outlier further out changes nothing.
    if_clipped = (1 + length / k) * np.log1p(length / k) - length / k
    nearness, theta = np.where(excess > 0, if_clipped[outcome], 1.0), tail.extension * cut.span
    return outcome, cell.places[place], excess > 0, share, theta[outcome], nearness
