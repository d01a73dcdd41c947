"""Designs built to break the default, to show which cautions are worth giving."""

import numpy as np

from benchmarks.study.data import Field, Rng, centred_lognormal, normal


def few_clusters(rng: Rng, d: int, treated: int, clusters: int) -> Field:
    """Unequal clusters, with half of the variance between them."""
    cluster = np.repeat(np.arange(clusters), np.ceil(rng.lognormal(2.8, 0.5, clusters)).astype(int))
    outcomes = rng.normal(size=(clusters, d))[cluster] + normal(rng, len(cluster), d)
    return outcomes, {"g": 1 * (cluster < treated), "cl": cluster}


def one_large_cluster(rng: Rng, d: int) -> Field:
    cluster = np.repeat(np.arange(40), [2000] + [10] * 39)
    outcomes = 0.5 * rng.normal(size=(40, d))[cluster] + normal(rng, len(cluster), d)
    return outcomes, {"g": cluster % 2, "cl": cluster}


def wider_skewed_errors(rng: Rng, d: int, rows: int) -> Field:
    """The treated have the same mean, and three times the spread."""
    g, x = np.arange(rows) % 2, rng.normal(size=rows)
    return x[:, None] + (1 + 2 * g[:, None]) * centred_lognormal(rng, rows, d), {"g": g, "x": x}


def endogenous_dose(rng: Rng, d: int) -> Field:
    """A first-stage F of about 3, and errors that are correlated with the dose at 0.95."""
    offer, keen = np.arange(1000) % 2, rng.normal(size=1000)
    outcomes = 0.95 * keen[:, None] + 0.31 * normal(rng, 1000, d)
    return outcomes, {"g": offer, "dose": 0.09 * offer + keen}


def lopsided_strata(rng: Rng, d: int) -> Field:
    """One stratum treats 10% of its rows. The other treats 90%, and has ten times the spread."""
    stratum = np.arange(3000) % 2
    g = 1 * (rng.random(3000) < np.where(stratum, 0.9, 0.1))
    return (1 + 9 * stratum)[:, None] * normal(rng, 3000, d), {"g": g, "s": stratum}
