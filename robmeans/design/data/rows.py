"""Which rows are analysed, and a count of those that are not."""

import numpy as np

from robmeans.core import Keyword, RobmeansError
from robmeans.design.data.columns import Columns


class RowFilter:
    """The rows still in the analysis, with a count of those left out under their first reason.

    `rows` has their positions in `columns`. `missing` is the option of that name, and `left_out` a
    count by reason to go on adding to.
    """

    def __init__(
        self, columns: Columns, missing: str, left_out: dict[str, int] | None = None
    ) -> None:
        self._columns, self._missing = columns, missing
        self.rows = np.arange(len(columns))
        self.left_out = {} if left_out is None else left_out
        self.dropped: dict[str, np.ndarray] = {}  # the rows that this filter left out, by reason

    def drop(self, unusable: np.ndarray, reason: str) -> None:
        """Leave out the rows marked True, of those that remain."""
        if not unusable.any():
            return
        self.left_out[reason] = self.left_out.get(reason, 0) + int(unusable.sum())
        self.dropped[reason] = np.append(
            self.dropped.get(reason, self.rows[:0]), self.rows[unusable]
        )
        self.rows = self.rows[~unusable]
        if not len(self.rows):
            counts = "; ".join(f"{count:,} for {why}" for why, count in self.left_out.items())
            raise RobmeansError(
                f"No row is left to analyse: {counts}. Leave out the variables that are mostly "
                "missing, or widen the condition."
            )

    def drop_missing(self, is_missing: np.ndarray, variable: str) -> None:
        """Leave out the rows of the data in which a design variable is missing."""
        self._refuse_if_asked(is_missing[self.rows], variable)
        self.drop(is_missing[self.rows], f"missing {variable}")

    def complete(self, matrix: np.ndarray, names: list[str], what: str) -> np.ndarray | slice:
        """Apply `missing=` to `matrix` (variables × remaining rows), and index the rows that stay.

        `names` has the variables' names, and `what` is "outcome" or "baseline". The result is a
        mask or a slice for the matrix's last axis.
        """
        if self._missing == "outcome":
            return slice(None)
        gaps = np.isnan(matrix)
        first = int(gaps.any(axis=1).argmax())
        self._refuse_if_asked(gaps[first], names[first])
        self.drop(gaps.any(axis=0), f"a missing {what}")
        return ~gaps.any(axis=0) if gaps.any() else slice(None)

    def _refuse_if_asked(self, is_missing: np.ndarray, variable: str) -> None:
        """Under missing="raise", refuse the first of the remaining rows that is marked missing."""
        if self._missing == "raise" and is_missing.any():
            row = self._columns.row_name(self.rows[is_missing.argmax()])
            raise RobmeansError(
                f"{variable!r} is missing in {row}, and ",
                Keyword("missing", "raise"),
                ". Fill it in, or pass ",
                Keyword("missing", "outcome"),
                " or ",
                Keyword("missing", "row"),
                " to leave such rows out.",
            )


def singletons(effects: list[np.ndarray], cell: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Mark the `observed` rows that are alone in a level of a fixed effect, or become so in turn.

    All arrays are by row. A `cell` (a group in a subgroup) that would lose every row keeps them
    all, so that its hypotheses stay in the table, marked untestable.
    """
    kept, before = observed.copy(), -1
    while before != (count := int(np.count_nonzero(kept))):
        before = count
        for codes in effects:
            kept &= (np.bincount(codes, kept) > 1)[codes]
    alone = observed & ~kept
    return alone & (np.bincount(cell, kept) > 0)[cell] if alone.any() else alone


def blank_singletons(effects: list[np.ndarray], cell: np.ndarray, outcomes: np.ndarray) -> int:
    """Set to NaN the values that an outcome's gaps leave alone in a fixed effect, and count them.

    `outcomes` is outcomes × rows, and is changed in place. `effects` and `cell` are codes by row.
    """
    count = 0
    for values in outcomes:
        if (missing := np.isnan(values)).any():
            alone = singletons(effects, cell, ~missing)
            values[alone] = np.nan
            count += int(np.count_nonzero(alone))
    return count
