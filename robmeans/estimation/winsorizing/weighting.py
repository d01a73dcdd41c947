"""Where sampling weights put the cuts."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def ranks_at_equal_weight(
    values: Sequence[np.ndarray], weights: Sequence[Any], k: np.ndarray
) -> np.ndarray:
    """Cut ranks, low and high, at which every arm clips the same share of its weight.

    Each arm clips at least its k − 1 outermost rows, so the contamination bound counts rows as
    ever. An arm whose outermost rows are light clips more of them: arms sampled at different rates
    would otherwise be cut at different quantiles of one and the same population.
    """
    n = np.array([np.count_nonzero(~np.isnan(arm), axis=1) for arm in values])
    outcomes = np.arange(k.shape[1])
    ranks = []
    for sign, least in ((1, k[..., 0]), (-1, k[..., 1])):
        shares = [_outer_shares(sign * arm, w) for arm, w in zip(values, weights, strict=True)]
        level = np.max([s[outcomes, own - 1] for s, own in zip(shares, least, strict=True)], axis=0)
        matched = np.array([(s <= level[:, None] * (1 + 1e-10)).sum(axis=1) for s in shares])
        ranks.append(np.maximum(least, np.minimum(matched, n // 2)))
    return np.stack(ranks, axis=-1)


def _outer_shares(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of weight in the lowest 0, 1, 2, … rows. Tied rows share their weight equally."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    weight = np.where(np.isnan(ordered), 0.0, weights[order]).reshape(-1)
    starts_run = np.ones(values.shape, dtype=bool)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    run = np.cumsum(starts_run) - 1
    weight = (np.bincount(run, weight) / np.bincount(run))[run].reshape(values.shape)
    shares = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(weight, axis=1, out=shares[:, 1:])
    return shares / np.maximum(shares[:, -1:], np.finfo(float).tiny)
