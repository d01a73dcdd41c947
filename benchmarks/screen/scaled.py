"""Random designs with no true effect, whose groups or cells differ in scale.

An outcome is its cell's scale times a draw from one law. A cell's mean, winsorized or not, is then
its scale times one number, so a difference in differences of additive scales is zero.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.screen.designs import DISCRETE, FEWEST, LAWS, MOST_VALUES, picker
from benchmarks.study.data import Rng, as_frame

_KINDS = ("panel", "panel", "interaction", "interaction", "instrument", "arms")
# Two arms of unequal scale have equal winsorized means only if the law is symmetric about zero.
_SYMMETRIC = ("normal", "heavy, symmetric")
_FEWEST_ROWS = 160
_SITES = 3


class Layout(NamedTuple):
    """A design's formula and columns, and each row's scale."""

    right: str
    options: dict[str, Any]
    columns: dict[str, np.ndarray]
    scale: np.ndarray
    keenness: np.ndarray | None = None  # It raises both a row's take-up and its outcomes.


@dataclass(frozen=True)
class ScaledDesign:
    number: int
    kind: str
    law: str
    d: int
    rows: int
    unit_size: int  # the periods of a panel, or the rows of a cluster; else 1
    share: float  # of the units that are treated, or offered the treatment
    subgroup_share: float
    ratios: tuple[float, float]  # how many times the scale grows with each factor alone
    control: bool  # a covariate that is noise; in a panel, a ready-made treated × post column
    contamination: float
    correlation: float  # within units
    weight_spread: float
    missing: float
    gross: float  # the share of values, anywhere, that are replaced by 10,000

    tests = 1  # the count of hypotheses for each outcome

    @classmethod
    def numbered(cls, number: int) -> "ScaledDesign":
        rng = np.random.default_rng([4, number])
        pick = picker(rng)

        kind, d = pick(*_KINDS), pick(1, 3, 10, 10, 20, 50, 200)
        rows = int(np.exp(rng.uniform(np.log(_FEWEST_ROWS), np.log(min(4000, MOST_VALUES // d)))))
        unit_size = pick(2, 2, 4) if kind == "panel" else pick(1, 1, 1, 5)
        units = rows // unit_size
        subgroup_share = max(pick(0.5, 0.25), 2 * FEWEST / units)
        smallest = {"interaction": subgroup_share, "instrument": 1 / _SITES}.get(kind, 1) * units
        law, contamination = (
            pick(*(_SYMMETRIC if kind == "arms" else LAWS)),
            pick(0, 0.01, 0.01, 0.03, 0.05),
        )
        # Gross values in one tail would make the law of two arms asymmetric.
        can_be_gross = kind != "arms" and not law.startswith("binary")
        return cls(
            number=number,
            kind=kind,
            law=law,
            d=d,
            rows=units * unit_size,
            unit_size=unit_size,
            share=min(max(pick(0.5, 0.3, 0.1), FEWEST / smallest), 0.5),
            subgroup_share=subgroup_share,
            ratios=(pick(0.6, 2, 3, 5), pick(0.6, 1.5, 3)),
            control=pick(False, True),
            contamination=contamination,
            correlation=pick(0.05, 0.2),
            weight_spread=pick(0, 0, 0, 0.4, 0.8),
            missing=pick(0, 0, 0.2),
            gross=pick(0, 0, contamination / 4) if can_be_gross else 0,
        )

    @property
    def in_words(self) -> str:
        first, second = (f"×{ratio:g}" for ratio in self.ratios)
        kinds = {
            "panel": f"a difference in differences over {self.unit_size} periods, scales {first} "
            f"if treated and {second} after",
            "interaction": f"an interaction, scales {first} if treated and {second} in "
            f"{self.subgroup_share:.0%} of the rows",
            "instrument": f"an instrument in {_SITES} sites, scales up to {first}",
            "arms": f"two arms, scale {first} if treated",
        }
        is_panel = self.kind == "panel"
        traits = {
            kinds[self.kind]: True,
            f"{self.share:.0%} treated": True,
            "one column for treated × post" if is_panel else "a noise control": self.control,
            f"{self.rows // self.unit_size} clusters": self.unit_size > 1 and not is_panel,
            f"weights (logs ±{self.weight_spread:g})": self.weight_spread,
            f"{self.missing:.0%} missing": self.missing,
            "gross errors": self.gross,
        }
        return ", ".join(trait for trait, present in traits.items() if present)

    def sample(self, rng: Rng) -> tuple[str, pd.DataFrame, dict[str, Any]]:
        """Draw the formula, the data and the keywords of a call to `stepdown`."""
        units = self.rows // self.unit_size
        unit = np.arange(units).repeat(self.unit_size)
        layout = self._layout(rng, unit)
        columns = {**layout.columns, "unit": unit, "x": rng.normal(size=self.rows)}
        options = {"contamination": self.contamination, **layout.options}
        z = rng.normal(size=(self.rows, self.d))
        if self.unit_size > 1:
            shock = rng.normal(size=(units, self.d))[unit]
            z = np.sqrt(self.correlation) * shock + np.sqrt(1 - self.correlation) * z
            options["cluster"] = "unit"
        if layout.keenness is not None:
            z = 0.6 * layout.keenness[:, None] + 0.8 * z
        outcomes = layout.scale[:, None] * LAWS[self.law](z)
        if self.kind == "panel" and self.law not in DISCRETE and "zeros" not in self.law:
            outcomes += rng.normal(size=(units, self.d))[unit]
        outcomes[rng.random(z.shape) < self.gross] = 10_000
        outcomes[rng.random(z.shape) < self.missing] = np.nan
        if self.weight_spread:
            columns["w"] = rng.lognormal(0, self.weight_spread, units)[unit]
            options["weights"] = "w"
        return f"starts_with('y') ~ {layout.right}", as_frame(outcomes, columns), options

    def _layout(self, rng: Rng, unit: np.ndarray) -> Layout:
        units, control = unit[-1] + 1, " + x" if self.control else ""
        first, second = np.subtract(self.ratios, 1)
        if self.kind == "instrument":
            # Sites of a later number are offered the treatment more often.
            site, keenness = np.arange(units) % _SITES, rng.normal(size=units)
            g = _treated(site, self.share * np.linspace(1, 1.5, _SITES))
            columns = {"g": g[unit], "s": site[unit], "dose": 1 * (2 * g + keenness > 1)[unit]}
            scale = 1 + first * site[unit] / (_SITES - 1)
            return Layout(f"1{control} | s | dose ~ g", {}, columns, scale, keenness[unit])
        if self.kind == "interaction":
            f = 1 * (np.arange(units) < self.subgroup_share * units)
            g, f = _treated(f, np.array([0.5, self.share]))[unit], f[unit]
            scale = 1 + first * g + second * f
            return Layout(f"g*f{control}", {"test": "g:f"}, {"g": g, "f": f}, scale)
        g = 1 * (unit < self.share * units)
        if self.kind == "arms":
            return Layout(f"g{control}", {}, {"g": g}, 1 + first * g)
        period = np.arange(self.rows) % self.unit_size
        post = 1 * (period >= self.unit_size // 2)
        term = "did" if self.control else "g:post"
        columns = {"g": g, "post": post, "did": g * post, "period": period}
        scale = 1 + first * g + second * post
        return Layout(f"{term} | unit + period", {"test": term}, columns, scale)


def _treated(stratum: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Treat the first units of each stratum, up to that stratum's share."""
    g = np.zeros(len(stratum), dtype=int)
    for level, share in enumerate(shares):
        members = np.flatnonzero(stratum == level)
        g[members[: round(share * len(members))]] = 1
    return g
