"""Large arrays of batch × columns × rows, stored as the small parts that they are made of.

The dummies of a panel's periods have a few distinct rows. Net of the units' fixed effects, each is
still a number for the row's period less a number for its unit, and so two small tables hold them
all. A product with such columns costs one pass over the rows, however many the columns are.

`Factored` holds such an array, and `OnRows` one that is zero in most rows. The batch has an entry
for each outcome, but a part that all outcomes share has a single entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import iadd
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, stable_order

FEWEST_TABULATED = 8  # Fewer columns are quicker to work with if they are written out.


@dataclass(frozen=True, eq=False)
class Factored:
    """The array `scale` × (`mix` @ `dense` + each of the `tables`, looked up by the row's group).

    `dense` is batch × anything × rows, and `mix` is batch × columns × that. A table is batch ×
    columns × groups. Without tables, `mix` may be None for the identity. `scale` is batch × rows,
    or None for ones.
    """

    dense: np.ndarray
    mix: np.ndarray | None = None
    tables: dict[Partition, np.ndarray] = field(default_factory=dict)
    scale: np.ndarray | None = None

    @classmethod
    def by_group(cls, groups: Partition, table: np.ndarray) -> "Factored":
        """Give the array whose rows have their group's entries in batch × columns × groups."""
        nothing = np.zeros((1, 0, len(groups.codes)))
        return cls(nothing, np.zeros((*table.shape[:2], 0)), {groups: table})

    @property
    def n_columns(self) -> int:
        return (self.dense if self.mix is None else self.mix).shape[1]

    @cached_property
    def values(self) -> np.ndarray:
        """Give the whole array, and keep it."""
        return self.written_out()

    def written_out(self) -> np.ndarray:
        """Compute the whole array. It is `dense` itself if there is no other part."""
        if self.mix is None:
            return self.dense if self.scale is None else self.dense * self.scale[:, None]
        parts = [groups.spread(table) for groups, table in self.tables.items()]
        if self.dense.shape[1] or not parts:
            parts.insert(0, _product(self.mix, self.dense))
        size = max(len(x) for x in (*parts, self.dense, self.mix, self.scale) if x is not None)
        total, shape = parts[0], (size, self.n_columns, self.dense.shape[2])
        # The first part is a new array, unless it is the table of a single group.
        if total.shape != shape or shape[2] == 1:
            total = np.broadcast_to(total, shape).copy()
        for part in parts[1:]:
            total += part
        if self.scale is not None:
            total *= self.scale[:, None]
        return total

    def simplified(self) -> "Factored":
        """Write the array out, unless its tables save work."""
        has_gain = self.tables and self.n_columns >= FEWEST_TABULATED
        return self if has_gain or self.values is self.dense else Factored(self.values)

    def combined(self, matrix: np.ndarray) -> "Factored":
        """Give the linear combinations of the columns in `matrix`, batch × anything × columns."""
        tables = {groups: _product(matrix, table) for groups, table in self.tables.items()}
        mix = matrix if self.mix is None else _product(matrix, self.mix)
        return Factored(self.dense, mix, tables, self.scale)

    def scaled(self, by_row: np.ndarray) -> "Factored":
        """Multiply every column by `by_row`, which is batch × rows."""
        return replace(self, scale=by_row if self.scale is None else self.scale * by_row)

    def plus(self, groups: Partition, table: np.ndarray) -> "Factored":
        """Add a table to an array that has a `mix`. Any `scale` multiplies the table too."""
        return replace(self, tables=self.tables | {groups: self.tables.get(groups, 0) + table})

    def of_columns(self, chosen: slice | np.ndarray) -> "Factored":
        """Select some of the columns."""
        if self.mix is None:
            return replace(self, dense=self.dense[:, chosen])
        tables = {groups: table[:, chosen] for groups, table in self.tables.items()}
        return Factored(self.dense, self.mix[:, chosen], tables, self.scale)

    def of_batch(self, chosen: slice | np.ndarray) -> "Factored":
        """Select some entries of the batch."""

        def own(part: np.ndarray) -> np.ndarray:
            return part[chosen] if len(part) > 1 else part

        mix, scale = (None if x is None else own(x) for x in (self.mix, self.scale))
        return Factored(own(self.dense), mix, {x: own(t) for x, t in self.tables.items()}, scale)

    def on_rows(self, rows: np.ndarray) -> np.ndarray:
        """Look up the same `rows` for the whole batch, as batch × columns × those."""
        if not self.tables:
            return self.values.take(rows, axis=2)
        size = max(map(len, self.tables.values()))  # Tables are quicker to read than `values`.
        return np.ascontiguousarray(self.at(np.tile(rows, (size, 1))).swapaxes(1, 2))

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Look up each entry's own `rows` (batch × m), as batch × m × columns."""

        def entries_of(part: np.ndarray) -> np.ndarray:
            """Say, as batch × 1, which of the part's entries serves each entry of `rows`."""
            return np.arange(len(rows))[:, None] * (len(part) > 1)

        found = self.dense[entries_of(self.dense), :, rows]
        if self.mix is not None and self.tables:
            first, *others = (
                table.reshape(len(table) * table.shape[1], self.n_columns).take(
                    entries_of(table) * table.shape[1] + groups.codes[rows], axis=0
                )
                for groups, table in self._transposed_tables.items()
            )
            # The leading columns often have no dense part, and then need no product.
            start = int(np.append(self.mix.any(axis=(0, 2)), True).argmax())
            first[..., start:] += _product(found, self.mix[:, start:].swapaxes(1, 2))
            found = reduce(iadd, others, first)
        elif self.mix is not None:
            found = _product(found, self.mix.swapaxes(1, 2))
        if self.scale is not None:
            found *= self.scale[entries_of(self.scale), rows, None]
        return found

    @cached_property
    def _transposed_tables(self) -> dict[Partition, np.ndarray]:
        """Give each table as batch × groups × columns, in which a group is quickly looked up."""
        return {groups: table.swapaxes(1, 2).copy() for groups, table in self.tables.items()}

    def moments(self, vectors: np.ndarray) -> np.ndarray:
        """Compute X'v for batch × anything × rows, as batch × anything × columns."""
        vectors = vectors if self.scale is None else vectors * self.scale[:, None]
        found = _product(vectors, self.dense.swapaxes(1, 2))
        if self.mix is not None:
            found = _product(found, self.mix.swapaxes(1, 2))
        for groups, table in self.tables.items():
            found = found + _product(groups.sum(vectors), table.swapaxes(1, 2))
        return found

    def sums_by(self, units: Partition) -> np.ndarray:
        """Sum the rows of each unit, as batch × columns × units."""
        scale = np.ones((1, len(units.codes))) if self.scale is None else self.scale
        dense, mix = self.dense, self.mix
        if mix is not None and mix.shape[1] < mix.shape[2]:
            dense, mix = _product(mix, dense), None
        found = np.empty((max(len(dense), len(scale)), dense.shape[1], len(units.labels)))
        for block in blocks_of(dense.shape[1], len(found) * scale.shape[1]):
            own = dense[:, block]
            found[:, block] = units.sum(own if self.scale is None else own * scale[:, None])
        found = found if mix is None else _product(mix, found)
        for groups, table in self.tables.items():
            found = found + _table_sums(table, groups, scale, units)
        return found

    def squares_by_row(self) -> np.ndarray:
        """Sum the squares of the columns in each row, as batch × rows."""
        dense, mix = self.dense, self.mix
        if mix is None or not self.tables:
            return np.einsum("bpn,bpn->bn", self.values, self.values)
        # The square of a sum of parts is their own squares, and twice the product of each pair.
        with_dense = mix.swapaxes(1, 2) @ mix @ dense
        for groups, table in self.tables.items():
            with_dense = with_dense + groups.spread(2 * mix.swapaxes(1, 2) @ table)
        total = (with_dense * dense).sum(axis=1)
        for groups, table in self.tables.items():
            total += groups.spread((table * table).sum(axis=1))
        for (first, own), (second, its) in combinations(self.tables.items(), 2):
            total += (2 * own.swapaxes(1, 2) @ its)[:, first.codes, second.codes]
        total = np.maximum(total, 0.0)
        return total if self.scale is None else total * self.scale * self.scale

    def squares_by_column(self, weights: np.ndarray) -> np.ndarray:
        """Compute Σ weight × entry² as batch × columns, if no column is a sum of several parts."""
        weights = weights if self.scale is None else weights * self.scale * self.scale
        mix = None if self.mix is None else self.mix * self.mix
        tables = {groups: table * table for groups, table in self.tables.items()}
        return Factored(self.dense * self.dense, mix, tables).moments(weights[:, None])[:, 0]


class OnRows(NamedTuple):
    """An array of outcomes × columns × rows that is zero except in each outcome's listed `rows`.

    A row that is listed twice has the sum of its two entries.
    """

    rows: np.ndarray  # outcomes × entries
    values: np.ndarray  # outcomes × entries × columns

    def scaled(self, by_row: np.ndarray) -> "OnRows":
        """Multiply every column by `by_row`, which is batch × rows."""
        return OnRows(self.rows, self.values * Factored(by_row[:, None]).at(self.rows))

    def sums_by(self, units: Partition) -> np.ndarray:
        """Sum the rows of each unit, as outcomes × columns × units."""
        n_outcomes, _, n_columns = self.values.shape
        total = np.zeros((n_outcomes, n_columns, len(units.labels)))
        self._replace(rows=units.codes[self.rows]).add_to(total)
        return total

    def add_to(self, total: np.ndarray) -> None:
        """Add this array to `total`, which must be contiguous."""
        assert total.flags.c_contiguous  # Otherwise the flat array would be a copy.
        starts = np.arange(0, total.size, total.shape[2]).reshape(len(total), 1, -1)
        np.add.at(total.reshape(-1), (starts + self.rows[..., None]).ravel(), self.values.ravel())


class Listed:
    """Pads a list of pairs of an `outcome` and a `row`, so that every outcome has as many rows.

    The list may be in any order. One call can then read or write the rows of all the outcomes.
    """

    def __init__(self, outcome: np.ndarray, row: np.ndarray, n_outcomes: int) -> None:
        counts, order = np.bincount(outcome, minlength=n_outcomes), stable_order(outcome)
        is_real = np.arange(counts.max()) < counts[:, None]
        # These are each pair's place once every outcome is padded to the same number of pairs.
        self._places, self._rows = np.empty_like(order), np.zeros(is_real.shape, dtype=np.intp)
        self._places[order] = np.flatnonzero(is_real)
        self._rows.put(self._places, row)

    def look_up(self, columns: Factored) -> np.ndarray:
        """Give the pairs' entries in outcomes × columns × rows, as pairs × columns."""
        padded = columns.at(self._rows).reshape(self._rows.size, columns.n_columns)
        return padded.take(self._places, axis=0)

    def on_rows(self, values: np.ndarray) -> OnRows:
        """Give the array that has these `values`, pairs × columns, and is zero elsewhere."""
        padded = np.zeros((self._rows.size, values.shape[1]))
        padded[self._places] = values
        return OnRows(self._rows, padded.reshape(*self._rows.shape, values.shape[1]))


# These are arrays to be added up. The first must be a `Factored` with the shape of their sum.
Terms = Sequence[Factored | OnRows]


def added(terms: Terms) -> np.ndarray:
    """Write out the sum of some terms."""
    first, *others = terms
    assert isinstance(first, Factored)
    total = first.written_out()
    if others and (total is first.dense or not total.flags.c_contiguous):
        total = total.copy()
    for term in others:
        if isinstance(term, OnRows):
            term.add_to(total)
        else:
            total += term.written_out()
    return total


def cross_table(first: Partition, second: Partition, values: np.ndarray) -> np.ndarray:
    """Sum batch × rows by two groupings at once, as batch × the first's groups × the second's."""
    shape = len(first.labels), len(second.labels)
    pair = first.codes * shape[1] + second.codes
    return np.array([np.bincount(pair, x, shape[0] * shape[1]).reshape(shape) for x in values])


def _table_sums(
    table: np.ndarray, groups: Partition, scale: np.ndarray, units: Partition
) -> np.ndarray:
    """Sum `scale` × a `table`'s entries over the rows of each unit: batch × columns × units."""
    unit, pairs = np.empty(len(groups.labels), dtype=np.intp), groups
    unit[groups.codes] = units.codes
    if (groups.spread(unit) != units.codes).any():  # Some group has rows in several units.
        # A table of all pairs of a group and a unit is quickest, unless it outgrows the array.
        if len(groups.labels) * len(units.labels) <= table.shape[1] * len(units.codes):
            return table @ cross_table(groups, units, scale)
        pairs = Partition(units.codes * len(groups.labels) + groups.codes)
        unit, group = np.divmod(pairs.labels, len(groups.labels))
        table = table.take(group, axis=2)
    return Partition(unit).sum(table * pairs.sum(scale)[:, None])


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two batches of matrices, in one product if they all share the one on the right."""
    if left.shape[2] == 1:
        return left * right
    if len(right) > 1:
        return left @ right
    flat = left.reshape(left.shape[0] * left.shape[1], left.shape[2])
    return np.dot(flat, right[0]).reshape(*left.shape[:2], right.shape[2])
