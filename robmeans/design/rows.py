"""Which rows are analysed, and a count of those that are not."""

import numpy as np

from robmeans.core import Keyword, RobmeansError
from robmeans.design.columns import Columns


class RowFilter:
    """Leaves rows out, counting each under the first reason that applies."""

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
        """Apply `missing=` to outcomes or baselines. Gives the columns of the matrix that stay."""
        if self._missing == "outcome":
            return slice(None)
        gaps = np.isnan(matrix)
        first = int(gaps.any(axis=1).argmax())
        self._refuse_if_asked(gaps[first], names[first])
        self.drop(gaps.any(axis=0), f"a missing {what}")
        return ~gaps.any(axis=0) if gaps.any() else slice(None)

    def _refuse_if_asked(self, is_missing: np.ndarray, variable: str) -> None:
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
