"""Families of models that statsmodels fitted, adjusted by `stepdown_models`."""

import functools

import numpy as np
import pandas as pd
import statsmodels.api as sm

import robmeans as rm
from benchmarks.study.habits import holm
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

DRAWS = 2000
SHARED = 0.8  # the share of each outcome's variance that all outcomes have in common


def _correlated(noise: np.ndarray, shared: float = SHARED) -> np.ndarray:
    """Mix the first of (d + 1) × n independent draws into each of the others."""
    return np.sqrt(shared) * noise[0] + np.sqrt(1 - shared) * noise[1:]


def _measure(
    rng: np.random.Generator,
    data: pd.DataFrame,
    models: list[type],
    has_effect: np.ndarray,
    cluster: str | list[str] | None,
) -> Measures:
    """Fit each outcome y0, y1, … on its own 80% of the rows, and test the treatment in all."""
    fits, regressors = [], data[["treat", "x"]].assign(const=1.0)
    for at, model in enumerate(models):
        used = rng.random(len(data)) < 0.8
        fits.append(model(data[f"y{at}"][used], regressors[used], hasconst=True).fit(disp=0))
    result = rm.stepdown_models(
        fits, test="treat", data=data, cluster=cluster, draws=DRAWS, rng=rng
    )
    table = result.tidy()
    ours, by_holm = table["reject"].to_numpy(), holm(table["p_value"].to_numpy())
    if not has_effect.any():
        return {"error": ours.any(), "Holm error": by_holm.any()}
    return {
        "error": ours[~has_effect].any(),
        "power": ours[has_effect].mean(),
        "Holm error": by_holm[~has_effect].any(),
        "Holm power": by_holm[has_effect].mean(),
    }


def mixed_family(
    rng: np.random.Generator, units: int, treated: int, size: int, spread: float, effect: float
) -> Measures:
    """OLS, logit and Poisson, each once without an effect and once with one.

    Units of about `size` rows are treated whole. `spread` is the standard deviation of log size.
    With no `effect`, all six nulls are true and the outcomes are independent: the hardest case.
    """
    unit = np.arange(units).repeat(np.ceil(size * rng.lognormal(0, spread, units)).astype(int))
    treat, x = 1.0 * (rng.permutation(units) < treated)[unit], rng.normal(size=len(unit))
    noise = np.sqrt(0.2) * rng.normal(size=(7, units))[:, unit]
    noise += np.sqrt(0.8) * rng.normal(size=noise.shape)
    has_effect = (np.arange(6) >= 3) & (effect > 0)
    latent = _correlated(noise, SHARED * (effect > 0)) + 0.3 * x
    latent += effect * np.outer(has_effect, treat)
    columns = {"unit": unit, "treat": treat, "x": x}
    for at, values in enumerate(latent):
        columns[f"y{at}"] = (values, 1.0 * (values > 0.3), rng.poisson(np.exp(values / 2)))[at % 3]
    models, cluster = [sm.OLS, sm.Logit, sm.Poisson] * 2, "unit" if size > 1 else None
    return _measure(rng, pd.DataFrame(columns), models, has_effect, cluster)


def panel(rng: np.random.Generator, firms: int, years: int, effect: float) -> Measures:
    """Six regressions, two with an effect. Errors have firm, year and own shocks, all t(3)."""
    firm, year = np.indices((firms, years)).reshape(2, -1)
    treat = rng.normal(size=firms)[firm] + rng.normal(size=years)[year] + rng.normal(size=len(firm))
    noise = rng.standard_t(3, (7, firms))[:, firm] + rng.standard_t(3, (7, years))[:, year]
    has_effect = np.arange(6) >= 4
    outcomes = _correlated(noise + rng.standard_t(3, noise.shape))
    outcomes += effect * np.outer(has_effect, treat)
    columns = {"firm": firm, "year": year, "treat": treat, "x": rng.normal(size=len(firm))}
    data = pd.DataFrame(columns | {f"y{at}": values for at, values in enumerate(outcomes)})
    return _measure(rng, data, [sm.OLS] * 6, has_effect, ["firm", "year"])


def _mixed(name: str, units: int, treated: int, size: int, spread: float, effect: float) -> Trial:
    design = {"units": units, "treated": treated, "size": size, "spread": spread, "effect": effect}
    return Trial(
        "models", f"OLS, logit, Poisson; {name}", functools.partial(mixed_family, **design)
    )


def _panel(firms: int, years: int, effect: float) -> Trial:
    name = f"t(3) panel; {firms} firms × {years} years, clustered two ways"
    return Trial("models", name, functools.partial(panel, firms=firms, years=years, effect=effect))


TRIALS = [
    _mixed("600 rows", 600, 300, 1, 0.0, 0.32),
    _mixed("60 clusters", 60, 30, 12, 0.0, 0.48),
    _mixed("40 clusters, 8 treated", 40, 8, 20, 0.0, 0.8),
    _mixed("30 clusters of very unequal size", 30, 15, 12, 1.2, 0.9),
    _mixed("those 30 clusters, six independent nulls", 30, 15, 12, 1.2, 0.0),
    _panel(50, 25, 0.55),
    _panel(80, 10, 0.8),
]
