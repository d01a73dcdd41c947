"""How many rows each cell loses in a tail, so that being clipped is unrelated to the cell.

Equal shares of the rows will not do. With sampling weights they are different quantiles of one
population. With controls, an arm that is common in a wide stratum has a longer tail by composition
alone, and the gap would be read as an effect. docs/regression.md, "Cuts by cell", has the equation.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.factored import Factored, Listed

# The search for the shares ends when its next step would be under `_SETTLED` rows in every cell.
# Ranks are whole numbers, so more precision would seldom change one. The limit on rounds bounds
# the time spent on a search that does not settle, whose last shares are then used.
_MOST_ROUNDS = 60
_SETTLED = 1e-4
# A solution this close below a whole number of rows counts as that number. It is ten times
# `_SETTLED`, so that the search's own error does not cost a row.
_WHOLE_ROW = 1e-3
# An equation weaker than this, relative to the strongest, says nothing about the cells.
_WEAKEST_EQUATION = 1e-3
# The window that measures the density at a cut is this share of the tail, but at least so many
# rows if the tail has them. A longer one would reach into strata of another spread.
_WINDOW_SHARE, _WINDOW_ROWS = 0.25, 20
# The search sums the loadings over twice a tail's rows and so many more, and seldom needs others.
SPARE_ROWS = 10


class Balance(NamedTuple):
    """The loadings A that compare cells, and their sums by cell. The batch is 1 or the outcomes."""

    loadings: Factored  # batch × equations × rows
    totals: np.ndarray  # batch × equations × cells
    on_counted: np.ndarray  # the same, over the rows that count towards a share

    def among(self, cells: np.ndarray) -> "Balance":
        """Select these cells."""
        return Balance(self.loadings, self.totals[..., cells], self.on_counted[..., cells])


class RankedRows:
    """Each outcome's rows, sorted by cell and then by value.

    For each cell, `ordered` is outcomes × its sorted values, with unused ones last as NaN, and
    `rows` says which rows those are. `n` counts those used, by outcome and cell. Arrays by row
    are outcomes × rows, or 1 × rows. Ranks and shares are (low, high) × outcomes × cells.
    """

    def __init__(self, ordered: list[np.ndarray], rows: list[np.ndarray], n: np.ndarray) -> None:
        sizes = [own.shape[1] for own in rows]
        self.values, self._rows = np.hstack(ordered), np.hstack(rows)
        self._unused = np.isnan(self.values)
        self.cells = Partition(np.arange(len(sizes)).repeat(sizes))
        self.n = n
        # With the outcomes set end to end, these are where each cell's values start and end.
        offsets = np.arange(len(self.values))[:, None] * sum(sizes)
        firsts = np.cumsum([0, *sizes[:-1]])
        self.ends = firsts + offsets + np.array([0 * self.n, self.n])
        is_new = np.ones(self.values.shape, dtype=bool)
        np.not_equal(self.values[:, 1:], self.values[:, :-1], out=is_new[:, 1:])
        is_new[:, firsts] = True
        # This marks the places at which runs of tied values start, and is None if no values tie.
        self._is_new = None if is_new.all() else is_new.ravel()

    def in_order(self, by_row: np.ndarray) -> np.ndarray:
        """Sort an array of outcomes × rows as the values are, with zeros for unused rows."""
        ordered = by_row.take(self._rows + np.arange(len(by_row))[:, None] * by_row.shape[1])
        if self._unused.any():
            ordered *= ~self._unused
        return ordered

    def running(self, ordered: np.ndarray, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Compute the running sums of anything × sorted rows, starting from zero.

        The outcomes are set end to end, and `ordered` has the values at these `places`. Tied rows
        take their average, so that their order does not matter.
        """
        if self._is_new is not None and ordered.size:
            runs = np.flatnonzero(self._is_new[places])
            sizes = np.diff(runs, append=ordered.shape[-1])
            ordered = (np.add.reduceat(ordered, runs, axis=-1) / sizes).repeat(sizes, axis=-1)
        total = np.zeros((*ordered.shape[:-1], ordered.shape[-1] + 1))
        np.cumsum(ordered, axis=-1, out=total[..., 1:])
        return total

    def in_tails(self, loadings: Factored, depth: np.ndarray) -> "_TailSums":
        """Compute the running sums of batch × equations × rows, over at least `depth` of a tail."""
        (first, end), depth = self.ends, np.minimum(depth, self.n)
        start, stop = np.array([first, end - depth[1]]), np.array([first + depth[0], end])
        if self._is_new is not None:  # Tied rows must all be included, to be averaged.
            runs = np.flatnonzero(np.append(self._is_new, True))
            start, stop = runs[runs.searchsorted(start, "right") - 1], runs[runs.searchsorted(stop)]
        sizes = (stop - start).ravel()
        shift = np.cumsum(sizes) - stop.ravel()
        places = np.arange(sizes.sum()) - shift.repeat(sizes)
        listed = Listed(places // self._rows.shape[1], self._rows.take(places), len(self._rows))
        running = self.running(listed.look_up(loadings).T, places)
        return _TailSums(running, shift.reshape(start.shape), stop - start)


class _TailSums(NamedTuple):
    """The running sums of some loadings over the outermost rows of each tail, set end to end."""

    running: np.ndarray  # equations × (those rows + 1)
    shift: np.ndarray  # by tail: what turns a place among all sorted rows into one among those
    depth: np.ndarray  # by tail: the number of those rows


def balanced_ranks(
    ranked: RankedRows,
    least: np.ndarray,
    weights: np.ndarray,
    counted: np.ndarray | None,
    balance: Balance | None,
) -> np.ndarray:
    """Find the ranks of the cuts at which being clipped is unrelated to a row's cell.

    They solve A·(I − ε·counted) = 0, where `balance` has A, I marks the clipped rows, and ε is
    the weighted share that is clipped overall. Without it, every cell loses the same share of
    its counted weight. Of all solutions with no rank below `least`, this is the one that cuts
    least.

    `least` and the result are (low, high) × outcomes × cells. `weights` and `counted` are outcomes
    × rows.
    """
    tails = _Tails(ranked, weights := ranked.in_order(weights))
    counted = None if counted is None else ranked.in_order(counted)
    counted_weight = tails.total if counted is None else ranked.cells.sum(weights * counted)
    density = ratio(counted_weight, tails.total)  # the counted share of a cell's weight
    floor = tails.share_of_rows(least - 1)

    def lowest_allowed(shares: np.ndarray) -> np.ndarray:
        """Move all shares together until some cell loses no more than it must."""
        needed = np.where(density > 0, ratio(floor - shares, density), -1.0)
        return np.clip(shares + needed.max(axis=2, keepdims=True) * density, 0.0, 0.5)

    shares = lowest_allowed(np.zeros(floor.shape))
    if balance:
        by_cell, on_counted = (x.swapaxes(0, 1) * (ranked.n > 0) for x in balance[1:])
        # `expected` is what a unit of each cell's share adds to ε·A·counted. Its shape is
        # equations × outcomes × cells.
        per_share = ratio(tails.total, counted_weight.sum(axis=1, keepdims=True))
        expected = on_counted.sum(axis=2, keepdims=True) * per_share
        inverse = _weighted_pseudoinverse(by_cell - expected, tails.total)
        length, last = np.ones((*shares.shape[:2], 1)), np.zeros(shares.shape)
        for _ in range(_MOST_ROUNDS):
            imbalance = (tails.sum(balance.loadings, shares) - expected[:, None] * shares).sum(
                axis=3
            )
            step = -np.einsum("oce,eto->toc", inverse, imbalance)
            # A tail's rows can have far larger or smaller loadings than their cell's average,
            # so a step is halved after it overshoots and lengthened after it falls short.
            agreement = (step * last * tails.total).sum(axis=2, keepdims=True)
            length *= np.where(agreement < 0, 0.5, np.where(agreement > 0, 1.2, 1.0))
            moving = (np.abs(length * step) * ranked.n).max(axis=2, keepdims=True) > _SETTLED
            if not moving.any():
                break
            shares, last = lowest_allowed(shares + moving * length * step), step * moving
    moved = np.floor(tails.rows_in(shares) + _WHOLE_ROW).astype(np.intp) * (tails.total > 0)
    return np.maximum(least, np.minimum(moved + 1, ranked.n // 2))


def local_extensions(ranked: RankedRows, k: np.ndarray, loadings: Factored) -> np.ndarray:
    """Estimate θ, signed outward, for cells that are mixtures of strata with unlike loadings.

    θ is a tail's mass over the density at its cut, and here both must weigh each row by the size of
    its loadings. With F that mass, θ = |x(k + h) − x(k)| / log(F(k + h) / F(k)). `k` and the result
    are (low, high) × outcomes × cells.
    """
    tails = _Tails(ranked, ranked.in_order(np.sqrt(loadings.squares_by_row())))
    at_cut = tails.share_of_rows(np.minimum(k, ranked.n))
    growth = 1 + np.clip(_WINDOW_ROWS / k, _WINDOW_SHARE, 1.0)
    inner = np.floor(tails.rows_in(at_cut * growth) + _WHOLE_ROW).astype(np.intp)
    inner = np.minimum(np.maximum(inner, k + 1), ranked.n + 1 - k[::-1])
    spread = np.log(ratio(tails.share_of_rows(np.clip(inner, 0, ranked.n)), at_cut))
    return np.nan_to_num(ratio(tails.value_at(k) - tails.value_at(inner), spread))


def _weighted_pseudoinverse(jacobian: np.ndarray, cell_weight: np.ndarray) -> np.ndarray:
    """Invert a Jacobian of equations × outcomes × cells into outcomes × cells × equations.

    Where there are fewer equations than cells, it gives the step with the least Σ weight × step²,
    so the heaviest cells move least.
    """
    scale = ratio(1.0, np.sqrt(cell_weight))
    return np.linalg.pinv((jacobian * scale).swapaxes(0, 1), _WEAKEST_EQUATION) * scale[..., None]


class _Tails:
    """The outermost rows of each cell, measured as shares of the cell's total weight.

    `weights` are sorted as the values are. Ranks, counts and shares are (low, high) × outcomes ×
    cells, and are counted from the outer end of their tail.
    """

    def __init__(self, ranked: RankedRows, weights: np.ndarray) -> None:
        self.total = ranked.cells.sum(weights)
        self._weight = ranked.running(ratio(weights, ranked.cells.spread(self.total)).ravel())
        self._ranked, self._ends = ranked, ranked.ends
        self._sums: _TailSums | None = None
        self._inward = np.array([1, -1])[:, None, None]

    def value_at(self, rank: np.ndarray) -> np.ndarray:
        """Give each cell's value at this rank from the outer end of each tail."""
        place = self._ends + self._inward * rank - (self._inward > 0)
        return self._ranked.values.take(place, mode="clip")

    def share_of_rows(self, count: np.ndarray) -> np.ndarray:
        """Give the share of a cell's weight that so many of its outermost rows hold."""
        return np.abs(self._weight[self._ends + self._inward * count] - self._weight[self._ends])

    def rows_in(self, shares: np.ndarray) -> np.ndarray:
        """Count the outermost rows, with a fraction of the last, that hold these shares."""
        row, fraction = self._boundary(shares)
        return np.abs(row - self._ends + fraction)

    def sum(self, loadings: Factored, shares: np.ndarray) -> np.ndarray:
        """Add up `loadings` over the outermost rows that hold these shares of a cell's weight.

        They are batch × equations × rows, and must be the same in every call. The result is
        equations × (low, high) × outcomes × cells.
        """
        row, fraction = self._boundary(shares)
        depth = np.minimum(self._inward * (row - self._ends) + (self._inward > 0), self._ranked.n)
        if self._sums is None or (depth > self._sums.depth).any():
            self._sums = self._ranked.in_tails(loadings, 2 * depth + SPARE_ROWS)
        running, shift, _ = self._sums
        after = running[:, row + shift + 1]
        inner = after - (1 - fraction) * (after - running[:, row + shift])
        return self._inward * (inner - running[:, self._ends + shift])

    def _boundary(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the row in which a tail of each share ends, and how far through its weight."""
        weight, (first, end) = self._weight, self._ends
        target = weight[self._ends] + self._inward * shares
        row = np.minimum(np.maximum(weight.searchsorted(target) - 1, first), end - 1)
        fraction = ratio(target - weight[row], weight[row + 1] - weight[row])
        return row, np.where(end > first, np.clip(fraction, 0.0, 1.0), 1.0)
