"""A true slope of one, where some values of the regressor are recorded far too large."""

import functools
from typing import Any

import numpy as np

import robmeans as rm
from benchmarks.study.data import Rng, as_frame
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_FIRMS, _YEARS, _OUTCOMES, _WRONG = 500, 10, 4, 0.005


def _measure(law: str, factor: int, is_panel: bool, rng: Rng) -> Measures:
    """Set least squares, the habit and winsorize=0.01 side by side.

    In the panel, the firms' and the years' effects are both in the regressor and in the outcome.
    """
    firm, year = np.divmod(np.arange(_FIRMS * _YEARS), _YEARS)
    x = rng.standard_t(3, len(firm)) if law == "t(3)" else rng.lognormal(size=len(firm))
    level = is_panel * (rng.normal(size=_FIRMS)[firm] + rng.normal(size=_YEARS)[year])
    x += level / 2
    outcomes = (x + 2 * level)[:, None] + 3 * rng.standard_t(3, (len(x), _OUTCOMES))
    x[rng.choice(len(x), round(_WRONG * len(x)), replace=False)] *= factor
    frame = as_frame(outcomes, {"x": x, "firm": firm, "period": year})
    formula = "starts_with('y') ~ x" + " | firm + period" * is_panel
    options: dict[str, Any] = {"test": "x", "method": "sidak", "progress": False}
    options["cluster"] = "firm" if is_panel else None
    ours = rm.stepdown(formula, frame, winsorize=0.01, **options).tidy()
    clipped = rm.winsorize(frame, frame.columns[: _OUTCOMES + 1])
    habit = rm.stepdown(formula, clipped, winsorize=0, calibrate=False, **options).tidy()
    return {
        "OLS estimate": ours["raw_estimate"].mean(),
        "the habit's estimate": habit["estimate"].mean(),
        "its coverage": np.mean((habit["pointwise_low"] < 1) & (habit["pointwise_high"] > 1)),
        "estimate": ours["estimate"].mean(),
        "coverage": np.mean((ours["pointwise_low"] < 1) & (ours["pointwise_high"] > 1)),
        "standard error over OLS's": np.nan
        if factor > 1
        else np.mean(ours["std_error"] / ours["raw_std_error"]),
    }


TRIALS = [
    Trial(
        "slopes",
        f"{law}{', a panel' * is_panel}, "
        + (f"{_WRONG:.1%} are ×{factor}" if factor > 1 else "clean"),
        functools.partial(_measure, law, factor, is_panel),
        share_of_samples=0.5,
    )
    for law, is_panel in (("t(3)", False), ("lognormal", False), ("lognormal", True))
    for factor in (1, 100, 10)
]
