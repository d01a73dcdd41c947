"""A fitted model as weighted least squares, so that it is calibrated as `stepdown`'s own are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robmeans.core import Partition, ratio, require_memory
from robmeans.design import compact, count_iterated
from robmeans.estimation import (
    Absorbed,
    Covariances,
    Factored,
    Projection,
    Residuals,
    RowInfluence,
    Spread,
    nested_in,
    sandwich_of,
)

_MOST_COPIES = 200_000  # Frequency weights are written out as about so many rows at most.


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """Some hypotheses about one regression. Rows run along the last axis of every array.

    For a likelihood it is the regression of the last step of iteratively reweighted least squares.
    """

    columns: np.ndarray  # coefficients × rows; with instruments, the first stage's fitted values
    contrasts: np.ndarray  # hypotheses × coefficients
    effects: list[np.ndarray]  # the codes of each absorbed fixed effect
    weights: np.ndarray  # sampling weights
    precision: np.ndarray  # the rest of a row's weight: one over its variance under the model
    residuals: np.ndarray
    influence: np.ndarray  # hypotheses × rows, from the library's own scores
    clusters: list[np.ndarray]  # codes: in no partition, in one, or in two and their intersection
    compared: np.ndarray  # hypotheses × rows: 1 in the rows of the groups that are compared
    vcov: str  # the covariance that the table shows
    copies: np.ndarray  # frequency weights, which `weights` and `precision` leave out

    @cached_property
    def fit(self) -> Projection:
        """Give the least-squares projection, with the fixed effects held as `stepdown` holds them.

        It has a row for each of `_copied`.
        """
        (rows, times), is_tested = self._copied, self.contrasts.any(axis=0)
        effects, n_iterated = self._effects
        levels = [(x, level) for x in effects[1 + n_iterated :] for level in range(x.max() + 1)]
        size = len(levels) + len(self.columns)
        require_memory(48 * size * len(rows), f"A regression on {size:,} columns")
        columns = self.columns.take(rows, axis=1)
        if effects:  # A trend in years and its square are told apart only once they are centred.
            # The centre need not be exact, so it is the median of at most 1,000 evenly spaced rows.
            sample = columns[:, :: 1 + len(rows) // 1000]
            columns -= np.median(sample, axis=1, keepdims=True)
        controls = np.vstack([*(codes == level for codes, level in levels), columns[~is_tested]])
        absorbed = [Partition(codes) for codes in effects[: 1 + n_iterated]]
        return Projection(
            self.weights[None, rows] / self.weights.max(),
            self.precision[None, rows] * times,
            columns[None, is_tested],
            controls[None],
            Absorbed(absorbed[0] if absorbed else None, absorbed[1:]),
            self.contrasts[:, is_tested],
        )

    @property
    def absorbed(self) -> list[np.ndarray]:
        """List the fixed effects, or else one of a single level for an intercept not tested."""
        is_constant = (np.ptp(self.columns, axis=1) == 0) & (self.columns[:, 0] != 0)
        has_intercept = (is_constant & ~self.contrasts.any(axis=0)).any()
        return self.effects or [np.zeros(len(self.weights), dtype=np.intp)] * int(has_intercept)

    def spread(self, residuals: np.ndarray, influence: np.ndarray) -> Spread:
        """Give the sampling variation (1 × hypotheses) that these residuals and influence imply."""
        return self._sandwich(self._by_copy(residuals, influence))

    def covariances(self) -> Covariances | None:
        """Describe the hypotheses' covariance, if they are several and not clustered two ways."""
        if len(self.contrasts) == 1 or len(self.clusters) > 1:
            return None
        residuals = self._by_copy(self.residuals, self.influence)
        return self._sandwich.covariances(residuals, calibrated=True).by_outcome()[0]

    def _by_copy(self, residuals: np.ndarray, influence: np.ndarray) -> Residuals:
        """Restate the residuals and influence values for the rows of `fit`."""
        rows, times = self._copied
        # The mean of independent copies varies less than one of them. In a cluster they are one.
        shrunk = 1.0 if self.clusters else np.sqrt(times)
        influence = ratio(influence, self.copies)[:, rows] * (times / shrunk)
        own = RowInfluence.of(influence[None], self.fit)
        return Residuals(residuals[None, rows] / shrunk, influence=own)

    def minus(self, other: "Regression", rows: list[np.ndarray]) -> "Regression":
        """Stack this regression on the `other`, to test the differences between their estimates.

        `rows` codes the rows of the two alike. If they are not clustered and share any, each row
        is the cluster of its two appearances.
        """
        from scipy.linalg import block_diag

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(self, name), getattr(other, name)])

        # Where one has fewer fixed effects, it repeats its first, or else takes an intercept.
        pair, depth = (self, other), max(len(self.absorbed), len(other.absorbed))
        own = [x.absorbed or [np.zeros(len(x.weights), dtype=np.intp)] for x in pair]
        chosen = [[each[at % len(each)] for each in own] for at in range(depth)]
        effects = [np.concatenate([first, first.max() + 1 + second]) for first, second in chosen]
        both = replace(
            self,
            columns=block_diag(self.columns, other.columns),
            contrasts=np.hstack([self.contrasts, -other.contrasts]),
            effects=effects,
            influence=np.hstack([self.influence, -other.influence]),
            compared=np.hstack([self.compared, other.compared]),
            clusters=list(map(np.concatenate, zip(self.clusters, other.clusters, strict=True))),
            weights=joined("weights"),
            precision=joined("precision"),
            residuals=joined("residuals"),
            copies=joined("copies"),
        )
        if both.clusters or not np.isin(rows[0], rows[1]).any():
            return both
        return both._paired(np.concatenate(rows))

    def _paired(self, row: np.ndarray) -> "Regression":
        """Write out any copies, and make a cluster of those that have the same code in `row`."""
        rows, times = self._copied
        number = np.arange(len(rows)) - np.searchsorted(rows, rows)  # among its row's copies
        return replace(
            self,
            columns=self.columns[:, rows],
            effects=[compact(codes[rows]) for codes in self.effects],
            compared=self.compared[:, rows],
            weights=self.weights[rows],
            precision=self.precision[rows] * times,
            residuals=self.residuals[rows] / np.sqrt(times),
            influence=ratio(self.influence, self.copies)[:, rows] * np.sqrt(times),
            clusters=[row[rows] * (number.max() + 1) + number],
            copies=np.ones(len(rows)),
        )

    @cached_property
    def _sandwich(self) -> Any:
        """Give the covariance estimator of the calibrated test."""
        rows = self._copied[0]
        partitions = [Partition(codes[rows]) for codes in self.clusters]
        nested = [nested_in(each, *self._effects) for each in partitions]
        vcov = "CR1" if partitions else "HC3" if self.vcov == "HC3" else "HC2"
        return sandwich_of(
            self.fit, Factored(self.compared[None, :, rows]), vcov, partitions, nested
        )

    @cached_property
    def _copied(self) -> tuple[np.ndarray, np.ndarray]:
        """List each used row as often as its frequency weight, with what each entry stands for.

        That is one copy, unless the copies are so many that they must be thinned.
        """
        copies = self.copies * (self.weights > 0)
        kept = np.ceil(copies * min(1.0, max(_MOST_COPIES, len(copies)) / copies.sum()))
        rows = np.arange(len(kept)).repeat(kept.astype(np.intp))
        return rows, copies[rows] / kept[rows]

    @cached_property
    def _effects(self) -> tuple[list[np.ndarray], int]:
        """Give the fixed effects by `_copied` row, largest first, and how many are iterated."""
        effects = [compact(codes[self._copied[0]]) for codes in self.absorbed]
        effects.sort(key=lambda codes: -codes.max())
        return effects, count_iterated(effects, self.vcov)
