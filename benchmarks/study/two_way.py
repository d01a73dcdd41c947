"""Panels with heavy-tailed shocks to firms and to years, in both the outcomes and the regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import robmeans as rm
from benchmarks.study.habits import holm
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_OUTCOMES = [f"y{number}" for number in range(10)]
_WITH_EFFECT = _OUTCOMES[:5]
_CORRELATION = 0.5  # of any two outcomes


@dataclass(frozen=True)
class Panel:
    """A shape of panel. Every shock to an outcome is Student's t with 3 degrees of freedom."""

    firms: int
    years: int
    effect: float  # in the samples that measure power
    treated: float | None = None  # the share of a 0/1 regressor, in an unbalanced panel
    absorbed: bool = False  # The regression has both fixed effects, and the shocks outlast them.

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw one panel in which no outcome depends on the regressor x."""
        firm, year = np.divmod(np.arange(self.firms * self.years), self.years)

        def by_row(shocks: np.ndarray) -> np.ndarray:
            """Sum (firms + years + rows) × columns of shocks into rows × columns."""
            of_firm, of_year, own = np.split(shocks, [self.firms, self.firms + self.years])
            return of_firm[firm] * over_time + of_year[year] * exposure + own

        over_time = exposure = np.ones((1, 1))
        if self.absorbed:  # Each firm has its own trend, and its own exposure to the years' shocks.
            over_time = np.linspace(-1.7, 1.7, self.years)[year, None]
            exposure = rng.normal(size=self.firms)[firm, None]
        size = self.firms + self.years + len(firm)
        common, own = np.split(rng.standard_t(3, (size, 1 + len(_OUTCOMES))), [1], axis=1)
        errors = by_row(np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * own)
        x = by_row(rng.normal(size=(size, 1)))[:, 0]
        frame = pd.DataFrame(errors, columns=_OUTCOMES).assign(x=x, firm=firm, year=year)
        if self.treated is None:
            return frame
        entered = year >= rng.integers(0, self.years - 2, self.firms)[firm]
        return frame.assign(x=1 * (x > np.quantile(x, 1 - self.treated)))[entered]

    def measure(self, rng: np.random.Generator) -> Measures:
        """Measure errors where no outcome has an effect, and power where half of them have one.

        Holm's method gets the ordinary two-way t-tests of least squares. With "calibrated", it gets
        this package's unadjusted p-values.
        """
        frame, seed = self.draw(rng), int(rng.integers(2**31))
        formula = " + ".join(_OUTCOMES) + " ~ x" + (" | firm + year" if self.absorbed else "")
        keywords = {"test": "x" if self.treated is None else None, "draws": 2000, "rng": seed}
        by_firm = rm.stepdown(formula, frame, cluster="firm", **keywords).tidy()
        measures = {"by firm alone: error": by_firm["reject"].any()}
        moved = frame.assign(**{y: frame[y] + self.effect * frame["x"] for y in _WITH_EFFECT})
        for data, name in ((frame, "error"), (moved, "power")):
            table = rm.stepdown(formula, data, cluster=["firm", "year"], **keywords).tidy()
            t = (table["raw_estimate"] / table["raw_std_error"]).abs().to_numpy()
            ordinary = 2 * stats.t.sf(t, min(data["firm"].nunique(), data["year"].nunique()) - 1)
            for method, reject in (
                ("two-way", table["reject"].to_numpy()),
                ("Holm", holm(ordinary)),
                ("Holm, calibrated", holm(table["p_value"].to_numpy())),
            ):
                found = reject.any() if name == "error" else reject[: len(_WITH_EFFECT)].mean()
                measures[f"{method}: {name}"] = found
        return measures


TRIALS = [
    Trial("two-way", name, panel.measure)
    for name, panel in {
        "50 firms, 30 years": Panel(50, 30, effect=0.35),
        "100 firms, 10 years": Panel(100, 10, effect=0.6),
        "80 firms, 20 years, unbalanced, 15% treated": Panel(80, 20, effect=1.6, treated=0.15),
        "50 firms, 20 years, both fixed effects": Panel(50, 20, effect=0.45, absorbed=True),
    }.items()
]
