"""Designs whose groups, cells or strata differ in scale, so that it matters where cuts fall."""

import numpy as np

from benchmarks.study.data import Field, Rng, binary, lognormal, normal, student

ROWS = 4000
_ROW = np.arange(ROWS)
UNITS, PERIODS, FIRST_TREATED_PERIOD = 100, 20, 10  # of the event study


def unit_lognormal(rng: Rng, n: int, d: int, sigma: float = 1.0) -> np.ndarray:
    """Draw n × d lognormal values with mean 1."""
    return lognormal(rng, n, d, sigma=sigma) / np.exp(sigma**2 / 2)


def two_periods(rng: Rng, d: int) -> Field:
    """Trends are parallel in levels: y = (1 + 2·g + post)·u."""
    columns = _panel_columns()
    scale = 1 + 2 * columns["g"] + columns["post"]
    return scale[:, None] * unit_lognormal(rng, ROWS, d), columns


def two_periods_of_counts(rng: Rng, d: int) -> Field:
    """Negative binomial counts have mean m = 0.2 + 0.8·g + 0.5·post, and variance m + m²."""
    columns = _panel_columns()
    mean = (0.2 + 0.8 * columns["g"] + 0.5 * columns["post"])[:, None]
    return rng.negative_binomial(1, 1 / (1 + mean), (ROWS, d)).astype(float), columns


def _panel_columns() -> dict[str, np.ndarray]:
    unit, post = np.divmod(_ROW, 2)
    return {"g": unit % 2, "post": post, "s": unit, "t": post}


def interaction(rng: Rng, d: int) -> Field:
    """The effect is the same in both subgroups: y = (1 + 2·f + g)·u."""
    g, f = rng.integers(2, size=(2, ROWS))
    return (1 + 2 * f + g)[:, None] * unit_lognormal(rng, ROWS, d), {"g": g, "f": f}


def interaction_of_counts(rng: Rng, d: int) -> Field:
    """Poisson counts have mean 0.2 + f + 0.5·g."""
    g, f = rng.integers(2, size=(2, ROWS))
    return rng.poisson((0.2 + f + 0.5 * g)[:, None], (ROWS, d)).astype(float), {"g": g, "f": f}


def three_arms_in_strata(rng: Rng, d: int) -> Field:
    """The arms' shares are 60/20/20 in one stratum, and 20/30/50 in one three times as large."""
    stratum = _ROW % 2
    thresholds = np.array([[0.6, 0.8], [0.2, 0.5]])[stratum]
    arm = (rng.random((ROWS, 1)) > thresholds).sum(axis=1)
    return (1 + 2 * stratum)[:, None] * unit_lognormal(rng, ROWS, d), {"g": arm, "s": stratum}


def sites(rng: Rng, d: int) -> Field:
    """Over 20 sites the scale rises from 1 to 10, and the treated share from 20% to 80%."""
    site = _ROW % 20
    g = 1 * (rng.random(ROWS) < np.linspace(0.2, 0.8, 20)[site])
    return np.geomspace(1, 10, 20)[site, None] * unit_lognormal(rng, ROWS, d), {"g": g, "s": site}


def strata_of_eight(rng: Rng, d: int) -> Field:
    """A stratum treats 2, 4 or 6 of its rows, and those that treat more are larger in scale."""
    stratum, place = np.divmod(_ROW, 8)
    kind = stratum % 3
    scale = np.exp(0.5 * kind + 0.3 * rng.normal(size=ROWS // 8)[stratum])
    g = 1 * (place < 2 + 2 * kind)
    return scale[:, None] * unit_lognormal(rng, ROWS, d), {"g": g, "s": stratum}


def strata_of_three(rng: Rng, d: int) -> Field:
    """One row in three is treated, and each row has much of a say in its own stratum's effect."""
    return unit_lognormal(rng, ROWS, d, 1.5), {"g": 1 * (_ROW % 3 == 0), "s": _ROW // 3}


def instrument(rng: Rng, d: int) -> Field:
    """Those with high outcomes take up more, and sites of a larger scale make more offers."""
    site, keen = _ROW % 4, rng.normal(size=ROWS)
    offer = 1 * (rng.random(ROWS) < 0.2 + 0.2 * site)
    takeup = 1 * (2 * offer + keen > 1.3)
    noise = np.exp(0.6 * keen[:, None] + 0.8 * normal(rng, ROWS, d) - 0.5)
    return (1 + site)[:, None] * noise, {"g": offer, "s": site, "dose": takeup}


def weights_and_control(rng: Rng, d: int) -> Field:
    """A fifth of the population has three times the scale, and the treated arm oversamples it."""
    g, x = _ROW % 2, rng.normal(size=ROWS)
    rich = rng.random(ROWS) < np.where(g == 1, 0.5, 0.2)
    weights = np.where(rich & (g == 1), 0.25, 1.0) * rng.lognormal(0, 0.4, ROWS)
    outcomes = x[:, None] + (1 + 2 * rich)[:, None] * unit_lognormal(rng, ROWS, d)
    return outcomes, {"g": g, "x": x, "w": weights}


def large_subgroup(rng: Rng, d: int, scale: float, factors: tuple[float, float]) -> Field:
    """The quarter of the rows with f = 1 is `scale` times as large as the rest.

    Treatment multiplies an outcome by `factors[f]`.
    """
    g, f = _ROW % 2, 1 * (_ROW >= 0.75 * ROWS)
    mean = np.where(f, scale, 1) * np.where(g, np.take(factors, f), 1)
    return mean[:, None] * unit_lognormal(rng, ROWS, d, 1.5), {"g": g, "f": f}


def noise_control(
    rng: Rng, d: int, sizes: tuple[int, int] = (2000, 2000), nonzero: float = 1.0
) -> Field:
    """Outcomes are lognormal with σ = 1.5 in a share `nonzero` of the rows, and x is noise."""
    n = sum(sizes)
    outcomes = unit_lognormal(rng, n, d, 1.5)
    if nonzero < 1:
        outcomes *= binary(rng, n, d, nonzero)
    return outcomes, {"g": np.repeat([1, 0], sizes), "x": rng.normal(size=n)}


def noise_control_in_clusters(rng: Rng, d: int) -> Field:
    """A quarter of 100 clusters is treated, and a tenth of the log variance is between them."""
    cluster = _ROW // 40
    logs = np.sqrt(0.1) * rng.normal(size=(100, d))[cluster] + np.sqrt(0.9) * normal(rng, ROWS, d)
    columns = {"g": 1 * (cluster < 25), "cl": cluster, "x": rng.normal(size=ROWS)}
    return np.exp(1.5 * logs - 1.5**2 / 2), columns


def skewed_baseline(rng: Rng, d: int) -> Field:
    """The outcome is its baseline times noise. Both are lognormal with mean 1."""
    x = unit_lognormal(rng, ROWS, 1)
    return x * unit_lognormal(rng, ROWS, d, 0.8), {"g": _ROW % 2, "x": x[:, 0]}


def gross_errors(rng: Rng, d: int) -> Field:
    """Errors are t(3) with some gross values, and x is noise."""
    outcomes = _with_gross_values(student(rng, ROWS, d), rng)
    return outcomes, {"g": _ROW % 2, "x": rng.normal(size=ROWS)}


def event_study(rng: Rng, d: int) -> Field:
    """Half of the units are treated in the later periods. Errors are t(3), some of them gross."""
    unit, period = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    g = unit % 2
    levels = rng.normal(size=(UNITS, d))[unit] + (g + period / 10)[:, None]
    outcomes = _with_gross_values(levels + student(rng, len(unit), d), rng)
    return outcomes, {"g": g, "s": unit, "t": period, "dose": g * (period >= FIRST_TREATED_PERIOD)}


def _with_gross_values(outcomes: np.ndarray, rng: Rng) -> np.ndarray:
    """Set 0.5% of each outcome's values to 10,000."""
    for values in outcomes.T:
        values[rng.choice(len(values), len(values) // 200, replace=False)] = 10_000
    return outcomes


def purchases(rng: Rng, d: int, n: int, buyers: tuple[float, float], amount: float = 1.0) -> Field:
    """Each arm has n rows, and `buyers` holds the treated and the controls' shares of non-zeros.

    Purchases are lognormal, and those of the treated are `amount` times as large.
    """
    g = np.repeat([1, 0], n)
    buys = rng.random((2 * n, d)) < np.repeat(buyers, n)[:, None]
    outcomes = np.zeros((2 * n, d))
    outcomes[buys] = rng.lognormal(size=buys.sum())
    outcomes[:n] *= amount
    return outcomes, {"g": g}


def purchases_in_strata(rng: Rng, d: int) -> Field:
    """40% buy at half the amount, against 20%. Ten strata have scales from 1 to 2; x is noise."""
    outcomes, columns = purchases(rng, d, 5000, (0.4, 0.2), 0.5)
    stratum = np.arange(len(outcomes)) % 10
    outcomes *= np.linspace(1, 2, 10)[stratum, None]
    return outcomes, {**columns, "s": stratum, "x": rng.normal(size=len(outcomes))}
