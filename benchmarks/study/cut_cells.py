"""The cells that compare ways of cutting: by group or by residual, and of rows or non-zeros."""

from functools import partial
from typing import Any

from benchmarks.study import scales
from benchmarks.study.cell import Cell

_BOUNDS = (0.01, 0.05)
_ROWS = str(scales.ROWS)
_RESIDUALS = ("residuals",)
# Where a table shows no step-down decisions, Šidák's critical value saves the bootstrap's time.
_NO_DRAWS = {"method": "sidak"}


def _nulls(
    name: str, make: Any, right: str, also: tuple[str, ...] = (), **options: Any
) -> list[Cell]:
    return [
        Cell("scales", name, _ROWS, make, 10, eta, right=right, options=options, also=also)
        for eta in _BOUNDS
    ]


def _effect(
    name: str,
    make: Any,
    on_mean: float,
    right: str = "g + x",
    test: str | None = None,
    **effect: float,
) -> Cell:
    return Cell(
        "effects", name, _ROWS, make, 10, 0.01, false=10, right=right, effect_on_mean=on_mean,
        options={**_NO_DRAWS, "test": test}, also=("least squares", *_RESIDUALS), **effect,
    )  # fmt: skip


def _zeros(name: str, n: int, make: Any, **rest: Any) -> list[Cell]:
    return [
        Cell("zeros", name, f"{n} / {n}", make, 10, eta, also=("nonzero",), **rest)
        for eta in _BOUNDS
    ]


def _purchases(
    name: str, n: int, buyers: tuple[float, float], amount: float = 1.0, false: int = 0
) -> list[Cell]:
    return _zeros(
        name, n, partial(scales.purchases, n=n, buyers=buyers, amount=amount), false=false
    )


def _noise_control(name: str, size: str, make: Any, eta: float = 0.01, **options: Any) -> Cell:
    options |= _NO_DRAWS
    return Cell(
        "noise control", name, size, make, 3, eta, false=3, factor=1.3, options=options,
        restated={"formula": "starts_with('y') ~ g + x", **options},
    )  # fmt: skip


def _subgroups(eta: float) -> Cell:
    make = partial(scales.large_subgroup, scale=5, factors=(1.3, 1.3))
    interacted = {"formula": "starts_with('y') ~ g*f", "test": ["g", "g + g:f"], **_NO_DRAWS}
    return Cell(
        "subgroups", "×1.3, a quarter is 5 times as large", _ROWS, make, 3, eta, false=3,
        options={"by": "f", **_NO_DRAWS}, restated=interacted,
    )  # fmt: skip


_panel = partial(_nulls, right="g:post | s + t", also=_RESIDUALS, test="g:post", cluster="s")
_interaction = partial(_nulls, right="g*f", also=_RESIDUALS, test="g:f")
_unequal = partial(scales.noise_control, sizes=(1000, 3000))

CUT_CELLS = [
    *_panel("two periods, lognormal", scales.two_periods),
    *_panel("two periods, negative binomial", scales.two_periods_of_counts),
    *_interaction("an interaction, lognormal", scales.interaction),
    *_interaction("an interaction, Poisson", scales.interaction_of_counts),
    *_nulls("unequal strata, three arms", scales.three_arms_in_strata, "g | s"),
    *_nulls("20 sites", scales.sites, "g | s"),
    *_nulls("strata of 8", scales.strata_of_eight, "g | s"),
    *_nulls("strata of 3", scales.strata_of_three, "g | s"),
    *_nulls("an instrument in four sites", scales.instrument, "1 | s | dose ~ g"),
    *_nulls("weights and a control", scales.weights_and_control, "g + x", weights="w"),
    _effect(
        "×1.5 in a quarter that is 20 times as large",
        partial(scales.large_subgroup, scale=20, factors=(1, 1.5)), 10, "g*f", "g:f",
    ),
    _effect("×1.3, a noise control", scales.noise_control, 0.3, factor=1.3),
    _effect("+0.2, a noise control", scales.noise_control, 0.2, shift=0.2),
    _effect("×1.15, a skewed baseline", scales.skewed_baseline, 0.15, factor=1.15),
    _effect("+0.15, t(3), gross errors", scales.gross_errors, 0.15, shift=0.15),
    Cell(
        "event study", "an event study, gross errors", f"{scales.UNITS} × {scales.PERIODS}",
        scales.event_study, 2, 0.01, false=2, shift=1.4, right="g:C(t) | s + t",
        options={"test": "g:C(t)", "cluster": "s"}, also=_RESIDUALS,
        pre_periods=scales.FIRST_TREATED_PERIOD - 1,  # The first period is the reference.
    ),
    *_purchases("40% buy at half the amount, against 20%", 5000, (0.4, 0.2), amount=0.5),
    *_zeros(
        "40% against 20%, a control and strata", 5000, scales.purchases_in_strata, right="g + x | s"
    ),
    *_purchases("10% buy in both", 1000, (0.1, 0.1)),
    *_purchases("10% buy, ×2", 1000, (0.1, 0.1), amount=2, false=10),
    *_purchases("3% buy, against 2%", 10_000, (0.03, 0.02), false=10),
    *(_noise_control("×1.3, unequal groups", "1000 / 3000", _unequal, eta) for eta in _BOUNDS),
    _noise_control(
        "×1.3, 100 clusters", "1000 / 3000", scales.noise_control_in_clusters, cluster="cl"
    ),
    _noise_control("×1.3, 70% zeros", "1000 / 3000", partial(_unequal, nonzero=0.3)),
    _noise_control("×1.3, small groups", "50 / 50", partial(scales.noise_control, sizes=(50, 50))),
    *(_subgroups(eta) for eta in _BOUNDS),
]  # fmt: skip
