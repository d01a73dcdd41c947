"""The audit's kinds of formula, the columns drawn for them, and the random treatments."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

OUTCOMES = 4  # in each call
_CLUSTERS = 60  # A cross-section is cut into so many, along one of its columns.


@dataclass(frozen=True)
class Kind:
    """A formula and its keywords, in the columns that the functions below make."""

    name: str
    right: str
    options: dict[str, Any] = field(default_factory=dict)
    needs_panel: bool = False
    left: str = "starts_with('y')"

    @property
    def formula(self) -> str:
        return f"{self.left} ~ {self.right}"


def _panel(name: str, right: str, test: str, **options: Any) -> Kind:
    clustering = {} if "time" in options else {"cluster": "unit"}
    return Kind(name, f"{right} | unit + period", {"test": test, **clustering, **options}, True)


_SIGNED, _CLUSTERED = "starts_with('signed')", {"cluster": "cl"}
KINDS = (
    Kind("two groups", "t"),
    Kind("one sample, with random signs", "1", left=_SIGNED),
    Kind("an intercept, with random signs", "x", {"test": "Intercept"}, left=_SIGNED),
    Kind("three arms and controls", "arm + x + z"),
    Kind("strata treated at unlike rates", "by_stratum + x | stratum"),
    Kind("a baseline for each outcome", "t", {"baseline": {"y{}": "before{}"}}),
    Kind("subgroups", "t + x", {"by": "f"}),
    Kind("weights", "t + x", {"weights": "w"}),
    Kind("clusters", "by_cluster + x", _CLUSTERED),
    Kind("a factorial design", "t*u + x", {"test": ["t", "u", "t:u"]}),
    Kind("an interaction with a dummy", "t*f + x", {"test": ["t", "t:f"]}),
    Kind("Lin's adjustment", "t*(center(x) + center(f))", {"test": "t"}),
    Kind("Lin's adjustment, clusters", "by_cluster*center(x)", _CLUSTERED | {"test": "by_cluster"}),
    Kind("an interaction with a number", "t*x", {"test": "t:x"}),
    Kind('the same, `cuts="residuals"`', "t*x", {"test": "t:x", "cuts": "residuals"}),
    Kind("a slope", "dose + x", {"test": "dose"}),
    Kind("a slope times a number", "dose*x", {"test": "dose:x"}),
    Kind("an instrument, 2% comply", "1 | rarest ~ t"),
    Kind("an instrument, 5% comply", "x | rare ~ t"),
    Kind("an instrument by cluster", "x | attends ~ by_cluster", _CLUSTERED),
    Kind("two instruments", "x | enrols ~ C(arm)"),
    Kind("an instrument for an amount", "x | amount ~ t"),
    _panel("a difference in differences", "by_cluster:post + x", "by_cluster:post"),
    _panel("staggered adoption", "adopted", "adopted"),
    _panel("an event study", "by_cluster:C(since)", "by_cluster:C(since)", reference=-1),
    _panel("cohorts by event time", "sunab(first, period, bin=3)", "sunab"),
    _panel("the cohorts' average", "sunab(first, period, att=True) + x", "sunab"),
    _panel("a triple difference with a number", "by_cluster*post*x", "by_cluster:post:x"),
    _panel("two-way clusters", "t*center(x)", "t", cluster=["unit", "period"]),
    _panel("Driscoll and Kraay's errors", "t*center(x)", "t", time="period"),
)  # fmt: skip


def with_drawn_columns(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Give each role in the formulas to one of the data's columns, drawn at random.

    The covariates x and z have over two values. The dummy f is one of the data's, or else a column
    split at a random quantile. Strata and clusters follow further columns, as sites would.
    """
    columns = data.filter(like="v_")
    counts = columns.nunique()

    def draw(among: pd.Index) -> pd.Series:
        return columns[among[rng.integers(len(among))]]

    def rank() -> np.ndarray:
        """Rank the rows from 0 to below 1 by a drawn column, with its ties in random order."""
        order = np.lexsort((rng.random(len(data)), draw(numeric).to_numpy()))
        return np.argsort(order) / len(data)

    numeric, dummies = counts.index[counts > 2], counts.index[counts == 2]
    x, z = (columns[name] for name in rng.choice(numeric, 2, replace=False))
    f = draw(dummies) if len(dummies) else 1 * (rank() < rng.uniform(0.1, 0.5))
    roles = {"x": x, "z": z, "f": f, "stratum": (rank() * rng.choice([4, 20])).astype(int)}
    roles["w"] = 0.2 + rank()
    roles["cl"] = data["unit"] if "unit" in data else (rank() * _CLUSTERS).astype(int)
    for at, name in enumerate(
        rng.choice(counts.index.difference([x.name]), OUTCOMES, replace=False)
    ):
        roles |= {f"y{at}": columns[name], f"before{at}": draw(numeric.difference([name]))}
    return data.drop(columns=columns.columns).assign(**roles)


def with_treatments(frame: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Assign every treatment anew, with this `share` of the rows or clusters treated."""
    n, cluster = len(frame), pd.factorize(frame["cl"])[0]
    rank = (rng.permutation(cluster.max() + 1) / (cluster.max() + 1))[cluster]
    rate = 0.2 + 0.5 * frame["stratum"] / frame["stratum"].max()
    sign = rng.choice([-1, 1], n)
    drawn = {
        "t": 1 * (rng.permutation(n) < share * n),
        "u": rng.integers(0, 2, n),
        "arm": rng.choice(3, n, p=[0.5, 0.3, 0.2]),
        "dose": rng.normal(size=n),
        "by_stratum": 1 * (rng.random(n) < rate),
        "by_cluster": 1 * (rank < share),
        **{f"signed{at}": sign * frame[f"y{at}"] for at in range(OUTCOMES)},
    }
    # Those with the highest first outcome comply, and an amount is a real column that t shifts.
    place = frame["y0"].rank(pct=True, method="first")
    drawn |= {
        "rarest": drawn["t"] * (place > 0.98),
        "rare": drawn["t"] * (place > 0.95),
        "attends": drawn["by_cluster"] * (place > 0.5),
        "enrols": 1 * (place > 0.9 - 0.35 * drawn["arm"]),
        "amount": frame["z"] / frame["z"].std() + drawn["t"],
    }
    if "period" in frame:
        period, middle = frame["period"], (frame["period"].max() + 1) // 2
        # Half of the treated adopt in the middle period, and half in the next.
        since = (period - middle - (rank < share / 2)).clip(-3, 2).where(rank < share)
        drawn |= {"post": 1 * (period >= middle), "since": since, "adopted": 1 * (since >= 0)}
        drawn["first"] = np.where(rank < share, middle + (rank < share / 2), np.nan)
    return frame.assign(**drawn)
