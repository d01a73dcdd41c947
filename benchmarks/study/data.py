"""The study's data: laws for outcomes, ways to corrupt them, and field designs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import robmeans as rm
from benchmarks.pages import RESULTS

Rng = np.random.Generator
Law = Callable[[Rng, int, int], np.ndarray]  # rows × outcomes

GOLUB = RESULTS / "golub.csv"  # a row for each patient; docs/study.md says how to get it
RAND_OUTCOMES = [
    "outpdol", "drugdol", "suppdol", "mentdol", "inpdol",
    "meddol", "mdvis", "notmdvis", "mentvis", "totadm",
]  # fmt: skip


def normal(rng: Rng, n: int, d: int, rho: float = 0.0) -> np.ndarray:
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, d))


def student(rng: Rng, n: int, d: int, rho: float = 0.0) -> np.ndarray:
    return normal(rng, n, d, rho) / np.sqrt(rng.chisquare(3, (n, 1 if rho else d)) / 3)


def cauchy(rng: Rng, n: int, d: int) -> np.ndarray:
    return rng.standard_cauchy((n, d))


def lognormal(rng: Rng, n: int, d: int, rho: float = 0.0, sigma: float = 1.0) -> np.ndarray:
    return np.exp(sigma * normal(rng, n, d, rho))


def centred_lognormal(rng: Rng, n: int, d: int) -> np.ndarray:
    return lognormal(rng, n, d) - np.exp(0.5)


def binary(rng: Rng, n: int, d: int, share: float, rho: float = 0.0) -> np.ndarray:
    return (normal(rng, n, d, rho) < special.ndtri(share)).astype(float)


def zero_inflated(rng: Rng, n: int, d: int, share: float) -> np.ndarray:
    return lognormal(rng, n, d) * binary(rng, n, d, share)


def counts(rng: Rng, n: int, d: int) -> np.ndarray:
    return rng.poisson(np.linspace(0.5, 5, d), (n, d)).astype(float)


def floored(rng: Rng, n: int, d: int) -> np.ndarray:
    """Like gene expression: a detection limit, which each row's normalization blurs a little."""
    return np.maximum(normal(rng, n, d), -0.3) + 0.05 * rng.normal(size=(n, 1))


def rare_outliers(rng: Rng, n: int, d: int) -> np.ndarray:
    return np.where(rng.random((n, d)) < 1 / 3000, 1000.0, normal(rng, n, d))


def golub(rng: Rng, n: int, d: int) -> np.ndarray:
    """Golub and others' 38 leukemia patients in a random order, so every null is true."""
    return rng.permutation(_golub_genes())[:n, :d]


@functools.cache
def _golub_genes() -> np.ndarray:
    return pd.read_csv(GOLUB).select_dtypes("float").to_numpy()


def rand(rng: Rng, n: int, d: int) -> np.ndarray:
    """A random split of real people, so every null is true."""
    return rng.permutation(_rand_outcomes())[:n, :d]


@functools.cache
def _rand_outcomes() -> np.ndarray:
    return rm.datasets.load_rand_hie()[RAND_OUTCOMES].to_numpy(dtype=float)


# Each of these replaces 1% of the rows of x, and perhaps of y, in place. Where it picks rows by
# their values, each outcome has its own: more than the bound allows, and harder on the test.


def gross_in_one(x: np.ndarray, y: np.ndarray) -> None:
    x[: len(x) // 100] = 10_000


def gross_in_both(x: np.ndarray, y: np.ndarray) -> None:
    x[: len(x) // 100] = y[: len(y) // 100] = 10_000


def opposite(x: np.ndarray, y: np.ndarray) -> None:
    x[: len(x) // 100], y[: len(y) // 100] = 10_000, -10_000


def lowest_to_top(x: np.ndarray, y: np.ndarray) -> None:
    np.put_along_axis(x, np.argsort(x, axis=0)[: len(x) // 100], x.max(axis=0), axis=0)


def highest_to_centre(x: np.ndarray, y: np.ndarray) -> None:
    np.put_along_axis(x, np.argsort(-x, axis=0)[: len(x) // 100], np.median(x, axis=0), axis=0)


Field = tuple[np.ndarray, dict[str, Any]]  # outcomes, and the design's columns


def three_arms(rng: Rng, d: int) -> Field:
    return lognormal(rng, 900, d, 0.3), {"g": np.repeat([0, 1, 2], [400, 300, 200])}


def four_subgroups(rng: Rng, d: int) -> Field:
    subgroup = rng.choice(4, 1600, p=[0.4, 0.3, 0.2, 0.1])
    outcomes = lognormal(rng, 1600, d, 0.3) * (1 + subgroup[:, None])
    return outcomes, {"g": np.arange(1600) % 2, "s": subgroup}


def stratified(rng: Rng, d: int) -> Field:
    """100 strata of 10 rows, 4 of them treated, and a covariate that explains much."""
    stratum, x = np.arange(1000) // 10, rng.standard_t(5, 1000)
    outcomes = lognormal(rng, 1000, d, 0.3) + (2 * x + rng.normal(size=100)[stratum])[:, None]
    return outcomes, {"g": (np.arange(1000) % 10 < 4) * 1, "s": stratum, "x": x}


def clustered(rng: Rng, d: int, clusters: int, treated: float = 0.5, mixed: bool = False) -> Field:
    """Lognormal cluster sizes around 20, and a fifth of the log variance between clusters."""
    sizes = np.maximum(rng.lognormal(np.log(16), 0.7, clusters).astype(int), 3)
    cluster = np.repeat(np.arange(clusters), sizes)
    arm = (rng.random(len(cluster)) < treated if mixed else cluster < treated * clusters) * 1
    shock = rng.normal(size=(2, clusters, d))[arm, cluster]
    outcomes = np.exp(np.sqrt(0.2) * shock + np.sqrt(0.8) * normal(rng, len(cluster), d, 0.3))
    return outcomes, {"g": arm, "cl": cluster, "s": cluster % (clusters // 2)}


def normal_clusters(rng: Rng, d: int) -> Field:
    """Light tails do not hide too many degrees of freedom, as heavy ones would."""
    outcomes, columns = clustered(rng, d, clusters=40)
    return np.log(outcomes), columns


def unequal_clusters(rng: Rng, d: int) -> Field:
    """Half of the variance is between clusters, where CR2's degrees of freedom assume none."""
    cluster = np.repeat(np.arange(40), np.ceil(rng.lognormal(2.5, 1, 40)).astype(int))
    outcomes = rng.normal(size=(40, d))[cluster] + normal(rng, len(cluster), d)
    return outcomes, {"g": cluster % 2, "cl": cluster}


def weighted(rng: Rng, d: int) -> Field:
    """A fifth of the population is rich; the treated arm samples them at four times the rate."""
    arm = np.arange(1200) % 2
    rich = rng.random(1200) < np.where(arm == 1, 0.5, 0.2)
    weights = np.where(rich & (arm == 1), 0.25, 1.0) * rng.lognormal(0, 0.4, 1200)
    return lognormal(rng, 1200, d, 0.3) * (1 + rich[:, None]), {"g": arm, "w": weights}


def with_gaps(rng: Rng, d: int) -> Field:
    outcomes = np.where(rng.random((800, d)) < 0.3, np.nan, lognormal(rng, 800, d, 0.3))
    return outcomes, {"g": (np.arange(800) < 300) * 1}


def as_frame(outcomes: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
    names = [f"y{j}" for j in range(outcomes.shape[1])]
    return pd.concat([pd.DataFrame(outcomes, columns=names), pd.DataFrame(columns)], axis=1)
