"""Effects in per cent, Lee's bounds and the warning about attrition, in generated experiments."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

OUTCOMES = [f"y{at}" for at in range(4)]
FORMULA = f"{' + '.join(OUTCOMES)} ~ treat"
FACTOR, SHIFT = 1.3, 0.3


def experiment(
    rng: np.random.Generator,
    units: int,
    share: float = 0.5,
    size: int = 1,
    strata: int = 1,
    sigma: float = 1.0,
    zeros: float = 0.0,
    weighted: bool = False,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Draw lognormal outcomes with no effect, and give the keywords that the design calls for.

    Units of `size` rows are treated whole. From the first stratum to the last, the outcomes' scale
    triples and the treated share rises from half of `share` to one and a half times it.
    """
    unit = np.arange(units).repeat(size)
    stratum = np.arange(units) % strata
    height = stratum / (strata - 1) if strata > 1 else np.full(units, 0.5)
    place = pd.Series(rng.random(units)).groupby(stratum).rank(pct=True).to_numpy()
    data = pd.DataFrame({"treat": 1 * (place <= share * (0.5 + height)), "stratum": stratum})
    data = data.iloc[unit].reset_index(names="unit").assign(w=rng.uniform(0.3, 3, len(unit)))
    for name in OUTCOMES:
        noise = np.sqrt(0.1) * rng.normal(size=units)[unit] + rng.normal(0, np.sqrt(0.9), len(unit))
        data[name] = 3 ** height[unit] * np.exp(sigma * noise) * (rng.random(len(unit)) >= zeros)
    keywords = {"cluster": "unit" if size > 1 else None, "weights": "w" if weighted else None}
    return data, keywords | {"method": "sidak"}


def percent(
    rng: np.random.Generator, winsorize: float, baseline: float = 0.0, **design: Any
) -> Measures:
    """Treatment multiplies every outcome by `FACTOR`.

    So may a lognormal covariate x, whose σ is `baseline`, and which is then a control.
    """
    data, keywords = experiment(rng, **design)
    if baseline:
        data["x"] = rng.lognormal(0, baseline, len(data))
        data[OUTCOMES] = data[OUTCOMES].mul(data["x"], axis=0)
    data.loc[data["treat"] == 1, OUTCOMES] *= FACTOR
    formula = FORMULA + " + x" * bool(baseline) + " | stratum" * ("strata" in design)
    table = rm.stepdown(formula, data, winsorize=winsorize, **keywords).tidy(units="percent")
    truth = 100 * (FACTOR - 1)
    return {
        "estimate": table["estimate"].mean(),
        "pointwise coverage": _covers(table, "pointwise", truth).mean(),
        "simultaneous coverage": _covers(table, "conf", truth).all(),
    }


def selective(
    rng: np.random.Generator, arm: int, lost: float, winsorize: float = 0.01, **design: Any
) -> Measures:
    """One arm loses its lowest share `lost`, or its highest if that is negative.

    Treatment adds `SHIFT`, which lies at one end of the bounds: the hardest place to cover.
    """
    data, keywords = experiment(rng, **design)
    place = (np.sign(lost) * data[OUTCOMES]).rank(pct=True)
    is_lost = (place <= abs(lost)).to_numpy() & (data[["treat"]] == arm).to_numpy()
    data[OUTCOMES] = data[OUTCOMES].mask(is_lost | (rng.random(is_lost.shape) < 0.1))
    data.loc[data["treat"] == 1, OUTCOMES] += SHIFT
    table = rm.attrition(FORMULA, data, winsorize=winsorize, rng=rng, **keywords).tidy()
    return {
        "uncorrected estimate": table["effect"].mean(),
        "coverage": _covers(table, "conf", SHIFT).mean(),
        "calls that warn": _warns(FORMULA, data, keywords),
    }


def at_random(rng: np.random.Generator, lost: float, **design: Any) -> Measures:
    """The chance of being missing averages `lost`, and differs by cluster and by stratum."""
    data, keywords = experiment(rng, **design)
    units = data["unit"].max() + 1
    chance = lost * rng.uniform(0, 2, units)[data["unit"]]
    chance = chance * (1 + data["stratum"].to_numpy()) / (1 + data["stratum"].mean())
    data[OUTCOMES] = data[OUTCOMES].mask(rng.random((len(data), len(OUTCOMES))) < chance[:, None])
    return {
        "calls that warn": _warns(FORMULA + " | stratum" * ("strata" in design), data, keywords)
    }


def stratified(
    rng: np.random.Generator, units: int, shares: list[float], size: int = 1, lost: float = 0.2
) -> Measures:
    """Strata differ in treated share, level and attrition. The treated also lose their lowest.

    Those are the lowest `lost` of the whole population, so the truth lies at the lower bound.
    """
    stratum, count = np.arange(units) % len(shares), units // len(shares)
    rank = np.argsort(rng.random((count, len(shares))), axis=0).ravel()
    unit = np.arange(units).repeat(size)
    treat, level = 1 * (rank < np.multiply(shares, count)[stratum])[unit], stratum[unit] % 4
    untreated = level + rng.normal(0, 0.4 * (size > 1), units)[unit] + rng.standard_t(4, len(unit))
    is_lost = rng.random(len(unit)) < 0.05 * level
    is_lost |= treat * (untreated < np.quantile(untreated, lost)) > 0
    data = pd.DataFrame({"treat": treat, "stratum": stratum[unit], "unit": unit})
    data["y"] = np.where(is_lost, np.nan, untreated + 0.3 * treat)
    keywords = {"contamination": 0.01, "method": "sidak", "cluster": "unit" if size > 1 else None}
    table = rm.attrition("y ~ treat | stratum", data, rng=rng, **keywords).tidy()
    return {
        "uncorrected estimate": table["effect"][0],
        "coverage": _covers(table, "conf", 0.3)[0],
        "calls that warn": _warns("y ~ treat | stratum", data, keywords),
    }


def _covers(table: pd.DataFrame, kind: str, truth: float) -> pd.Series:
    return (table[f"{kind}_low"] <= truth) & (truth <= table[f"{kind}_high"])


def _warns(formula: str, data: pd.DataFrame, keywords: dict[str, Any]) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rm.stepdown(formula, data, **keywords)
    return any("attrition" in str(each.message) for each in caught)


_PERCENT: dict[str, dict[str, Any]] = {
    "1,000 rows": {"units": 1000},
    "1,000 rows, 5% cut": {"units": 1000, "winsorize": 0.05},
    "200 controls, 800 treated, σ = 1.5": {"units": 1000, "share": 0.8, "sigma": 1.5},
    "2,000 rows, 60% zeros": {"units": 2000, "zeros": 0.6},
    "2,000 rows, 10 strata": {"units": 2000, "strata": 10},
    "2,000 rows, 10 strata, 5% cut": {"units": 2000, "strata": 10, "winsorize": 0.05},
    **{
        f"4,000 rows, a skewed baseline, {share:.0%} cut": {
            "units": 4000,
            "sigma": 0.7,
            "baseline": 1.0,
            "winsorize": share,
        }
        for share in (0.01, 0.05)
    },
    "80 clusters of 20": {"units": 80, "size": 20},
    "80 clusters of 20, 5 strata, weights": {
        "units": 80,
        "size": 20,
        "strata": 5,
        "weighted": True,
    },
}
_SELECTIVE: dict[str, dict[str, Any]] = {
    "the lowest 23% of the treated, 1,000 rows": {"units": 1000, "arm": 1, "lost": 0.23},
    "the same, 5% cut": {"units": 1000, "arm": 1, "lost": 0.23, "winsorize": 0.05},
    "the highest 10% of the controls, 1,000 rows": {"units": 1000, "arm": 0, "lost": -0.1},
    "the highest 2% of the treated, 1,000 rows": {"units": 1000, "arm": 1, "lost": -0.02},
    "the lowest 20% of 100 treated, 400 controls": {
        "units": 500,
        "share": 0.2,
        "arm": 1,
        "lost": 0.2,
    },
    "the lowest 20% of the treated, 60 clusters of 15, weights": {
        "units": 60,
        "size": 15,
        "weighted": True,
        "arm": 1,
        "lost": 0.2,
    },
}
_STRATIFIED: dict[str, dict[str, Any]] = {
    "the lowest 20% of the treated, 4 strata of 300 treated at 20% to 80%": {
        "units": 1200,
        "shares": [0.2, 0.4, 0.6, 0.8],
    },
    "the same, but none is lost to treatment": {
        "units": 1200,
        "shares": [0.2, 0.4, 0.6, 0.8],
        "lost": 0,
    },
    "the lowest 20% of the treated, 200 strata of 6 treated at a sixth to two thirds": {
        "units": 1200,
        "shares": [1 / 6, 1 / 3, 1 / 2, 2 / 3] * 50,
    },
    "the lowest 20% of the treated, 4 strata of 20 clusters of 15 treated at 25% to 75%": {
        "units": 80,
        "size": 15,
        "shares": [0.75, 0.5, 0.5, 0.25],
    },
}
_AT_RANDOM: dict[str, dict[str, Any]] = {
    "5% of 200 rows": {"units": 200, "lost": 0.05},
    "40% of 100 treated and 900 controls": {"units": 1000, "share": 0.1, "lost": 0.4},
    "20% of 30 clusters of 30": {"units": 30, "size": 30, "lost": 0.2},
    "20% of 2,000 rows in 10 strata": {"units": 2000, "strata": 10, "lost": 0.2},
}
TRIALS = [
    *(
        Trial("percent", k, partial(percent, **{"winsorize": 0.01} | v))
        for k, v in _PERCENT.items()
    ),
    *(Trial("lee", k, partial(selective, **v)) for k, v in _SELECTIVE.items()),
    *(Trial("lee", k, partial(stratified, **v)) for k, v in _STRATIFIED.items()),
    *(Trial("missing at random", k, partial(at_random, **v)) for k, v in _AT_RANDOM.items()),
]
