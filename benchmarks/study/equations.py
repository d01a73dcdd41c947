"""Designs for tested coefficients, instruments, mixed equations and time.

`dose` is what an effect multiplies, where that is not the group.
"""

import numpy as np
from scipy import signal

import robmeans as rm
from benchmarks.study.data import Field, Rng, lognormal, student

ROWS, MONTHS = 2000, 400


def factorial(rng: Rng, d: int) -> Field:
    """A fifth get one treatment and half the other. Effects are on both and on their product."""
    g, h = 1 * (rng.random((2, ROWS)) < [[0.2], [0.5]])
    return lognormal(rng, ROWS, d, rho=0.3), {"g": g, "h": h, "dose": g + h + g * h}


def interaction(rng: Rng, d: int) -> Field:
    """Both main effects are real. The small subgroup is treated more often, and varies more."""
    f = 1 * (rng.random(ROWS) < 0.2)
    g = 1 * (rng.random(ROWS) < 0.3 + 0.4 * f)
    outcomes = (g + f)[:, None] + (1 + f / 2)[:, None] * lognormal(rng, ROWS, d)
    return outcomes, {"g": g, "f": f, "dose": g * f}


def panel(rng: Rng, d: int) -> Field:
    """A quarter of 200 firms are treated in the last three of eight years. Shocks persist."""
    firm, year = np.divmod(np.arange(1600), 8)
    g, post = 1 * (firm % 4 == 0), 1 * (year >= 5)
    shocks = _persistent(lognormal(rng, 1600, d).reshape(200, 8, d).swapaxes(0, 1), 0.5)
    levels = 2 * rng.normal(size=(200, d))[firm] + (3 * g + year)[:, None]
    columns = {"g": g, "post": post, "s": firm, "t": year, "dose": g * post}
    return levels + shocks.swapaxes(0, 1).reshape(1600, d), columns


def workers_and_plants(rng: Rng, d: int) -> Field:
    """Both effects have over a thousand levels, and both predict the treatment."""
    worker, plant = np.arange(4800) // 4, rng.permutation(4800) % 1100
    level = rng.normal(size=1200)[worker] + rng.normal(size=1100)[plant]
    g = 1 * (level + rng.normal(size=4800) > 1)
    return 2 * level[:, None] + lognormal(rng, 4800, d), {"g": g, "s": worker, "t": plant}


def skewed_dose(rng: Rng, d: int) -> Field:
    x = rng.normal(size=500)
    dose = np.exp(0.5 * x + rng.normal(size=500))
    return x[:, None] + lognormal(rng, 500, d), {"g": np.ones(500), "x": x, "dose": dose}


def instrument(rng: Rng, d: int, strength: float = 2.0) -> Field:
    """Those with high outcomes take up more. Sites are offered at different rates."""
    site, keen = np.arange(ROWS) % 2, rng.normal(size=ROWS)
    offer = 1 * (rng.random(ROWS) < 0.2 + 0.3 * site)
    takeup = 1 * (strength * offer + keen > 1.3)
    outcomes = site[:, None] + np.exp(0.7 * (keen[:, None] + rng.normal(size=(ROWS, d))))
    return outcomes, {"g": offer, "s": site, "dose": takeup}


def survey(rng: Rng, d: int) -> Field:
    g, x = 1 * (rng.random(ROWS) < 0.3), rng.lognormal(size=ROWS)
    columns = {
        "g": g,
        "x": np.where(rng.random(ROWS) < 0.1, np.nan, x),
        "s": rng.integers(0, 20, ROWS),
    }
    outcomes = 0.5 * x[:, None] + lognormal(rng, ROWS, d, rho=0.7)
    return outcomes, {**columns, "w": rng.lognormal(0, 0.5, ROWS)}


def mixed_equations(d: int) -> list[rm.Equation]:
    kinds = [
        ("g + x", {"missing_covariates": "indicator"}),
        ("g", {"weights": "w"}),
        ("g | s", {"where": "s >= 5"}),
        ("g", {}),
    ]
    return [rm.Equation(f"y{j} ~ {kinds[j % 4][0]}", **kinds[j % 4][1]) for j in range(d)]


def funds(rng: Rng, d: int, rho: float, short: bool = False) -> Field:
    """Returns on three factors, with t(4) shocks. Short-lived funds have 36 months or more."""
    factors = 0.1 + rng.standard_t(4, (MONTHS, 3))
    returns = factors @ rng.normal(0.5, 0.3, (3, d)) + _persistent(
        rng.standard_t(4, (MONTHS, d)), rho
    )
    month = np.arange(MONTHS)
    if short:
        born = rng.integers(0, MONTHS - 36, d)
        age = month[:, None] - born
        returns[(age < 0) | (age >= rng.integers(36, MONTHS, d))] = np.nan
    return returns, {"g": np.ones(MONTHS), "t": month, **{f"f{i}": factors[:, i] for i in range(3)}}


def before_and_after(rng: Rng, d: int) -> Field:
    month = np.arange(MONTHS)
    return _persistent(student(rng, MONTHS, d), 0.2), {"g": 1 * (month >= 300), "t": month}


def common_shocks(rng: Rng, d: int) -> Field:
    """30 units in 100 months. The regressor and the errors both have a persistent common part."""
    unit, month = np.divmod(np.arange(3000), 100)
    dose = _persistent(rng.normal(size=100), 0.5)[month] + rng.normal(size=3000)
    outcomes = _persistent(student(rng, 100, d), 0.3)[month] + student(rng, 3000, d)
    return outcomes, {"g": np.ones(3000), "s": unit, "t": month, "dose": dose}


def _persistent(shocks: np.ndarray, rho: float) -> np.ndarray:
    """A first-order autoregression down the first axis."""
    return signal.lfilter([1.0], [1.0, -rho], shocks, axis=0)
