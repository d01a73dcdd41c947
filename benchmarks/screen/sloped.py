"""Random designs with no true effect, whose errors may grow with a covariate.

The treatment or dose is assigned at random, so none of its coefficients differs from zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.screen.designs import FEWEST, LAWS, MOST_VALUES, picker
from benchmarks.study.data import Rng, as_frame

# Each right side comes with the term that is tested.
_MODELS = (
    ("g*center(x)", "g"),
    ("g*x", "g:x"),
    ("g*x + I(x**2)", "g:x"),
    ("g + x", "g"),
    ("dose + x", "dose"),
    ("dose*x", "dose:x"),
)
_COVARIATES = {
    "uniform": lambda rng, n: rng.uniform(0.5, 1.5, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "lognormal (σ = 1.5)": lambda rng, n: rng.lognormal(0, 1.5, n),
    "70% zeros": lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.3),
}
_FEWEST_ROWS = 200


@dataclass(frozen=True)
class SlopedDesign:
    number: int
    model: tuple[str, str]
    law: str
    covariate: str
    growth: float  # The errors are multiplied by (0.1 + x) to this power.
    d: int
    rows: int
    cluster_size: int
    strata: int
    share: float  # of the rows or clusters that are treated
    contamination: float
    weight_spread: float
    missing: float
    gross: float  # the share of values, anywhere, that are replaced by 10,000

    tests = 1  # the count of hypotheses for each outcome

    @classmethod
    def numbered(cls, number: int) -> "SlopedDesign":
        rng = np.random.default_rng([5, number])
        pick = picker(rng)

        d, cluster_size, contamination = (
            pick(1, 3, 10, 10, 50),
            pick(1, 1, 5),
            pick(0.01, 0.03, 0.05),
        )
        rows = np.exp(rng.uniform(np.log(_FEWEST_ROWS), np.log(min(4000, MOST_VALUES // d))))
        units = int(rows) // cluster_size
        return cls(
            number=number,
            model=pick(*_MODELS),
            law=pick(*LAWS),
            covariate=pick(*_COVARIATES),
            growth=pick(0, 0.5, 1, 1),
            d=d,
            rows=units * cluster_size,
            cluster_size=cluster_size,
            strata=pick(1, 1, 5, units // 8),
            share=max(pick(0.5, 0.3, 0.1), 2 * FEWEST / units),
            contamination=contamination,
            weight_spread=pick(0, 0, 0.4),
            missing=pick(0, 0, 0.2),
            gross=pick(0, 0, contamination / 4),
        )

    @property
    def in_words(self) -> str:
        traits = {
            "`{1}` in `{0}`".format(*self.model): True,
            f"x is {self.covariate}": True,
            f"errors grow as x to the power {self.growth:g}": self.growth,
            f"{self.share:.0%} treated": "g" in self.model[1],
            f"{self.strata} strata": self.strata > 1,
            f"{self.rows // self.cluster_size} clusters": self.cluster_size > 1,
            f"weights (logs ±{self.weight_spread:g})": self.weight_spread,
            f"{self.missing:.0%} missing": self.missing,
            "gross errors": self.gross,
        }
        return ", ".join(trait for trait, present in traits.items() if present)

    def sample(self, rng: Rng) -> tuple[str, pd.DataFrame, dict[str, Any]]:
        """Draw the formula, the data and the keywords of a call to `stepdown`."""
        (right, test), units = self.model, self.rows // self.cluster_size
        unit = np.arange(units).repeat(self.cluster_size)
        x = _COVARIATES[self.covariate](rng, self.rows)
        g, dose = 1 * (rng.permutation(units) < self.share * units), rng.normal(size=units)
        columns = {"g": g[unit], "dose": dose[unit], "x": x, "unit": unit, "s": unit % self.strata}
        options: dict[str, Any] = {"contamination": self.contamination, "test": test}
        z = rng.normal(size=(self.rows, self.d))
        if self.cluster_size > 1:
            z = np.sqrt(0.2) * rng.normal(size=(units, self.d))[unit] + np.sqrt(0.8) * z
            options["cluster"] = "unit"
        outcomes = x[:, None] + (0.1 + x[:, None]) ** self.growth * LAWS[self.law](z)
        outcomes[rng.random(z.shape) < self.gross] = 10_000
        outcomes[rng.random(z.shape) < self.missing] = np.nan
        if self.weight_spread:
            columns["w"] = rng.lognormal(0, self.weight_spread, units)[unit]
            options["weights"] = "w"
        formula = f"starts_with('y') ~ {right}{' | s' if self.strata > 1 else ''}"
        return formula, as_frame(outcomes, columns), options
