"""What a shuffle of the labels moves, and what it holds fixed."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from robmeans.core import Keyword, RobmeansError
from robmeans.design.coding import crossed, varies_within
from robmeans.design.design import Design

_LEAST_FREEDOM = 0.5
_CHANCE = 1e-3  # of taking a randomized treatment for one that the covariates predict


@dataclass(frozen=True, eq=False)
class Shuffling:
    """Labels move between the units of a stratum."""

    unit: np.ndarray  # by row
    first_row: np.ndarray  # by unit
    stratum: np.ndarray  # by unit
    moves_clusters: bool
    gridlocked: bool  # crossing the fixed effects has left most units nowhere to go


def shuffling_of(design: Design) -> Shuffling:
    """Fixed effects stratify. So do categorical covariates, while most labels can still move."""
    strata, optional = [design.subgroup, *design.fixed_effects], design.categorical_covariates
    unit, moves_clusters = np.arange(len(design.arm)), _assigned_by_cluster(design)
    if design.cluster is not None and moves_clusters:
        unit = design.cluster
        # What varies inside a cluster cannot have stratified the assignment of clusters.
        strata = [codes for codes in strata if not varies_within(codes, unit).any()]
        optional = tuple(codes for codes in optional if not varies_within(codes, unit).any())
    elif design.cluster is not None:
        strata.append(design.cluster)
    first_row = np.unique(unit, return_index=True)[1]
    parts = [codes[first_row] for codes in strata]
    stratum = crossed(parts, len(first_row))
    gridlocked = _gridlocked(stratum, parts)
    for codes in sorted((codes[first_row] for codes in optional), key=np.max, reverse=True):
        finer = crossed([stratum, codes], len(first_row))
        if not _gridlocked(finer, [*parts, codes]):
            stratum, parts = finer, [*parts, codes]
    return Shuffling(unit, first_row, stratum, moves_clusters, gridlocked)


def covariates_predict_group(design: Design, shuffling: Shuffling) -> bool:
    """Whether the groups differ in a covariate by more than shuffling would ever make them."""
    if design.covariates is None:
        return False
    stratum, arm = shuffling.stratum, design.arm[shuffling.first_row]

    def within(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(stratum, values) / np.bincount(stratum))[stratum]

    arms = np.array([within(1.0 * (arm == each)) for each in range(design.n_arms)])
    clear = -special.ndtri(_CHANCE / (2 * len(design.covariates) * design.n_arms))
    for column in design.covariates:
        # Ranks, so that one wild value hides nothing.
        ranks = np.searchsorted(np.sort(column), column)
        means = np.bincount(shuffling.unit, ranks) / np.bincount(shuffling.unit)
        products = arms * within(means)
        # A pair's two products are one piece of evidence.
        variance = np.square(products) @ (1 + 1 / np.maximum(np.bincount(stratum) - 1, 1))[stratum]
        if (np.abs(products.sum(axis=1)) > clear * np.sqrt(variance) + 1e-6).any():
            return True
    return False


def _assigned_by_cluster(design: Design) -> bool:
    if design.cluster is None:
        return False
    mixed = varies_within(design.arm, design.cluster)
    if mixed.any() and mixed[design.cluster].mean() < 0.5 and not _absorbs_clusters(design):
        raise RobmeansError(
            f"Labels cannot be shuffled: {mixed.sum():,} of {len(mixed):,} clusters hold more than "
            "one group, so assignment was neither by cluster nor within clusters. Correct those "
            "clusters' labels, or use ",
            Keyword("method", "bootstrap"),
            " and no placebo.",
        )
    return not mixed.any()


def _absorbs_clusters(design: Design) -> bool:
    """Then only the mixed clusters count, however few they are."""
    cluster = design.cluster
    return cluster is not None and any(
        not varies_within(cluster, codes).any() for codes in design.fixed_effects
    )


def _gridlocked(stratum: np.ndarray, parts: list[np.ndarray]) -> bool:
    """Whether crossing the parts takes most of the freedom that the finest of them leaves."""
    finest = max((len(np.unique(codes)) for codes in parts), default=1)
    return len(stratum) - len(np.unique(stratum)) < _LEAST_FREEDOM * (len(stratum) - finest)
