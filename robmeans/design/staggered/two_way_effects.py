"""The caution for two-way fixed effects where units are treated at different times."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from robmeans.core import Caution, Concern, ratio
from robmeans.design.data import varies_within
from robmeans.design.design import Design

# Comparisons with treated units matter beyond this share of the weight. Effects that grow steadily
# then bias the estimate by about a tenth or more.
_WEIGHT_THAT_MATTERS = 0.1


def already_treated_comparisons(design: Design) -> list[Caution]:
    """Give a caution if much of an estimate compares units with others that are already treated.

    The treatment must switch on within one fixed effect, in the order of another, and stay on.
    """
    effects = list(design.fixed_effects)
    if len(effects) < 2 or design.cohorts or design.instruments is not None:
        return []
    if (cluster := design.cluster) is not None:  # Units lie within clusters, and periods do not.
        effects.sort(key=lambda codes: bool(varies_within(cluster, codes).any()))
    found = np.zeros(len(design.contrasts), dtype=bool)
    for codings, concerned in _treatments(design):
        for (unit, period), treated in itertools.product(
            itertools.permutations(effects, 2), codings
        ):
            start = np.full(unit.max() + 1, period.max() + 1)
            np.minimum.at(start, unit[treated], period[treated])
            if (treated == (period >= start[unit])).all():
                weight = _weight_on_treated(start[unit], period, design.weights)
                found |= concerned & (weight > _WEIGHT_THAT_MATTERS)
                break
    return [Caution(Concern.STAGGERED, found[:, None])] if found.any() else []


def _treatments(design: Design) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Yield the masks of rows that a treatment may mean, with a mask of the contrasts about it.

    Of two groups, either may be the treated. In an event study, those are from event time 0 on.
    """
    every = np.ones(len(design.contrasts), dtype=bool)
    if design.tested is None:
        yield [design.arm == 1, design.arm == 0] * (design.n_arms == 2), every
        return
    lags = []
    for at, contrast in enumerate(design.study.contrasts):
        column = design.tested[np.abs(design.contrasts[at]).argmax()]
        levels = [level for _, level in contrast.factors if level]
        if not (contrast.factors and ((column == 0) | (column == 1)).all()):
            continue
        if any(re.fullmatch(r"[>=≥ ]*\d+\+?", level) for level in levels):
            lags.append(column == 1)
        elif not any(level.startswith("-") for level in levels):
            yield [column == 1], np.arange(len(every)) == at
    if lags:
        yield [np.any(lags, axis=0)], every


def _weight_on_treated(start: np.ndarray, period: np.ndarray, weights: np.ndarray | None) -> float:
    """Compute the share of Goodman-Bacon's (2021) weights that has treated units for controls.

    Take two cohorts of sizes n and m, which are treated in the shares D > E of the periods. The
    earlier is compared with the later with weight nm(D − E)(1 − D), and the later with the earlier,
    which is by then treated, with weight nm(D − E)E. That is exact in a balanced panel.
    """
    size, by_period = np.bincount(start, weights), np.bincount(period, weights)
    share = 1 - np.append(0, np.cumsum(by_period) / by_period.sum())[: len(size)]
    share, size = share[size > 0], size[size > 0]
    pairs = np.outer(size, size) * np.maximum(np.subtract.outer(share, share), 0)
    on_treated, on_untreated = (pairs * share).sum(), (pairs.T * (1 - share)).sum()
    return float(ratio(on_treated, on_treated + on_untreated))
