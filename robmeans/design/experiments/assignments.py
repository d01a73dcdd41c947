"""Other ways in which the rows could have been assigned: for permutation tests and placebos."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from robmeans.core import Contrast, Keyword, RobmeansError, Scheme, incompatible
from robmeans.design.data import crossed, varies_within
from robmeans.design.design import Design
from robmeans.design.outcomes import short_range

# Strata are too fine if crossing them leaves less than this share of the freedom to move labels.
# A higher share keeps more assignments to draw from, and a lower one more of the stratification.
_LEAST_FREEDOM = 0.5
# This is the chance of taking a randomized treatment for one that the covariates predict.
_FALSE_ALARM_RATE = 1e-3
# Selection sampling loops over the units in Python, so it beats shuffling only in a large batch.
_LARGE_BATCH = 500
# This is what neither a permutation test nor a placebo can take, and why.
NEEDS_A_FIRST_STAGE = (
    "several instruments, or a tested control in a model with an instrument",
    "those tests need a first stage, and a shuffled instrument has none. Test the reduced form.",
)


class Assignments:
    """Shuffles group labels over units within strata; in one sample, flips units' signs.

    An assignment is a vector with a label for each unit. In one sample, 1 means flipped.
    """

    def __init__(self, design: Design) -> None:
        self.design = _with_null_removed(design)
        self._flips, by_cluster = design.n_arms == 1, _assigned_by_cluster(design)
        unit = np.arange(len(design.arm))
        if by_cluster and design.cluster is not None:
            unit = design.cluster
        first_row = np.unique(unit, return_index=True)[1]
        stratum, too_fine = _strata_of(design, first_row, by_cluster)
        # Units are renumbered so that each stratum is a run, and strata of one size are adjacent.
        self._old_number = order = np.lexsort((stratum, np.bincount(stratum)[stratum]))
        self._stratum = np.cumsum(np.diff(stratum[order], prepend=-1) != 0) - 1
        self._first_row, self.unit_of_row = first_row[order], np.argsort(order)[unit]
        self._label, self._type = design.arm[self._first_row], np.min_scalar_type(-design.n_arms)
        is_mixed = self._flips or varies_within(self._label, self._stratum).any()
        self.can_move = bool(is_mixed and not too_fine)
        within_clusters = design.cluster is not None and not by_cluster
        kind, n_strata = "signs" if self._flips else "labels", int(stratum.max()) + 1
        self.scheme = Scheme(kind, by_cluster, n_strata, within_clusters)

    @property
    def observed(self) -> np.ndarray:
        """The assignment in the data, as a label for each unit."""
        return self._label.astype(self._type)

    def count_if_at_most(self, limit: int) -> int | None:
        """Count the possible assignments, or give None if there are more than `limit`.

        For signs there are 2^units. For labels the count is the product over strata of n! / (n₁!
        n₂! …), where n₁, n₂, … are the sizes of the arms among a stratum's n units.
        """
        if self._flips:
            log_count = len(self._label) * math.log(2)
        else:
            cell = self._stratum * self.design.n_arms + self._label
            log_count = _sum_of_log_factorials(np.bincount(self._stratum))
            log_count -= _sum_of_log_factorials(np.unique(cell, return_counts=True)[1])
        return round(math.exp(log_count)) if log_count < math.log(limit + 0.5) else None

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw `size` assignments uniformly, as labels in an array of assignments × units."""
        if self._flips:
            return rng.integers(2, size=(size, len(self._label)), dtype=np.int8)
        if self.design.n_arms == 2 and not self._stratum.any() and size >= _LARGE_BATCH:
            return _selection_sample(rng, len(self._label), self._label.sum(), size).T
        labels = np.tile(self._label, (size, 1))
        start = 0
        stratum_sizes, counts = np.unique(np.bincount(self._stratum), return_counts=True)
        for members, count in zip(stratum_sizes, counts, strict=True):
            # Strata of one size lie side by side, so one call shuffles them all.
            alike = labels[:, start : start + members * count].reshape(size, count, members)
            rng.permuted(alike, axis=2, out=alike)
            start += members * count
        return labels.astype(self._type)

    def every(self, size: int) -> Iterator[np.ndarray]:
        """Yield all assignments, the observed one too, in arrays of up to `size` × units."""
        if self._flips:
            choices = [[np.zeros(1, np.int8), np.ones(1, np.int8)]] * len(self._label)
        else:
            strata = np.split(self._label, np.flatnonzero(np.diff(self._stratum)) + 1)
            choices = [list(_arrangements(labels.astype(self._type))) for labels in strata]
        combinations = map(np.concatenate, itertools.product(*choices))
        while batch := list(itertools.islice(combinations, size)):
            yield np.array(batch)

    def in_shares(
        self, rng: np.random.Generator, shares: np.ndarray, turns: int
    ) -> Iterator[np.ndarray]:
        """Yield assignments that give the arms these shares of each stratum, as nearly as can be.

        A stratum's units stand on a circle in a random order, and the arms are arcs of it. The arcs
        move on by 1/`turns` of the circle for each of so many assignments.
        """
        stratum, sizes = self._stratum, np.bincount(self._stratum)
        place = np.argsort(np.lexsort((rng.random(len(stratum)), stratum)))
        angle = place / sizes[stratum] + rng.random(len(sizes))[stratum]
        for turn in range(turns):
            yield np.cumsum(shares)[:-1].searchsorted((angle + turn / turns) % 1)

    def donors(self, rng: np.random.Generator) -> np.ndarray:
        """Shuffle the units once, and give for each row a row of the unit whose values it takes."""
        donor = np.lexsort((rng.random(len(self._label))[self._old_number], self._stratum))
        return self._first_row[donor[self.unit_of_row]]

    def ignores_covariates(self) -> bool:
        """Tell whether the arms differ in a covariate by more than shuffling would make them.

        Each arm's sum of a covariate's ranks, centred within strata, gets a two-sided z-test.
        Bonferroni's bound holds all of them together to `_FALSE_ALARM_RATE`.
        """
        design, stratum, arm = self.design, self._stratum, self._label
        if design.covariates is None:
            return False

        def within(values: np.ndarray) -> np.ndarray:
            """Subtract its stratum's mean from each unit's value."""
            return values - (np.bincount(stratum, values) / np.bincount(stratum))[stratum]

        by_arm = np.eye(design.n_arms) if design.doses is None else design.doses[None]
        arms = np.array([within(each[arm]) for each in by_arm])
        n_tests = len(design.covariates) * len(arms)
        critical_z = -special.ndtri(_FALSE_ALARM_RATE / (2 * n_tests))
        for column in design.covariates:
            # Ranks are compared, so that one wild value hides nothing.
            ranks = np.searchsorted(np.sort(column), column)
            means = np.bincount(self.unit_of_row, ranks) / np.bincount(self.unit_of_row)
            products = arms * within(means)
            # A pair's two products are one piece of evidence.
            variance = (
                np.square(products) @ (1 + 1 / np.maximum(np.bincount(stratum) - 1, 1))[stratum]
            )
            if (np.abs(products.sum(axis=1)) > critical_z * np.sqrt(variance) + 1e-6).any():
                return True
        return False

    def apply(self, labels: np.ndarray) -> Design:
        """Give the design under these labels, one for each unit, with every null zero and true."""
        labels = labels[self.unit_of_row]
        if self._flips:
            return replace(self.design, outcomes=self.design.outcomes * (1 - 2 * labels))
        return replace(self.design, arm=labels.astype(np.intp))


def by_instrument(design: Design, sign: np.ndarray) -> Design:
    """Give the reduced form of a design with one instrument, whose values become the arms.

    The outcomes are y − β₀·d for the null β₀, so that they do not depend on the arm. They are
    multiplied by `sign` (outcomes × subgroups), which is the sign of the estimate per unit of the
    reduced form's, so that both lie on the same side of their nulls.
    """
    assert design.tested is not None and design.instruments is not None
    method = Keyword("method", "permutation")
    if len(design.ratio_contrasts) < len(design.contrasts):
        raise incompatible(method, *NEEDS_A_FIRST_STAGE)
    if len(design.contrasts) > 1 or not design.instrument_stands_alone:
        raise incompatible(
            method,
            "an instrument that is in an interaction, or several nulls for its effect",
            "it shuffles one column for one hypothesis. Use ",
            Keyword("method", "bootstrap"),
            ".",
        )
    values, arm = np.unique(design.instruments[0], return_inverse=True)
    outcomes = design.outcomes - design.nulls[..., 0] / design.contrasts * design.tested
    factors = {at - 2: names for at, names in design.products.factors.items() if at >= 2}
    group = design.study.instruments[0]
    return replace(
        design,
        outcomes=outcomes * sign[:, design.subgroup],
        short_range=short_range(outcomes, design.cuts),
        shares=np.where(sign.max(axis=1, keepdims=True) < 0, design.shares[:, ::-1], design.shares),
        arm=arm,
        n_arms=max(len(values), 2),
        doses=(values - values.mean()) / np.ptp(values) if len(values) > 2 else None,
        contamination=design.contamination.repeat(max(len(values), 2)),
        lambdas=design.lambdas.repeat(2, axis=0),
        tested=None,
        instruments=None,
        endogenous_tails=(),
        cell_variables=(),
        products=design.products._replace(factors=factors),
        contrasts=np.array([[-1.0, 1.0]]),
        null=np.zeros_like(design.null),
        contrast_null=0.0,
    ).noting(group=group, levels=("0", "1"), contrasts=(Contrast(group, group, "1", "0"),))


def _with_null_removed(design: Design) -> Design:
    """Subtract each outcome's null from its values outside the reference arm, and make it zero.

    In one sample it is subtracted from every row. Labels are then exchangeable under the null.
    """
    if not design.null.any():
        return design
    shifted = (np.arange(design.n_arms) > 0) | (design.n_arms == 1)
    if (design.contrasts @ shifted != 1).any():
        raise incompatible(
            "A non-zero null",
            Keyword("contrasts", "pairwise"),
            "when labels are shuffled, all pairs cannot differ by the same amount",
        )
    outcomes = design.outcomes - design.null[:, None] * shifted[design.arm]
    return replace(design, outcomes=outcomes, null=np.zeros_like(design.null))


def _selection_sample(rng: np.random.Generator, n: int, chosen: int, size: int) -> np.ndarray:
    """Choose `chosen` of `n` units uniformly, `size` times, as 0/1 in units × assignments.

    This is selection sampling: each unit in turn is taken with probability (units still needed) /
    (units left).
    """
    needed = np.full(size, float(chosen))
    picked = np.empty((n, size), dtype=bool)
    for block in np.array_split(np.arange(n), n // 64 + 1):
        uniforms = rng.random((len(block), size))
        uniforms *= (n - block)[:, None]
        for unit, uniform in zip(block, uniforms, strict=True):
            needed -= np.less(uniform, needed, out=picked[unit])
    return picked.view(np.int8)


def _arrangements(labels: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each distinct ordering of a vector of labels once."""
    kinds, counts = np.unique(labels, return_counts=True)
    if len(kinds) == 1:
        yield labels
        return
    rarest = kinds[counts.argmin()]
    for others in _arrangements(labels[labels != rarest]):
        for places in itertools.combinations(range(len(labels)), int(counts.min())):
            yield np.insert(others, np.array(places) - np.arange(len(places)), rarest)


def _sum_of_log_factorials(counts: np.ndarray) -> float:
    return math.fsum(math.lgamma(count + 1) for count in counts.tolist())


class _Strata(NamedTuple):
    """The strata within which labels are shuffled."""

    codes: np.ndarray  # by unit
    too_fine: bool  # whether crossing the fixed effects has left most units nowhere to go


def _strata_of(design: Design, first_row: np.ndarray, moves_clusters: bool) -> _Strata:
    """Find the strata within which labels move. Each unit is given by its first row.

    Subgroups and fixed effects stratify. So do categorical covariates, while most labels can move.
    """
    strata, optional = [design.subgroup, *design.fixed_effects], design.categorical_covariates
    if (cluster := design.cluster) is not None and moves_clusters:
        # What varies inside a cluster cannot have stratified the assignment of clusters.
        strata = [codes for codes in strata if not varies_within(codes, cluster).any()]
        optional = tuple(codes for codes in optional if not varies_within(codes, cluster).any())
    elif cluster is not None:
        strata.append(cluster)
    parts = [codes[first_row] for codes in strata]
    stratum = crossed(parts, len(first_row))
    too_fine = _is_too_fine(stratum, parts)
    for codes in sorted((codes[first_row] for codes in optional), key=np.max, reverse=True):
        finer = crossed([stratum, codes], len(first_row))
        if not _is_too_fine(finer, [*parts, codes]):
            stratum, parts = finer, [*parts, codes]
    return _Strata(stratum, too_fine)


def _assigned_by_cluster(design: Design) -> bool:
    """Tell whether there are clusters and each lies in one arm, so that they move whole.

    It is an error if some clusters span arms but hold under half of the rows.
    """
    if design.cluster is None:
        return False
    mixed = varies_within(design.arm, design.cluster)
    # If a fixed effect absorbs the clusters, only the mixed ones count, however few they are.
    absorbs = (not varies_within(design.cluster, codes).any() for codes in design.fixed_effects)
    if mixed.any() and mixed[design.cluster].mean() < 0.5 and not any(absorbs):
        raise RobmeansError(
            f"Labels cannot be shuffled: {mixed.sum():,} of {len(mixed):,} clusters hold more than "
            "one group, so assignment was neither by cluster nor within clusters. Correct those "
            "clusters' labels, or use ",
            Keyword("method", "bootstrap"),
            " and no placebo.",
        )
    return not mixed.any()


def _is_too_fine(stratum: np.ndarray, parts: list[np.ndarray]) -> bool:
    """Tell whether crossing the `parts` into `stratum` leaves labels too little freedom to move.

    All are codes by unit. Freedom is the number of units minus that of strata, and is too little
    below `_LEAST_FREEDOM` of what the finest part leaves alone.
    """
    finest = max((len(np.unique(codes)) for codes in parts), default=1)
    return len(stratum) - len(np.unique(stratum)) < _LEAST_FREEDOM * (len(stratum) - finest)
