"""The worst case's folded normal, against SciPy and under attack."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import robmeans as rm
from benchmarks.study import attacks
from robmeans.estimation import Allowances, Estimates
from robmeans.estimation.scale import Scale
from robmeans.inference.folded import Folded, widths_of
from tests import literal

CALL = {"contamination": 0.01, "winsorize": 0.1, "worst_case": True, "method": "sidak", "rng": 1}
METHODS = [
    {"method": "sidak"},
    {"method": "exact"},
    {"method": "bootstrap"},
    {"method": "bootstrap", "calibrate": False},
]


def groups(rho=0.0):
    rng = np.random.default_rng(1)
    x, y = np.sqrt(1 - rho) * rng.normal(size=(2, 400, 8)) + np.sqrt(rho) * rng.normal(
        size=(2, 400, 1)
    )
    return x + np.array([0, 0.1, -0.2, 0.22, 0.25, -0.28, 0.3, 0.5]), y


def shifted(x, y, r):
    """The differences of the means cut at 10%, with r rows of each group replaced to raise them."""
    pairs = zip(x.T, y.T, strict=True)
    return np.array(
        [literal.shifted_mean(a, 41, r) - literal.shifted_mean(b, 41, -r) for a, b in pairs]
    )


def test_equals_scipys_folded_normal():
    x, y = groups()
    result = rm.stepdown_arrays(x, y, calibrate=False, **CALL)
    table, (low, high) = result._findings.rows, (shifted(x, y, r) for r in (-4, 4))
    error, centre = table["std_error"].to_numpy(), (low + high) / 2
    bias = (high - low) / 2 / error
    evidence = np.abs(centre) / error - bias
    assert (evidence < 0).any()
    p = np.where(evidence > 0, stats.foldnorm.sf(evidence + bias, bias), 1.0)
    assert_allclose(table["p_value"], p)
    assert_allclose(table["pointwise_low"], centre - error * stats.foldnorm.isf(0.05, bias))
    assert_allclose(table["pointwise_high"], centre + error * stats.foldnorm.isf(0.05, bias))
    c = optimize.brentq(lambda c: stats.foldnorm.sf(c + bias, bias).sum() - 0.05, 0, 9)
    assert_allclose(table[["conf_low", "conf_high"]].T, [low - c * error, high + c * error])
    largest = 0.0
    for j in np.argsort(-evidence):
        own = bias[evidence <= evidence[j]]
        sidak = 1 - (1 - min(2 * stats.norm.sf(evidence[j]), 1)) ** len(own)
        folded = stats.foldnorm.sf(evidence[j] + own, own).sum() if evidence[j] > 0 else 1
        largest = max(largest, min(sidak, folded))
        assert table["p_adjusted"][j] == pytest.approx(largest)


@pytest.mark.parametrize("keywords", METHODS)
@pytest.mark.parametrize("rho", [0, 0.95])
def test_is_coherent_and_never_worse_than_both_tails(request, keywords, rho):
    x, y = groups(rho)
    result = rm.stepdown_arrays(x, y, **CALL | keywords)
    request.getfixturevalue("unfolded")
    unfolded = rm.stepdown_arrays(x, y, **CALL | keywords)
    table, both = result._findings.rows, unfolded.tidy()
    gain = unfolded.steps["critical_value"][0] - result.steps["critical_value"][0]
    assert gain == 0 if rho and keywords["method"] != "sidak" else gain > 0.15
    # The published bootstrap's p-values depend on its steps, and `exact` stops at a tolerance.
    if keywords.get("calibrate", True):
        assert (table["p_adjusted"] <= both["p_adjusted"] + 1e-3).all()
    assert (table["p_value"] <= table["p_adjusted"] + 1e-12).all()
    assert_array_equal(table["reject"], table["statistic"].abs() > table["critical_value"])
    assert_array_equal(table["step"].fillna(0) == 1, table["conf_low"] * table["conf_high"] > 0)
    assert result.global_test().pvalue <= table["p_adjusted"].min()


def test_a_pointwise_limit_is_where_the_p_value_is_alpha():
    x, y = np.split(np.random.default_rng(2).lognormal(size=500), [100])
    row = rm.stepdown_arrays(x, y, **CALL)._findings.rows.iloc[0]
    for end in ("pointwise_low", "pointwise_high"):
        at_limit = rm.stepdown_arrays(x, y, null=row[end], **CALL).tidy()
        assert at_limit["p_value"].item() == pytest.approx(0.05)


@pytest.mark.parametrize(
    "keywords", [{"alternative": "greater"}, {"method": "romano-wolf", "draws": 199}]
)
def test_one_tail_and_resampled_tails_are_not_folded(monkeypatch, keywords):
    monkeypatch.delattr(Folded, "bound")
    assert rm.stepdown_arrays(*groups(), **CALL | keywords).tidy()["reject"].any()


@pytest.mark.parametrize("df", [3, 12, 60, 2000])
@pytest.mark.parametrize("kappa", [0, 0.1, -0.3])
def test_the_width_bounds_the_far_tail_of_a_calibrated_scale(df, kappa):
    score, ones = np.r_[-6:-1.5:20j, 1.5:6:20j], np.ones(40)
    scale = Scale(df * ones, kappa, pooled_ratio=1.2)
    widths = widths_of(Estimates(ones, ones, scale, None), Allowances(0.3, 0.5))
    far = np.abs(scale.score(scale.statistic(score) + 0.8 * np.sign(score)))
    near = np.abs(score)
    assert (stats.norm.sf(far) <= stats.norm.sf(near + widths) + 0.01 * stats.norm.sf(near)).all()
    assert df < 2000 or kappa or widths == pytest.approx(0.8, rel=0.03)


def test_rounded_widths_are_a_little_cautious():
    widths = np.random.default_rng(3).uniform(0, 2, 5000)
    c = Folded(widths, 7).bound(0.05, 4000)
    error = 14 * stats.norm.sf(c) + stats.foldnorm.sf(c + widths / 2, widths / 2)[:4000].sum()
    assert 0.049 < error <= 0.05


@pytest.mark.parametrize("rho", [0, 0.5, 0.99])
@pytest.mark.parametrize("bias", [0.1, 2.0])
def test_the_error_rate_with_the_whole_allowance_used(rho, bias):
    """Half of the outcomes are pushed up and half down, which is the worst for correlated ones."""
    rng, d, alpha = np.random.default_rng(4), 10, 0.05
    z = np.sqrt(1 - rho) * rng.normal(size=(40_000, d)) + np.sqrt(rho) * rng.normal(
        size=(40_000, 1)
    )
    simulated = np.quantile(np.abs(z).max(axis=1), 1 - alpha)
    c = min(simulated, Folded(np.full(d, 2 * bias), 0).bound(alpha, d))

    def error(pushed):
        return (np.abs(z + bias * pushed) - bias > c).any(axis=1).mean()

    assert error((-1) ** np.arange(d)) < 0.054
    # An adversary who pushes each estimate the way that chance has moved it gets both tails.
    assert error(np.sign(z)) < 0.104


@pytest.mark.parametrize(("follows_chance", "error"), [(False, 0.042), (True, 0.081)])
def test_only_an_attack_that_follows_chance_raises_one_tests_error_above_the_level(
    follows_chance, error
):
    treated, p = np.arange(2000) < 1000, []
    for seed in range(8):
        y = np.random.default_rng(seed).normal(size=(2000, 500))
        if follows_chance:
            y *= np.sign(y[treated].mean(axis=0) - y[~treated].mean(axis=0))
        attacks.pull_apart(y, {"g": treated}, 0.01)
        result = rm.stepdown_arrays(y[treated], y[~treated], **CALL | {"winsorize": "auto"})
        p.append(result.tidy()["p_value"])
    assert np.mean(np.array(p) <= 0.05) == pytest.approx(error, abs=0.001)


def test_breakdown_is_fragile_just_where_the_worst_cases_step_does_not_reject():
    x, y = groups()
    for shift in np.linspace(0, 0.06, 7):
        worst, default = (
            rm.stepdown_arrays(x + shift, y, **CALL | {"worst_case": w}) for w in (True, False)
        )
        first, table = default.tidy()["step"].fillna(0) == 1, default.breakdown()
        assert_array_equal(table["fragile"][first], (worst.tidy()["step"].fillna(0) != 1)[first])
        assert_array_equal(table["fragile"][first], (table["rows_to_overturn"] <= 4)[first])
