"""One subgroup's independent samples in many draws, each winsorized afresh."""

from typing import Any, NamedTuple

import numpy as np

from robmeans.core import blocks_of, ratio
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.resampled.pooled_order import Group, PooledOrder, Sums, loses_digits
from robmeans.estimation.winsorizing import Moments, central_sums, cut_ranks

# If centring leaves less than this share of a sum of squares, five of its sixteen digits are gone,
# and the draw is winsorized afresh.
_WELL_CONDITIONED = 1e-5
_PAIRS_AT_ONCE = 2**15  # of outcome and draw, so that a block's many temporaries stay in the cache
_ROWS_AT_ONCE = 2**12  # A longer pool is summed in parts, so that its powers stay in the cache.
_VALUES_AT_ONCE = 2**17  # This bounds a block's outcomes times the rows of such a part.


class Counts:
    """How often each row of a pool is in one group: rows × draws.

    `padded` adds a last row of zeros, which the index −1 of a missing value reads.
    """

    def __init__(self, counts: np.ndarray) -> None:
        self.padded = np.zeros((len(counts) + 1, counts.shape[1]), dtype=np.uint8)
        self.padded[:-1] = counts
        self._floats: dict[type, np.ndarray] = {}

    @property
    def parts(self) -> list[slice]:
        """Divide the rows into runs that are summed at once."""
        return blocks_of(len(self.padded) - 1, 1, _ROWS_AT_ONCE)

    def floats(self, precision: type, rows: slice) -> np.ndarray:
        """Give some `rows` × draws as floats. If they are all, they are converted only once."""
        if rows.stop - rows.start < len(self.padded) - 1:
            return self.padded[rows].astype(precision)
        if precision not in self._floats:
            self._floats[precision] = self.padded[rows].astype(precision)
        return self._floats[precision]


class Sizes(NamedTuple):
    """The groups' sizes and cuts: arms × outcomes × draws, or × 1 if no draw differs."""

    n: np.ndarray  # observed values; zero for an arm that cannot be used
    k: np.ndarray  # the ranks of the cuts, with a last axis for (low, high)
    df: np.ndarray  # the degrees of freedom of the group's variance


class Drawn(NamedTuple):
    """The groups' sizes and winsorized power sums in a batch of draws."""

    sizes: Sizes
    sums: list[Sums]  # by arm


class RedrawnGroups:
    """The winsorized moments of one subgroup's arms, under permutation or the bootstrap.

    `pools` has the rows that each arm is drawn from: one pool for all, or each arm's own. In the
    methods, `counts` has an entry for each arm, and `outcomes` holds indices.
    """

    def __init__(self, fit: EquationFit, subgroup: int, pools: list[PooledOrder]) -> None:
        self._design = design = fit.design
        self._pools, self._rule, self._family_size = pools, fit.request.rule, fit.ranks.family_size
        sizes = np.bincount(design.arm[design.subgroup == subgroup], minlength=design.n_arms)
        self._n_rows, self._fixed_sizes = int(sizes.sum()), None
        # Arms that share a pool divide it, so the largest has the sums that the others leave.
        self._largest = int(sizes.argmax()) if design.n_arms > len(set(pools)) else None
        if all(pool.complete for pool in pools):
            n = np.tile(sizes[:, None, None], (1, len(design.outcomes), 1))
            self._fixed_sizes = self._sizes_at(n, np.arange(len(design.outcomes)))

    def blocks(self, n_outcomes: int, n_draws: int) -> list[slice]:
        """Divide the outcomes into runs that are small enough to compute for all draws at once."""
        each = max(n_draws, min(self._n_rows, _ROWS_AT_ONCE) * _PAIRS_AT_ONCE // _VALUES_AT_ONCE)
        return blocks_of(n_outcomes, each, _PAIRS_AT_ONCE)

    def drawn(self, counts: list[Counts], outcomes: np.ndarray, precision: type) -> Drawn:
        """Compute each arm's size and winsorized power sums in each draw, in that precision."""
        n, k, _ = sizes = self._sizes(counts, outcomes)
        if self._largest is None:
            boundaries = [p.boundary(outcomes, n[a], k[a]) for a, p in enumerate(self._pools)]
        else:
            boundaries = [self._pools[0].boundary(outcomes, n, k)] * len(counts)
        sums = self._at_boundaries(counts, outcomes, boundaries, precision)
        for arm, pool in enumerate(self._pools if k.max() > 1 else ()):
            group = Group(counts[arm].padded, n[arm], k[arm], self._rule.calibrated)
            sums[arm] = pool.at_own_cuts(sums[arm], outcomes, boundaries[arm], group)
        return Drawn(sizes, sums)

    def moments(self, counts: list[Counts], outcomes: np.ndarray) -> Moments:
        """Compute each arm's winsorized mean, spread and skew: arms × outcomes × draws.

        A draw whose power sums have lost digits is winsorized afresh.
        """
        sizes, by_arm = self.drawn(counts, outcomes, np.float64)
        centre = np.array([pool.centre[outcomes, None] for pool in self._pools])
        found = np.empty((3, len(counts), *by_arm[0].first.shape))
        for arm, (pool, sums) in enumerate(zip(self._pools, by_arm, strict=True)):
            n, unit = np.maximum(sizes.n[arm], 1), pool.unit[outcomes, None]
            _, squares, cubes = central_sums(sums.power_sums, n)
            size = sums.size * (sizes.n[arm] > 0)
            root = np.sqrt(squares) * (size > 0)
            found[:, arm] = sums.clipped / n * unit, root * unit, ratio(cubes, root * squares)
            row, draw = np.nonzero(loses_digits(size, squares, _WELL_CONDITIONED))
            k = sizes.k[arm, row, draw * (sizes.k.shape[2] > 1)]
            found[:, arm, row, draw] = self._afresh(arm, counts[arm], outcomes[row], draw, k)
        return Moments(sizes.n, sizes.df, centre, *found)

    def moments_of_pairs(
        self, counts: list[Counts], outcome: np.ndarray, draw: np.ndarray, n: np.ndarray
    ) -> Moments:
        """Compute the moments of each pair (`outcome[i]`, `draw[i]`) afresh: arms × pairs × 1.

        `n` has the arms' sizes: arms × pairs.
        """
        n, k, df = self._sizes_at(n[..., None], outcome)
        found = [self._afresh(a, own, outcome, draw, k[a, :, 0]) for a, own in enumerate(counts)]
        centre = np.array([pool.centre[outcome, None] for pool in self._pools])
        return Moments(n, df, centre, *np.stack(found, axis=1)[..., None])

    def _afresh(
        self, arm: int, counts: Counts, outcome: np.ndarray, draw: np.ndarray, k: np.ndarray
    ) -> np.ndarray:
        """Winsorize one arm directly for each pair (`outcome[i]`, `draw[i]`), at the ranks `k[i]`.

        The result is 3 × pairs: the mean less the pool's centre, √Σe² and Σe³/(Σe²)^1.5, where e
        are the centred pseudo-values.
        """
        pool, found = self._pools[arm], np.empty((3, len(draw)))
        for at in blocks_of(len(draw), len(counts.padded)):
            own = counts.padded[:-1, draw[at]].T
            cut = pool.afresh(outcome[at], own, k[at], self._rule.calibrated)
            mean = (cut.centre - pool.centre[outcome[at]]) + cut.offset * cut.span
            found[:, at] = mean, np.sqrt(cut.squares) * cut.span, ratio(cut.cubes, cut.squares**1.5)
        return found

    def _sizes(self, counts: list[Counts], outcomes: np.ndarray) -> Sizes:
        """Count each arm's observed values in each draw, and place its cuts accordingly."""
        if self._fixed_sizes is not None:
            return Sizes(*(each[:, outcomes] for each in self._fixed_sizes))
        n = [
            sum(pool.observed(outcomes, rows) @ own.floats(np.float64, rows) for rows in own.parts)
            for pool, own in zip(self._pools, counts, strict=True)
        ]
        return self._sizes_at(np.array(n, dtype=np.intp), outcomes)

    def _sizes_at(self, n: np.ndarray, outcomes: np.ndarray) -> Sizes:
        """Place the cuts of arms that have `n` observed values (arms × outcomes × draws)."""
        ranks = cut_ranks(self._design, n, outcomes, self._family_size, self._rule)
        return Sizes(ranks.n * ranks.usable, ranks.k, ranks.df)

    def _at_boundaries(
        self, counts: list[Counts], outcomes: np.ndarray, boundaries: list[int], precision: type
    ) -> list[Sums]:
        """Give each arm's power sums, with as many pooled rows clipped as its boundary says."""
        if self._largest is None:
            by_pool = zip(self._pools, counts, boundaries, strict=True)
            found = [_power_sums(x, [own], outcomes, at, precision)[0] for x, own, at in by_pool]
            return [Sums.of(own, own[1]) for own in found]
        others = [own for arm, own in enumerate(counts) if arm != self._largest]
        *found, whole = _power_sums(
            self._pools[0], [*others, None], outcomes, boundaries[0], precision
        )
        sums = [Sums.of(own, own[1]) for own in found]
        sums.insert(self._largest, Sums.of(whole - sum(found), whole[1]))
        return sums


def _power_sums(
    pool: PooledOrder,
    counts: list[Counts | None],
    outcomes: np.ndarray,
    boundary: int,
    precision: type,
) -> list[np.ndarray]:
    """Give each group's Σx, Σx² and Σx³ with the pool clipped at `boundary`: 3 × outcomes × draws.

    A later entry of `counts` may be None, for the sums of the whole pool as 3 × outcomes × 1.
    """
    assert counts[0] is not None
    found: list[Any] = [0] * len(counts)
    for rows in counts[0].parts:
        by_row = pool.powers_at(outcomes, boundary, precision, rows)
        for at, own in enumerate(counts):
            found[at] += by_row @ own.floats(precision, rows) if own else by_row.sum(axis=1)
    return [each.reshape(3, len(outcomes), -1) for each in found]
