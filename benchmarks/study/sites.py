"""Trials in several sites that differ in scale, with cuts for each site and without."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.data import Rng, as_frame
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_NULLS = 4  # One more outcome is raised by a fifth.


class Sites(NamedTuple):
    """Each site's rows, scale and treated share. A covariate, if any, is lognormal."""

    name: str
    rows: list[int]
    scales: Any
    treated: Any
    control: str = "1"


_ONE_LARGE = [100, 900, 1000, 1500, 1500], [100, 1, 1, 1, 1]
_SITES = (
    Sites("2% of 5,000 rows are 100 times as large", *_ONE_LARGE, 0.5),
    Sites("the same, a quarter treated", *_ONE_LARGE, 0.25),
    Sites("the same, half treated, a slope for each site", *_ONE_LARGE, 0.5, "C(site):x"),
    Sites(
        "4 sites of 1,000, treated at 20% to 80%", [1000] * 4, [1, 3, 9, 27], [0.2, 0.4, 0.6, 0.8]
    ),
    Sites("10 sites of 400, scales 1 to 100", [400] * 10, np.geomspace(1, 100, 10), 0.5),
    Sites("8 sites of 300, a third treated", [300] * 8, np.linspace(1, 3, 8), 1 / 3),
    Sites("30 sites of 150, a fifth treated", [150] * 30, np.linspace(1, 3, 30), 0.2),
)


def _frame(sites: Sites, rng: Rng) -> pd.DataFrame:
    site = np.repeat(np.arange(len(sites.rows)), sites.rows)
    t = 1 * (rng.random(len(site)) < np.broadcast_to(sites.treated, len(sites.rows))[site])
    x = rng.lognormal(0, 0.5, len(site))
    outcomes = (
        rng.lognormal(-0.5, 1, (len(site), _NULLS + 1)) * np.take(sites.scales, site)[:, None]
    )
    outcomes *= x[:, None] if sites.control != "1" else 1
    outcomes[:, 0] *= 1 + 0.2 * t
    return as_frame(outcomes, {"t": t, "site": site, "x": x})


def _measure(sites: Sites, contamination: float, rng: Rng) -> Measures:
    """Compare the pooled effect with the sites' own, averaged with least squares' weights."""
    frame, formula = _frame(sites, rng), f"starts_with('y') ~ t + {sites.control} | site"
    options: dict[str, Any] = {"contamination": contamination, "method": "sidak", "progress": False}
    by_site, together = (
        rm.stepdown(formula, frame, cut_by=cut_by, **options).tidy() for cut_by in ("site", None)
    )
    alone, each_site = formula.replace("| site", "").replace("C(site):", ""), frame.groupby("site")
    own = [rm.stepdown(alone, rows, **options).tidy()["estimate"] for _, rows in each_site]
    average = np.average(own, 0, each_site["t"].agg(lambda t: len(t) * t.var(ddof=0)))
    return {
        "OLS estimate": by_site["raw_estimate"][0],
        "common cuts' estimate": together["estimate"][0],
        "they warn": together["note"].str.contains("cut_by").any(),
        "sites' own estimate": average[0],
        "estimate": by_site["estimate"][0],
        "gap": np.mean(np.abs(by_site["estimate"] - average) / by_site["std_error"]),
        "error": (by_site["p_value"][1:] <= 1 - 0.95 ** (1 / _NULLS)).any(),
        "mean t²": np.mean(np.square(by_site["statistic"][1:])),
    }


TRIALS = [
    Trial("sites", f"{each.name}, η = {bound:g}", functools.partial(_measure, each, bound))
    for each in _SITES
    for bound in (0.01, 0.05)
]
