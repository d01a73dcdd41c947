"""A regression's columns, and the weights that tame their wild values."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from robmeans.core import count_true, has_three_values, limits, ratio
from robmeans.design import Design, varies_within
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.least_squares import Patterns
from robmeans.estimation.winsorizing import Sorted, is_flat, rows_in_share, window_length

# A row is far out beyond so many reaches from the median, and in a comparison of groups keeps its
# full weight until then. Fewer would limit a corrupt covariate's pull further, and take weight from
# more clean rows.
_REACHES = 3
_SLOPE_POWER = 4.0  # Where a slope is tested, a row's weight falls as this power of its distance.
# Distances are capped at so many reaches, so that powers of the weights stay finite. Such a row has
# next to no weight left.
_FARTHEST = 1e30

# A regressor is an array of batch × the design's rows, or the indicator of one level in that array.
Source = tuple[np.ndarray, int | None]


class Product(NamedTuple):
    """A regressor that is a product of variables. Its arrays are batch × rows."""

    distances: list[np.ndarray]  # each variable's distance from its median, in reaches
    # This is the product of the factors that vary within cells, or None unless some do and some do
    # not. It is zero if one of them enters the model only in some rows.
    within_cells: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Standardized:
    """Regressors about their medians, in units of a distance that corrupt rows cannot stretch.

    Of a regressor's m distances that are not zero, that *reach* is the (min(r, ⌊m/2⌋) + 1)-th
    largest, if r rows may be wild. So one that is mostly zeros is judged by its other values.
    """

    columns: Factored  # batch × columns × rows, in reaches from the median
    centre: np.ndarray  # batch × columns
    reach: np.ndarray  # batch × columns
    products: dict[int, Product]  # by column
    in_sample: np.ndarray  # batch × rows

    @property
    def values(self) -> np.ndarray:
        """Give the columns, written out."""
        return self.columns.values

    def leverage_weights(self, tests_slope: bool) -> np.ndarray:
        """Compute each row's weight from its distance in reaches, as batch × rows.

        It is min(1, 3/distance)². That leaves a wild row as much leverage as one at three reaches,
        which would pull a slope towards zero, so for a slope it is min(1, 1/distance)⁴. These are
        Mallows' weights. They depend on the regressors alone, and so cannot bias a test. Clipping
        a regressor can, as the model no longer holds in the clipped column.
        """
        if tests_slope:
            return self._distance**-_SLOPE_POWER
        return np.square(_REACHES / np.maximum(self._distance, _REACHES))

    @cached_property
    def is_far_out(self) -> np.ndarray:
        """Mark the batch × rows that lie over three reaches from the median of some regressor."""
        return self._distance > _REACHES

    def extreme_columns(self, tests_slope: bool) -> np.ndarray:
        """Mark the columns that lower the weight of some row."""
        largest = np.zeros(self.columns.n_columns)
        largest[self._wide] = self._distances.max(axis=(0, 2))
        return largest > (1 if tests_slope else _REACHES)

    def through_reaches(self, influence: np.ndarray) -> np.ndarray:
        """Give each row's influence on some slopes through the reaches, which are quantiles.

        `influence` is the rows' own, as outcomes × contrasts × rows, and the result has that shape.
        If r rows lie beyond a reach, one more raises its logarithm by θ/r, where θ is the extension
        of the logged distances. That raises those r rows' weights by four times as much. If the
        relation is curved, their influence does not sum to zero, and the slope moves.
        """
        total = np.zeros(influence.shape)
        for deciding, change in self._moves_of_reaches:
            total += influence @ deciding[..., None] * change[:, None]
        return total

    @cached_property
    def _moves_of_reaches(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Mark the rows whose weight each reach sets, and give what a row adds to their log weight.

        Both are batch × rows.
        """
        found, distances, in_sample = [], self._distances, self.in_sample
        deciding = distances.argmax(axis=1)
        for place in np.flatnonzero(np.bincount(deciding[self._distance > 1])).tolist():
            product = self.products.get(self._wide[place])
            for distance in product.distances if product else [distances[:, place]]:
                beyond, sample = distance > 1, Sorted.of(np.where(in_sample, distance, np.nan))
                k = count_true(beyond) + 1
                inner = k + window_length(k)
                theta = -np.log(np.maximum(sample.from_top(inner), 0.1)) / np.log(inner / k)
                counts = beyond - in_sample * ratio(k - 1.0, sample.n)[:, None]
                change = _SLOPE_POWER * ratio(theta, k - 1)[:, None] * counts
                found.append((1.0 * (beyond & (deciding == place)), change))
        return found

    @cached_property
    def _distance(self) -> np.ndarray:
        """Give each row's largest distance in reaches over the columns, or 1 if that is more."""
        return self._distances.max(axis=1, initial=1.0)

    @cached_property
    def _wide(self) -> np.ndarray:
        """List the columns that can lie over one reach from their median, as no indicator does."""
        dense, mix = self.columns.dense, self.columns.mix
        is_wide = (dense.max(axis=(0, 2)) > 1) | (dense.min(axis=(0, 2)) < -1)
        is_wide = is_wide if mix is None else mix[0] @ is_wide > 0
        is_wide[list(self.products)] = True
        return np.flatnonzero(is_wide)

    @property
    def _distances(self) -> np.ndarray:
        """Give the rows' distances in reaches, as batch × the `_wide` columns × rows.

        A product is judged by its variables, so that a treated row and a control with the same
        covariate get one weight: its distance is the product of theirs, each taken as at least 1.
        """
        distances = np.abs(self.columns.of_columns(self._wide).values)
        for at, product in self.products.items():
            distances[:, self._wide.searchsorted(at)] = np.minimum(
                np.maximum(product.distances, 1.0).prod(axis=0), _FARTHEST
            )
        return distances

    def without(self, columns: slice) -> "Standardized":
        """Give the regressors with zeros in place of these columns."""
        values, gone = self.values.copy(), range(columns.start, columns.stop)
        values[:, columns] = 0.0
        products = {at: each for at, each in self.products.items() if at not in gone}
        return replace(self, columns=Factored(values), products=products)

    def without_products(self) -> np.ndarray | None:
        """Take the cells' variables out of their products with others; None if there are none.

        The result has the shape of `values`.
        """
        replaced = {at: x for at, (_, x) in self.products.items() if x is not None}
        if not replaced:
            return None
        values = self.values.copy()
        for at, column in replaced.items():
            values[:, at] = column
        return values


def count_controls(design: Design) -> int:
    """Count the columns of covariates, of baselines and of fixed effects that are not absorbed."""
    shared = 0 if design.covariates is None else len(design.covariates)
    own = 0 if design.baseline is None else design.baseline.shape[1]
    return sum(design.indicator_levels) + shared + own


def wild_shares(design: Design) -> np.ndarray:
    """Give the share of the rows whose regressors may be wild, as outcomes × arms.

    It is the contamination bound, and for a slope at least the share that the caller fixed. It is
    zero where the fit is to be least squares: with winsorize=0, and with cuts="outcome".
    """
    fixed = np.where(design.automatic, np.nan, design.shares.max(axis=1))[:, None]
    shares = np.fmax(design.contamination, fixed * design.tests_slope)
    return shares * (fixed != 0) * (design.cuts != "outcome")


def regressors_of(
    block: Block, in_sample: np.ndarray, cell: np.ndarray, patterns: Patterns | None
) -> Standardized:
    """Gather a block's regressors, and standardize each by its median and reach.

    The columns come in the order: tested terms, instruments, indicators of small fixed effects,
    covariates and baselines. `in_sample` is batch × rows, and `cell` has each row's cell. With
    `patterns`, the dummies are kept in a table.
    """
    design, rows = block.design, block.rows
    by_arm = np.array([np.bincount(design.arm[rows], x, design.n_arms) for x in in_sample])
    shares = wild_shares(design)[block.outcomes][: len(in_sample)]
    corrupt = rows_in_share(ratio((shares * by_arm).sum(axis=1), by_arm.sum(axis=1)), by_arm.sum(1))
    leading = [x for each in (design.tested, design.instruments) if each is not None for x in each]
    sources = _sources(block, leading)
    if patterns is None:
        values, centre, reach = _standardized(sources, rows, in_sample, corrupt)
        columns = Factored(values)
    else:
        is_dummy = np.pad(patterns.is_dummy, (0, len(sources) - len(patterns.is_dummy)))
        dummies, others = (list(compress(sources, own)) for own in (is_dummy, ~is_dummy))
        table = np.zeros((1, len(sources), len(patterns.one_row)))
        centre, reach = np.empty((2, len(in_sample), len(sources)))
        in_table = rows[patterns.one_row], np.ones((1, table.shape[2]), dtype=bool), corrupt
        table[:, is_dummy], centre[:, is_dummy], reach[:, is_dummy] = _standardized(
            dummies, *in_table
        )
        dense, centre[:, ~is_dummy], reach[:, ~is_dummy] = _standardized(
            others, rows, in_sample, corrupt
        )
        mix = np.eye(len(sources))[None, :, ~is_dummy]  # It puts the dense columns in their places.
        mask = None if in_sample.all() else 1.0 * in_sample
        columns = Factored(dense, mix, {patterns.groups: table}, mask)
    products, skipped = _products(block, in_sample, corrupt, cell), sum(design.indicator_levels)
    products = {at + skipped * (at >= len(leading)): each for at, each in products.items()}
    return Standardized(columns, centre, reach, products, in_sample)


def _standardized(
    sources: list[Source], rows: np.ndarray, in_sample: np.ndarray, corrupt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the values, centres and reaches of `Standardized`, for these columns on these rows."""
    values = np.empty((len(in_sample), len(sources), len(rows)))
    centre, reach = np.empty((2, *values.shape[:2]))
    # The columns are made one at a time, so that only their standardized values are all kept.
    for at, (source, level) in enumerate(sources):
        column = source.take(rows, axis=1)
        column = column if level is None else 1.0 * (column == level)
        centred, centre[:, at], reach[:, at] = _centred(column, in_sample, corrupt)
        np.clip(ratio(centred, reach[:, at, None]), -_FARTHEST, _FARTHEST, out=values[:, at])
    return values, centre, reach


def _sources(block: Block, leading: list[np.ndarray]) -> list[Source]:
    """List where each of a block's regressors comes from, beginning with the `leading` columns."""
    design = block.design
    found: list[Source] = [(x[None], None) for x in leading]
    for codes, count in zip(design.indicator_effects, design.indicator_levels, strict=True):
        found += [(codes[None], level) for level in range(count)]
    if design.covariates is not None:
        found += [(x[None], None) for x in design.covariates]
    if design.baseline is not None:
        found += [(x, None) for x in design.baseline[block.outcomes].swapaxes(0, 1)]
    return found


def _products(
    block: Block, in_sample: np.ndarray, corrupt: np.ndarray, cell: np.ndarray
) -> dict[int, Product]:
    """Describe the design's products, other than those of dummies that are constant within cells.

    `corrupt` counts the rows of each batch that may be wild. The other arguments are as in
    `regressors_of`, and the keys as in `Products.factors`.
    """
    (factors, every, unneeded), rows = block.design.products, block.rows
    standardized, varying = {}, set()
    for name, values in ((name, each[rows]) for name, each in every.items()):
        if varies_within(values, cell).any():
            varying.add(name)
        elif not has_three_values(values):
            continue
        needed = in_sample & ~unneeded[name][rows] if name in unneeded else in_sample
        centred, _, reach = _centred(1.0 * values[None], needed, corrupt)
        standardized[name] = np.clip(ratio(centred, reach[:, None]), -_FARTHEST, _FARTHEST)
    found = {}
    for at, names in factors.items():
        if not (distances := [np.abs(standardized[x]) for x in names if x in standardized]):
            continue
        rest, within_cells = [name for name in names if name in varying], None
        if 0 < len(rest) < len(names):
            product = np.prod([standardized[name] for name in rest], axis=0)
            within_cells = product.clip(-_FARTHEST, _FARTHEST) * unneeded.keys().isdisjoint(rest)
        found[at] = Product(distances, within_cells)
    return found


def _centred(
    values: np.ndarray, in_sample: np.ndarray, corrupt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centre one regressor at its median, and find its reach.

    Return the centred values (batch × rows, zero outside `in_sample`), and then the centre and the
    reach, which are by batch. The reach is defined in docs/regression.md, "Extreme covariates",
    where r is `corrupt`. A regressor of two values is centred at the lower one, and its reach is
    their distance.
    """
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    # With no value between its least and its greatest, the regressor is an indicator.
    if not ((values > low[:, None]) & (values < high[:, None])).any():
        reach = np.where(is_flat(low, high), 0.0, high - low)
        return np.where(in_sample, values - low[:, None], 0.0), low, reach
    n = in_sample.sum(axis=1)
    sample = Sorted(np.sort(np.where(in_sample, values, np.nan), axis=1), n)
    median = (sample.at((n + 1) // 2) / 2 + sample.at(n // 2 + 1) / 2)[:, None]
    centred = np.where(in_sample, values - median, 0.0)
    centred[is_flat(np.minimum(values, median), np.maximum(values, median))] = 0.0
    distances, batch = np.sort(np.abs(centred), axis=1), np.arange(len(n))
    rank = np.minimum(corrupt, count_true(distances > 0) // 2) + 1
    rank[count_true(np.diff(sample.values, axis=1) > 0) < limits.FEW_VALUES] = 1
    return centred, median[:, 0], distances[batch, -rank]
