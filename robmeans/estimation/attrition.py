"""Outcomes that are missing more often in one group: the warning, and Lee's (2009) bounds.

docs/methods.md, "Attrition", has the formulas.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from robmeans.core import Progress, blocks_of, count_true
from robmeans.design import Design
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.fitting import fit_equation
from robmeans.estimation.scale import sidak_critical_value
from robmeans.estimation.winsorizing import Request, Rule, ranks_of

_CLEAR_EVIDENCE = 0.01  # This is the familywise level at which unequal attrition counts as real.
_FAR_OUT = 2  # Lost rows are taken to lie so many standard deviations from the mean.
_DRAWS = 300  # They give the ratio of two standard errors to within a few per cent.
_VALUES_AT_ONCE = 2**20
_WHOLE_ROW = 1e-10  # A share this close to the end of a row's weight counts as reaching it.


def missingness(design: Design, outcomes: np.ndarray) -> Design:
    """Give the same design for indicators that the chosen outcomes are missing. None is cut."""
    indicators, size = 1.0 * np.isnan(design.outcomes[outcomes]), len(outcomes)
    return replace(
        design,
        outcomes=indicators,
        short_range=np.ones(size),
        outcomes_left_out=None,
        baseline=None,
        null=np.zeros(size),
        contrast_null=0.0,
        shares=np.zeros((size, 2)),
        automatic=np.zeros(size, dtype=bool),
        cuts="group",
        share_of="rows",
        contamination=0 * design.contamination,
    ).noting(outcomes=[design.study.outcomes[at] for at in outcomes], values_left_out={})


@np.errstate(all="ignore")
def uneven_attrition(design: Design, family_size: int) -> np.ndarray:
    """Mark the outcomes × contrasts × subgroups that clearly lose more rows from one group.

    The excess must also matter. If those rows lay `_FAR_OUT` standard deviations from the mean,
    they would move the estimate by more than its standard error under independent rows.
    """
    found, design = np.zeros(design.shape, dtype=bool), design.with_incomplete_rows or design
    incomplete = np.flatnonzero(np.isnan(design.outcomes).any(axis=1))
    if not len(incomplete) or design.shape != found.shape or not design.compares_groups:
        return found
    indicators = missingness(design, incomplete)
    ranks = ranks_of(indicators, Rule.CALIBRATED, family_size)
    test = fit_equation(indicators, ranks, Request(rule=Rule.CALIBRATED), Progress(False)).estimates
    t = test.studentize(test.estimate)
    is_clear = np.abs(test.scale.score(t)) > sidak_critical_value(_CLEAR_EVIDENCE, family_size)
    missing = indicators.outcomes.mean(axis=1)[:, None, None]
    # Any variable's standard error is the same multiple of its standard deviation, which for the
    # indicator is about √missing. So the excess is |t|·√missing times that multiple.
    matters = _FAR_OUT * np.abs(t) * np.sqrt(missing) > 1
    found[incomplete] = is_clear & matters
    return found


class LeeBounds(NamedTuple):
    """Arrays are outcomes × contrasts × subgroups, and NaN where an effect is untestable."""

    trimmed: np.ndarray  # the share of the better observed group's values that is trimmed
    lee_low: np.ndarray
    lee_high: np.ndarray
    conf_low: np.ndarray  # Imbens and Manski's (2004) interval for the effect
    conf_high: np.ndarray


@np.errstate(all="ignore")
def lee_bounds(fit: EquationFit, alpha: float, seed: int) -> LeeBounds:
    """Bound each winsorized effect on those who would be observed in either group.

    A bound's standard error is that of the effect itself, times the ratio of their standard
    deviations in a bootstrap of the rows or clusters. So it inherits the corrections for cuts,
    skew and few clusters, and with no attrition the interval is the pointwise one.
    """
    design, estimates = fit.design, fit.estimates
    values, spread = np.full((2, 3, *design.shape), np.nan)  # the effect, and its two bounds
    trimmed = np.full(design.shape, np.nan)
    for outcome, contrast, subgroup in np.argwhere(estimates.tested):
        weights, units = design.contrasts[contrast], _units_in_order(design, outcome)
        treated, control = (
            _Group(fit, outcome, arm, subgroup) for arm in (weights.argmax(), weights.argmin())
        )
        where, ones = (outcome, contrast, subgroup), np.ones((1, len(units)))
        values[:, *where] = _effect_and_bounds(treated, control, ones)[:, 0]
        trimmed[where] = _shares_to_trim(treated, control, ones).max()
        rng, drawn = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,))), []
        for block in blocks_of(_DRAWS, len(units), _VALUES_AT_ONCE):
            multipliers = rng.standard_exponential((block.stop - block.start, units.max() + 1))
            drawn.append(_effect_and_bounds(treated, control, multipliers[:, units]))
        spread[:, *where] = np.hstack(drawn).std(axis=1)
    _, low, high = values
    error_low, error_high = np.where(
        estimates.varies, spread[1:] / spread[0] * estimates.std_error, np.nan
    )
    score = _imbens_manski((high - low) / np.maximum(error_low, error_high), alpha)
    scale = replace(estimates.scale, df=np.broadcast_to(estimates.scale.df, design.shape))
    below, above = scale.statistic(score), -scale.statistic(-score)
    # Trimming changes the skew, so the effect's correction for it may only widen a bound's side.
    unskewed = np.where(trimmed > 0, replace(scale, kappa=0.0).statistic(score), 0.0)
    below, above = np.maximum(below, unskewed), np.maximum(above, unskewed)
    return LeeBounds(trimmed, low, high, low - below * error_low, high + above * error_high)


def _units_in_order(design: Design, outcome: int) -> np.ndarray:
    """Number each row's unit so that a seed's draws do not depend on the order of the rows.

    Clusters go by their names. Rows go by all that they hold, so rows that tie are alike.
    """
    if design.clusters:
        return np.argsort(np.argsort(design.clusters[0].names))[design.clusters[0].codes]
    arm = np.array(design.study.levels).argsort().argsort()[design.arm]  # in order of name
    keys = design.weights, design.outcomes[outcome], arm, design.subgroup
    return np.argsort(np.lexsort([key for key in keys if key is not None]))


class _Group:
    """One group's observed values of one outcome, sorted, and the shares at which it is cut."""

    def __init__(self, fit: EquationFit, outcome: int, arm: int, subgroup: int) -> None:
        design, where = fit.design, (arm, outcome, subgroup)
        self._weights = np.ones(len(design.arm)) if design.weights is None else design.weights
        self._rows = rows = design.rows_of(subgroup, arm)
        self._observed = rows[np.argsort(design.outcomes[outcome, rows])[: fit.ranks.n[where]]]
        self._values = values = design.outcomes[outcome, self._observed]
        share = self._weights[self._observed] / self._weights[self._observed].sum()
        # Each tail's share of the rows becomes the nearest share of the weight with the same cut.
        asked, low, high = (fit.ranks.k[where] - 1) / len(values), fit.cuts.low, fit.cuts.high
        beyond = share @ (values < low[where]), share @ (values > high[where])
        reached = np.array([share @ (values <= low[where]), share @ (values >= high[where])])
        self._tails = np.clip(asked, beyond, reached - 2 * _WHOLE_ROW)
        self._outer_cuts: dict[str, tuple[float, float]] = {}

    def share_observed(self, multipliers: np.ndarray) -> np.ndarray:
        """Give the weighted share of the rows that are observed, in each of draws × rows."""
        observed, every = (
            multipliers[:, x] @ self._weights[x] for x in (self._observed, self._rows)
        )
        return observed / every

    def means(self, multipliers: np.ndarray, trim: np.ndarray) -> np.ndarray:
        """Give the winsorized means with (nothing, the top, the bottom) trimmed: 3 × draws.

        The first call must be for the sample itself. Its cuts then bound those of every draw, in
        which an outlier's multiplier could else carry it inside them.
        """
        weight = np.cumsum(multipliers[:, self._observed] * self._weights[self._observed], axis=1)
        weight, trim, means = weight / weight[:, -1:], trim[:, None], []
        for side, start, end in (("none", 0, 1), ("top", 0, 1 - trim), ("bottom", trim, 1)):
            kept = end - start
            first = count_true(weight <= start + self._tails[0] * kept + _WHOLE_ROW)
            last = count_true(weight < end - self._tails[1] * kept - _WHOLE_ROW)
            low, high = self._values.take([first, last], mode="clip")
            whole = self._outer_cuts.setdefault("none", (low[0], high[0]))
            outer = self._outer_cuts.setdefault(
                side, (min(low[0], whole[0]), max(high[0], whole[1]))
            )
            clipped = np.clip(self._values, low.clip(*outer)[:, None], high.clip(*outer)[:, None])
            share = np.diff((np.clip(weight, start, end) - start) / kept, axis=1, prepend=0.0)
            means.append(np.einsum("bn,bn->b", share, clipped))
        return np.array(means)


def _shares_to_trim(treated: _Group, control: _Group, multipliers: np.ndarray) -> np.ndarray:
    """Give the shares by which the (treated, controls) are better observed than the others × draws.

    Equal rates give exact zeros, although their weighted sums are rounded differently.
    """
    observed = np.array([group.share_observed(multipliers) for group in (treated, control)])
    trim = 1 - observed.min(axis=0) / observed
    return np.where(trim > _WHOLE_ROW, trim, 0.0)


def _effect_and_bounds(treated: _Group, control: _Group, multipliers: np.ndarray) -> np.ndarray:
    """Give the (effect, lower bound, upper bound) × draws. `multipliers` scale the weights."""
    trim = _shares_to_trim(treated, control, multipliers)
    ours, theirs = treated.means(multipliers, trim[0]), control.means(multipliers, trim[1])
    # The effect is lowest if the treated lose their top values or the controls their bottom ones.
    return ours - theirs[[0, 2, 1]]


def _imbens_manski(width: np.ndarray, alpha: float) -> np.ndarray:
    """Solve Φ(c + width) − Φ(−c) = 1 − α for c, where `width` is in standard errors."""
    score = np.full(width.shape, -special.ndtri(alpha / 2))
    for _ in range(10):  # Newton's method needs about five steps.
        excess = special.ndtr(-score) + special.ndtr(-score - width) - alpha
        density = np.exp(-(score**2) / 2) + np.exp(-((score + width) ** 2) / 2)
        score += excess / density * math.sqrt(2 * np.pi)
    return score
