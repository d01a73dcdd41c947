"""The cells that measure error and power in plain groups, in designs and under attack."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.study import attacks, confounded, data, equations, failures
from benchmarks.study.cell import Cell
from benchmarks.study.data import Field, Law, Rng


def _groups(law: Law, n_x: int, n_y: int, spread: float, rng: Rng, d: int) -> Field:
    outcomes = law(rng, n_x + n_y, d)
    outcomes[:n_x] *= spread
    return outcomes, {"g": np.repeat([1, 0], [n_x, n_y])}


def _samples(
    section: str, name: str, law: Law, n: tuple[int, int], d: int, eta: float, **rest: Any
) -> Cell:
    make = partial(_groups, law, *n, rest.pop("spread", 1.0))
    size, right = (f"{n[0]} / {n[1]}", "g") if n[1] else (str(n[0]), "1")
    return Cell(section, name, size, make, d, eta, right=right, **rest)


def _design(name: str, size: str, make: Any, right: str = "g", **options: Any) -> Cell:
    also, shift = options.pop("also", ()), options.pop("shift", 0.8)
    return Cell(
        "designs", name, size, make, 10, 0.01, 2, shift, right=right, options=options, also=also
    )


def _regression(name: str, make: Any, right: str, eta: float, shift: float, **options: Any) -> Cell:
    """Each shift is a round number at which least squares finds a third to two thirds."""
    also = options.pop("also", ())
    return Cell(
        "regression", name, f"{confounded.ROWS}", make, 10, eta, 3, shift, right=right,
        options=options, also=also,
    )  # fmt: skip


def _equation(
    name: str, size: str, make: Any, right: Any, shift: float, d: int = 10, **options: Any
) -> Cell:
    section = "time" if "time" in options else "equations"
    also = options.pop("also", ())
    return Cell(
        section, name, size, make, d, 0.01, 3, shift, right=right, options=options, also=also
    )


def _alphas(name: str, shift: float, also: tuple[str, ...] = (), **kind: Any) -> Cell:
    make, options = partial(equations.funds, **kind), {"test": "Intercept", "time": "t"}
    return _equation(name, "400", make, "f0 + f1 + f2", shift, 50, also=also, **options)


def _zeros(share: float) -> Law:
    return partial(data.zero_inflated, share=share)


def _attacked(
    name: str,
    make: Any,
    right: str,
    shift: float,
    attack: Any = attacks.most_influential,
    **options: Any,
) -> Cell:
    size = str(len(make(np.random.default_rng(0), 1)[0]))
    return Cell(
        "attacked regression", name, size, make, 10, 0.01, 3, shift, attack=attack, right=right,
        options=options, also=AUTO,
    )  # fmt: skip


def _failure(name: str, size: str, make: Any, right: str = "g", **options: Any) -> Cell:
    return Cell("failures", name, size, make, 10, 0.01, right=right, options=options)


# A cell runs another method beside the default only if the docs draw a conclusion from it.
WELCH, HABITS = ("Welch + Holm",), ("Welch + Holm", "winsorize + Holm")
LOGS = (*HABITS, "logs + Holm")  # These suit outcomes that are all positive.
USUAL = (*HABITS, "published")
PERMUTED, BOOTSTRAPPED = ("permutation",), ("romano-wolf",)
RESAMPLED = PERMUTED + BOOTSTRAPPED
AUTO, BOTH_WORST = ("auto",), ("worst case", "auto")
OLS = ("least squares",)

clean, sparse = (partial(_samples, name, also=USUAL) for name in ("clean", "sparse"))
skewed = partial(_samples, "skewed", also=(*USUAL, "Romano–Wolf", *RESAMPLED))
unequal = partial(_samples, "unequal", also=WELCH)
wide = partial(unequal, n=(11, 27), eta=0)
deep = partial(_samples, "deep")
power = partial(_samples, "power", n=(1000, 1000), d=50, false=10, also=HABITS)
corrupt = partial(_samples, "corrupt", n=(2000, 2000), d=20, eta=0.01, also=HABITS + AUTO)
heavy = partial(data.lognormal, sigma=1.5)
about_winsorized = partial(
    _samples, "winsorized null", law=data.centred_lognormal, also=BOOTSTRAPPED
)
attacked = partial(_samples, "attacked", attack=attacks.pull_apart, also=AUTO)
attacked_power = partial(attacked, n=(1000, 1000), d=50, eta=0.01, false=10)

GENERAL_CELLS = [
    clean("normal", data.normal, (200, 200), 100, 0.05),
    clean("normal, ρ = 0.7", partial(data.normal, rho=0.7), (200, 200), 10, 0),
    clean("normal, spread ×3", data.normal, (50, 200), 20, 0, spread=3, also=USUAL + PERMUTED),
    clean("normal, one sample", data.normal, (30, 0), 500, 0),
    clean("t(3)", data.student, (30, 30), 500, 0, also=USUAL + PERMUTED),
    clean("t(3)", data.student, (200, 200), 100, 0.05),
    clean("t(3), one sample", data.student, (200, 0), 20, 0.01),
    clean("lognormal", data.lognormal, (100, 400), 100, 0.01),
    clean("lognormal", data.lognormal, (2000, 2000), 20, 0.05),
    clean("lognormal, ρ = 0.5", partial(data.lognormal, rho=0.5), (40, 60), 200, 0),
    clean("70% zeros", _zeros(0.3), (300, 600), 20, 0.01),
    clean("binary, 30%, ρ = 0.5", partial(data.binary, share=0.3, rho=0.5), (200, 200), 20, 0.01),
    *(
        (sparse if eta == 0.03 else clean)("RAND", data.rand, n, 10, eta)
        for n in ((500, 2000), (2819, 2819))
        for eta in (0, 0.01, 0.03)
    ),
    sparse("97% zeros", _zeros(0.03), (1000, 1000), 20, 0.03),
    sparse("binary, 3%", partial(data.binary, share=0.03), (500, 2000), 20, 0.03),
    sparse("Poisson", data.counts, (1000, 1000), 20, 0.05),
    skewed("lognormal, one sample", data.centred_lognormal, (200, 0), 20, 0.01),
    skewed("lognormal, one sample", data.centred_lognormal, (30, 0), 500, 0),
    skewed("lognormal, spread ×3", data.centred_lognormal, (200, 200), 100, 0, spread=3),
    about_winsorized("skewed, one sample", n=(200, 0), d=20, eta=0.01),
    about_winsorized("skewed, one sample", n=(60, 0), d=100, eta=0.05),
    about_winsorized("skewed, spread ×3", n=(200, 200), d=20, eta=0.01, spread=3),
    about_winsorized("skewed, spread ×3", n=(100, 400), d=20, eta=0.05, spread=3),
    corrupt(
        "normal, gross in one group", data.normal, corrupt=data.gross_in_one,
        also=HABITS + RESAMPLED + AUTO,
    ),
    corrupt("t(3), gross in one group", data.student, corrupt=data.gross_in_one),
    corrupt("lognormal, gross in one group", data.lognormal, corrupt=data.gross_in_one),
    corrupt("t(3), opposite in both", data.student, corrupt=data.opposite),
    corrupt("t(3), lowest to the top", data.student, corrupt=data.lowest_to_top),
    corrupt("lognormal, highest to the centre", data.lognormal, corrupt=data.highest_to_centre),
    power("lognormal (σ = 1.5), ×1.4", heavy, eta=0.01, factor=1.4, also=LOGS + BOOTSTRAPPED),
    power("lognormal (σ = 1.5), ×1.4", heavy, eta=0.05, factor=1.4, also=LOGS + AUTO),
    power("normal, +0.15", data.normal, eta=0.01, shift=0.15),
    power("normal, +0.15", data.normal, eta=0.05, shift=0.15),
    power("t(3), ρ = 0.7, +0.5", partial(data.student, rho=0.7), n=(200, 200), eta=0.01, shift=0.5),
    power(
        "t(3), gross in both, +0.5", data.student, d=20, eta=0.01, shift=0.5,
        corrupt=data.gross_in_both,
    ),
    power(
        "Poisson, gross in both, ×1.2", data.counts, d=20, eta=0.01, factor=1.2,
        corrupt=data.gross_in_both,
    ),
    power("90% zeros, ×2", _zeros(0.1), d=20, eta=0.05, factor=2),
    attacked_power("lognormal (σ = 1.5), ×1.4, attacked", heavy, factor=1.4, also=BOTH_WORST),
    attacked_power("t(3), +0.3, attacked", data.student, shift=0.3, also=BOTH_WORST),
    attacked_power("normal, +0.2, attacked", data.normal, shift=0.2),
    attacked_power("70% zeros, ×1.8, attacked", _zeros(0.3), factor=1.8),
    *(attacked("RAND, attacked", data.rand, n, 10, 0.03) for n in ((500, 2000), (2819, 2819))),
    attacked("97% zeros, attacked", _zeros(0.03), (1000, 1000), 20, 0.03),
    attacked("90% zeros, attacked", _zeros(0.1), (500, 2000), 20, 0.01),
    attacked("binary, 3%, attacked", partial(data.binary, share=0.03), (500, 2000), 20, 0.03),
    attacked("Poisson, attacked", data.counts, (1000, 1000), 20, 0.05),
    _attacked("a confounder, gross outcomes", confounded.confounder, "g + x", 0.25),
    _attacked("a confounder, hidden", confounded.confounder, "g + x", 0.2, attacks.hide_confounder),
    _attacked("two strata, gross outcomes", confounded.two_strata, "g | s", 0.35),
    _attacked("a dose, gross outcomes", confounded.dose, "dose + x", 0.15, test="dose"),
    _attacked("weights, gross outcomes", data.weighted, "g", 0.6, weights="w"),
    _attacked(
        "5% treated, gross outcomes", partial(confounded.experiment, rows=4000, treated=0.05),
        "g + x", 2,
    ),
    _attacked(
        "20% controls, sunk", partial(confounded.experiment, rows=20_000, treated=0.8), "g + x",
        0.25, attacks.sink_controls,
    ),
    _design("three arms", "400 / 300 / 200", data.three_arms, shift=0.5),
    _design("four subgroups", "1600", data.four_subgroups, by="s", shift=1.5),
    _design("100 strata, ignored", "400 / 600", data.stratified, shift=0.5),
    _design("100 strata", "400 / 600", data.stratified, "g | s", shift=0.5),
    _design(
        "100 strata and a covariate", "400 / 600", data.stratified, "g + x | s", shift=0.5,
        also=RESAMPLED,
    ),
    *(
        _design(
            f"{g} clusters", f"about {20 * g}", partial(data.clustered, clusters=g), cluster="cl",
            also=RESAMPLED if g == 12 else (),
        )
        for g in (12, 40, 100)
    ),
    _design(
        "40 clusters, 10 treated", "about 800", partial(data.clustered, clusters=40, treated=0.25),
        cluster="cl", also=PERMUTED,
    ),
    _design(
        "40 clusters in pairs", "about 800", partial(data.clustered, clusters=40), "g | s",
        cluster="cl", also=RESAMPLED,
    ),
    _design(
        "40 clusters that span arms", "about 800", partial(data.clustered, clusters=40, mixed=True),
        cluster="cl",
    ),
    _design("40 clusters, normal", "about 800", data.normal_clusters, cluster="cl", shift=0.5),
    _design("weights", "600 / 600", data.weighted, weights="w"),
    _design("30% missing by outcome", "300 / 500", data.with_gaps, shift=0.5),
    _design(
        "100 clusters, 10 treated", "about 2000",
        partial(data.clustered, clusters=100, treated=0.1), cluster="cl", also=PERMUTED,
    ),
    _design(
        "40 very unequal clusters, normal", "about 800", data.unequal_clusters, cluster="cl",
    ),
    *(
        _regression("two strata, 25% and 75% treated", confounded.two_strata, "g | s", eta, 0.38)
        for eta in (0.01, 0.05)
    ),
    _regression("a confounder", confounded.confounder, "g + x", 0.05, 0.153),
    _regression(
        "a confounder, gross errors", confounded.gross_errors, "g + x", 0.01, 0.153, also=OLS
    ),
    _regression("a confounder of 97% zeros", confounded.sparse_confounder, "g + x", 0.05, 0.155),
    _regression("a panel with a trend", confounded.panel, "g | s + t", 0.05, 0.255, cluster="s"),
    _regression("a confounded dose", confounded.dose, "dose + x", 0.05, 0.083, test="dose"),
    _regression("a skewed baseline", confounded.skewed_baseline, "g + x", 0.01, 0.2),
    _regression("matched pairs", confounded.pairs, "g | s", 0.01, 0.162),
    _regression("matched pairs, scaled", confounded.scaled_pairs, "g | s", 0.01, 0.21),
    _regression(
        "a confounder that scales", confounded.scaling_confounder, "g + x", 0.05, 0.4, also=OLS
    ),
    wide("Golub, shuffled", data.golub, d=3051),
    wide("normal", data.normal, d=3000),
    wide("normal with a floor", data.floored, d=3000),
    unequal("normal, rare outliers", data.rare_outliers, (30, 1500), 20, 0.01),
    unequal("lognormal (σ = 2)", partial(data.lognormal, sigma=2), (50, 500), 20, 0),
    unequal("90% zeros", _zeros(0.1), (30, 1000), 20, 0),
    unequal("binary, 10%", partial(data.binary, share=0.1), (30, 3000), 20, 0.01),
    deep("lognormal (σ = 2)", partial(data.lognormal, sigma=2), (2000, 2000), 20, 0.05),
    deep("Cauchy", data.cauchy, (500, 1200), 20, 0.05),
    deep("Cauchy", data.cauchy, (2000, 2000), 20, 0.01),
    deep("93% zeros", _zeros(0.07), (2000, 3000), 20, 0.05),
    deep("98.5% zeros", _zeros(0.015), (8000, 8000), 10, 0.01),
    _equation("factorial", "2000", equations.factorial, "g*h", 0.5, test=["g", "h", "g:h"]),
    _equation("an interaction", "2000", equations.interaction, "g*f", 1.0, test="g:f"),
    _equation(
        "difference in differences", "200 × 8", equations.panel, "g:post | s + t", 0.9,
        test="g:post", cluster="s", also=BOOTSTRAPPED,
    ),
    _equation("two large fixed effects", "4800", equations.workers_and_plants, "g | s + t", 0.35),
    _equation("a skewed dose", "500", equations.skewed_dose, "dose + x", 0.12, test="dose"),
    _equation(
        "an instrument", "2000", equations.instrument, "1 | s | dose ~ g", 0.45, also=BOOTSTRAPPED
    ),
    _equation(
        "a weak instrument", "2000", partial(equations.instrument, strength=0.2),
        "1 | s | dose ~ g", 8,
    ),
    _equation("mixed equations", "2000", equations.survey, equations.mixed_equations(10), 0.35),
    _equation(
        "the top 1% only", "300 / 1200", partial(_groups, heavy, 300, 1200, 1.0), "g", 1.3,
        winsorize=(0, 0.01),
    ),
    _equation(
        "the top 1% only, two strata", "4000", confounded.two_strata, "g | s", 0.38,
        winsorize=(0, 0.01),
    ),
    *(
        _alphas(f"alphas, autocorrelation {rho:g}", 0.28 / (1 - rho), rho=rho)
        for rho in (0, 0.2, 0.4, 0.6, 0.8)
    ),
    _alphas("alphas of short-lived funds, 0.2", 0.7, BOOTSTRAPPED, rho=0.2, short=True),
    _equation(
        "before and after, 0.2", "100 / 300", equations.before_and_after, "g", 1.1, 50, time="t"
    ),
    _equation(
        "a panel with common shocks", "30 × 100", equations.common_shocks, "dose | s", 0.4,
        test="dose", time="t",
    ),
    _samples(
        "failures", "lognormal, spread ×3", data.centred_lognormal, (2000, 2000), 20, 0.01, spread=3
    ),
    *(
        _failure("skewed errors, spread ×3", f"{rows}",
                 partial(failures.wider_skewed_errors, rows=rows), "g + x", test="g")
        for rows in (200, 4000)
    ),
    Cell(
        "failures", "strata treated at 10% and 90%, spread ×10", "3000", failures.lopsided_strata,
        10, 0.05, right="g | s",
    ),
    _failure("one very large cluster", "2390", failures.one_large_cluster, cluster="cl"),
    _failure("a weak instrument, ρ = 0.95", "1000", failures.endogenous_dose, "1 | dose ~ g"),
    *(
        _failure(f"{g} clusters, {treated} treated, normal", f"about {20 * g}",
                 partial(failures.few_clusters, treated=treated, clusters=g), cluster="cl")
        for g, treated in ((6, 3), (40, 4), (40, 2))
    ),
]  # fmt: skip
