"""Random designs with no true effect, whose groups are alike given the controls.

A design's number is its seed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.study.data import Rng, as_frame

# Each law turns standard normal draws into outcomes, so clusters can correlate any of them.
LAWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "binary, 30%": lambda z: 1.0 * (z > 0.524),
    "binary, 3%": lambda z: 1.0 * (z > 1.881),
    "five-point scale": lambda z: np.digitize(z, [-1.5, -0.8, 0, 0.7]).astype(float),
    "counts": lambda z: np.searchsorted(_POISSON, z).astype(float),
    "normal": lambda z: z,
    "heavy, symmetric": lambda z: z * np.exp(z * z / 6),
    "70% zeros": lambda z: np.expm1(2 * np.maximum(z - 0.524, 0)),
    "95% zeros": lambda z: np.where(z > 1.645, np.exp(2 * (z - 1.645)), 0.0),
    "lognormal": np.exp,
    "lognormal (σ = 2)": lambda z: np.exp(2 * z),
}
_POISSON = special.ndtri(stats.poisson.cdf(np.arange(12), 1.5))
DISCRETE = ("binary, 30%", "binary, 3%", "five-point scale", "counts")
_CONTROLS = ("none", "none", "strata", "strata", "blocks", "confounder", "baseline", "panel")
_SHARES_OF_D = (0.12, 0.16, 0.26, 0.2, 0.14, 0.08, 0.04)
MOST_VALUES = 120_000  # rows × outcomes, which bounds a sample's time
FEWEST = 8  # rows in a group


def picker(rng: Rng) -> Callable[..., Any]:
    """Give a function that draws one of its arguments, each equally likely."""
    return lambda *choices: choices[rng.integers(len(choices))]


@dataclass(frozen=True)
class NullDesign:
    number: int
    law: str
    d: int
    rows: int
    share: float  # of the units that are treated, on average
    arms: int
    contamination: float
    controls: str
    levels: int  # the strata, the units in a block, or the periods of a panel
    cluster_size: int  # the mean; 1 without clusters
    size_spread: float  # the standard deviation of the clusters' log sizes
    correlation: float  # within clusters
    weight_spread: float
    missing: float
    gross: float  # the share of values, anywhere, that are replaced by 10,000

    @classmethod
    def numbered(cls, number: int) -> "NullDesign":
        rng = np.random.default_rng([1, number])
        pick = picker(rng)

        d = int(rng.choice([1, 3, 10, 20, 50, 200, 3000], p=_SHARES_OF_D))
        controls = pick(*_CONTROLS)
        most = min(4000, MOST_VALUES // d)
        rows = int(np.exp(rng.uniform(np.log(min(40, most)), np.log(most))))
        cluster_size = pick(1, 1, 1, 1, 5, 20) if controls != "panel" else 1
        cluster_size = cluster_size if rows >= 2 * FEWEST * cluster_size else 1
        levels = {"strata": pick(2, 4, 7), "blocks": pick(2, 3, 4), "panel": pick(2, 4)}
        units = rows // cluster_size // (levels["panel"] if controls == "panel" else 1)
        contamination, law = pick(0, 0.01, 0.01, 0.03, 0.05), pick(*LAWS)
        return cls(
            number=number,
            law=law,
            d=d,
            rows=rows,
            share=min(max(pick(0.5, 0.3, 0.1, 0.02), FEWEST / units), 0.5),
            arms=pick(2, 2, 2, 3) if controls in ("none", "baseline") and units > 60 else 2,
            contamination=contamination,
            controls=controls,
            levels=levels.get(controls, 1),
            cluster_size=cluster_size,
            size_spread=pick(0, 0.5, 1.0),
            correlation=pick(0.05, 0.2),
            weight_spread=pick(0, 0, 0, 0.4, 0.8),
            missing=pick(0, 0, 0.2),
            gross=pick(0, 0, contamination / 4) * (not law.startswith("binary")),
        )

    @property
    def tests(self) -> int:
        """The count of hypotheses for each outcome."""
        return self.arms - 1

    @property
    def in_words(self) -> str:
        controls = {
            "strata": f"{self.levels} strata",
            "blocks": f"blocks of {self.levels}",
            "panel": f"a panel of {self.levels} periods",
            "confounder": "a confounder",
            "baseline": "a baseline",
        }
        treated = 1 / self.levels if self.controls == "blocks" else self.share
        clusters = f"{self.rows // self.cluster_size} clusters (log sizes ±{self.size_spread:g})"
        traits = [
            f"{treated:.0%} treated" + " in each of two arms" * (self.arms == 3),
            controls.get(self.controls),
            clusters * (self.cluster_size > 1),
            f"weights (logs ±{self.weight_spread:g})" * bool(self.weight_spread),
            f"{self.missing:.0%} missing" * bool(self.missing),
            "gross errors" * bool(self.gross),
        ]
        return ", ".join(filter(None, traits))

    def sample(self, rng: Rng) -> tuple[str, pd.DataFrame, dict[str, Any]]:
        """The arguments of `stepdown`. Given the controls, the group says nothing of an outcome."""
        unit = self._units(rng)
        n, units = len(unit), unit[-1] + 1
        columns, level = self._assignment(rng, units)
        columns, level = {name: values[unit] for name, values in columns.items()}, level[unit, None]
        z = rng.normal(size=(n, self.d))
        options: dict[str, Any] = {"contamination": self.contamination}
        if n > units:
            shock = rng.normal(size=(units, self.d))[unit]
            z = np.sqrt(self.correlation) * shock + np.sqrt(1 - self.correlation) * z
            columns["unit"], options["cluster"] = unit, "unit"
        if self.controls == "panel":
            columns["period"] = np.arange(n) % self.levels
            columns["g"] = columns["g"] * (columns["period"] >= self.levels // 2)
            level = level + columns["period"][:, None] / 2
        outcomes = self._outcomes(z, level)
        outcomes[rng.random(z.shape) < self.gross] = 10_000
        outcomes[rng.random(z.shape) < self.missing] = np.nan
        if self.weight_spread:
            columns["w"] = rng.lognormal(0, self.weight_spread, units)[unit]
            options["weights"] = "w"
        right = {
            "none": "g",
            "confounder": "g + x",
            "baseline": "g + x",
            "panel": "g | unit + period",
        }
        formula = f"starts_with('y') ~ {right.get(self.controls, 'g | s')}"
        return formula, as_frame(outcomes, columns), options

    def _units(self, rng: Rng) -> np.ndarray:
        """Each row's unit of assignment: itself, its cluster, or its unit of a panel."""
        if self.controls == "panel":
            return np.arange(self.rows // self.levels).repeat(self.levels)
        count, spread = self.rows // self.cluster_size, self.size_spread * (self.cluster_size > 1)
        sizes = self.cluster_size * rng.lognormal(-(spread**2) / 2, spread, count)
        return np.arange(count).repeat(np.maximum(sizes.round().astype(int), 1))

    def _assignment(self, rng: Rng, units: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """By unit: the group and the controls, and how high the controls put the outcomes."""
        index, x = np.arange(units), rng.normal(size=units)
        if self.controls == "blocks":
            block = index // self.levels
            return {"g": 1 * (index % self.levels == 0), "s": block}, x[block] / 2
        stratum = index % self.levels
        score = {"strata": 2 * stratum / max(self.levels - 1, 1) - 1, "confounder": x, "panel": x}
        rank = np.argsort(np.argsort(-score.get(self.controls, 0) + rng.logistic(size=units)))
        size = round(min(self.share, 1 / self.arms) * units)
        group = np.where(rank < size * (self.arms - 1), 1 + rank // size, 0)
        if self.controls == "baseline":
            return {"g": group, "x": np.exp(x)}, np.exp(x)
        return {"g": group, "s": stratum, "x": x}, score.get(self.controls, 0 * x)

    def _outcomes(self, z: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Strata shift the latent normal, and so change an outcome's spread and shape too.

        Other controls are added to the outcome, as their model is linear. That would make a
        discrete outcome continuous, so they leave it alone.
        """
        law = LAWS[self.law]
        if self.controls in ("strata", "blocks"):
            return law(z + level / 2)
        return law(z) if self.law in DISCRETE or "zeros" in self.law else law(z) + level
