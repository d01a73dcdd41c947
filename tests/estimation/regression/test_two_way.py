import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import robmeans as rm
from tests import stages

BOTH = ["firm", "year"]
PLAIN = {"winsorize": 0, "calibrate": False, "method": "sidak", "cluster": BOTH}
# The intercept's and the slope's standard errors from sandwich 3.0.2, by two_way_values.R.
FROZEN = {None: (0.302609300636, 0.154960611759), "w": (0.293161316480, 0.157713712997)}


def panel(seed=0, firms=30, years=12):
    """An unbalanced panel with skewed shocks, and with several rows in some firm-years."""
    rng = np.random.default_rng(seed)
    n = firms * years
    firm, year = rng.integers(0, firms, n), rng.integers(0, years, n)

    def shocks(draw):
        return draw(size=firms)[firm] + draw(size=years)[year] + draw(size=n)

    z, other, common = (shocks(rng.normal) for _ in range(3))
    frame = pd.DataFrame({name: 9 + common + shocks(rng.lognormal) for name in "abc"})
    frame = frame.assign(firm=firm, year=year, z=z, other=other, x=z + shocks(rng.normal))
    frame = frame.assign(treat=1 * (z > np.quantile(z, 0.7)), w=rng.uniform(0.5, 3, n))
    return frame.assign(half=rng.integers(0, 2, n), state=firm // 3)


def literal_parts(scores, frame):
    """V₁, V₂ and V₁₂ from rows × estimates of scores, by looking at every pair of rows."""
    firm, year = (np.equal.outer(*[frame[name].to_numpy()] * 2) for name in BOTH)
    return [scores.T @ same @ scores for same in (firm, year, firm & year)]


def literal_scores(frame, outcome, rows):
    """Each row's score for the slope on x, with CR1's factor; zero outside `rows`."""
    used = frame[rows & frame[outcome].notna()]
    x = np.column_stack([np.ones(len(used)), used["x"]])
    loadings, n, g = np.linalg.pinv(x), len(used), used[BOTH].nunique().min()
    scores = loadings[1] * (used[outcome] - x @ loadings @ used[outcome])
    return scores.reindex(frame.index, fill_value=0) * np.sqrt(g / (g - 1) * (n - 1) / (n - 2))


@pytest.mark.parametrize("weights", FROZEN)
def test_equals_r_sandwich(weights):
    i = np.arange(1, 301)
    firm, year = np.floor(24 * (i / 301) ** 1.6), (i * i + i // 7) % 9
    x = np.sin(1.7 * i) + np.cos(firm**2) + np.sin(2 * year)
    y = np.sin(12.9 * i) + np.cos(3.1 * firm**2) + np.sin(year**2) + 0.5 * x
    frame = pd.DataFrame({"y": y, "x": x, "firm": firm, "year": year, "w": 1.5 + np.sin(0.9 * i)})
    table = rm.stepdown("y ~ x", frame, test=["Intercept", "x"], weights=weights, **PLAIN).tidy()
    assert_allclose(table["std_error"], FROZEN[weights], rtol=1e-9)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("right", "term"),
    [
        ("1", "Intercept"),
        ("treat", "treat"),
        ("x + other", "x"),
        ("treat + other | firm", "treat"),
        ("x | year", "x"),
        ("x | firm + year", "x"),
        ("x | state + half", "x"),
        ("other | firm + year | x ~ z", "x"),
    ],
)
@pytest.mark.slow
def test_equals_pyfixest(right, term, weights):
    feols, frame = pytest.importorskip("pyfixest").feols, panel()
    fit = feols(f"a ~ {right}", frame, vcov={"CRV1": "firm+year"}, weights=weights)
    test = "x" if term == "x" else None
    result = rm.stepdown(f"a ~ {right}", frame, test=test, weights=weights, vcov="CR1", **PLAIN)
    found = result.tidy().iloc[0][["estimate", "std_error", "raw_std_error", "p_value"]]
    expected = [x[term] for x in (fit.coef(), fit.se(), fit.se(), fit.pvalue())]
    assert_allclose(found.astype(float), expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_covariance_of_subgroups_and_equations_equals_the_literal_one(seed):
    frame = panel(seed, years=6)
    frame.loc[::7, "b"] = np.nan
    formulas = [rm.Equation("a + b ~ x", by="half"), rm.Equation("a + c ~ x", where="firm > 8")]
    result = rm.stepdown(formulas, frame, test="x", **PLAIN)
    table, scores = result.tidy(), []
    for outcome, half in zip(table["outcome"], table["subgroup"], strict=True):
        rows = frame["half"] == int(half) if half else frame["firm"] > 8
        scores.append(literal_scores(frame, outcome, rows))
    first, second, both = literal_parts(np.array(scores).T, frame)
    covariance, one_way = first + second - both, np.maximum(np.diag(first), np.diag(second))
    variance = np.where(np.diag(covariance) < 0, one_way, np.diag(covariance))
    np.fill_diagonal(covariance, variance)
    scale = np.sqrt(np.maximum(variance, one_way))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    clipped = vectors * np.maximum(values, 0) @ vectors.T
    error = np.sqrt(variance / np.diag(clipped))
    assert values[0] < 0
    assert_allclose(result.cov(), clipped * np.outer(error, error), atol=1e-5 * variance.max())
    t = table["estimate"].abs() / np.sqrt(variance)
    assert_allclose(table["p_value"], 2 * stats.t.sf(t, 5))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("1", {"null": 13}),
        ("treat", {"weights": "w", "contamination": 0.02}),
        ("treat + other | firm", {"by": "half"}),
        ("x | firm + year", {"test": "x", "cuts": "residuals"}),
        ("other | x ~ z", {}),
    ],
)
def test_the_calibrated_test_is_no_bolder_than_either_one_way_test(right, keywords, seed):
    frame = panel(seed)
    two, *others = (
        rm.stepdown(f"a + b + c ~ {right}", frame, cluster=by, method="sidak", **keywords).tidy()
        for by in (BOTH, *BOTH)
    )
    assert two["std_error"].notna().all()
    for one in others:
        assert (two["estimate"] == one["estimate"]).all()
        assert (two["p_value"] >= one["p_value"] * (1 - 1e-9)).all()
        # An instrument's test is calibrated at its null, and its interval only follows that.
        slack = 0.05 * two["std_error"] if "~" in right else 1e-9
        assert (two["conf_low"] <= one["conf_low"] + slack).all()
        assert (two["conf_high"] >= one["conf_high"] - slack).all()


def test_skews_of_opposite_signs_guard_both_tails():
    rng = np.random.default_rng(3)
    firm, year = np.divmod(np.arange(1600), 40)
    shocks = rng.lognormal(0, 1.5, (2, 40, 20))
    frame = pd.DataFrame(shocks[0][firm] - shocks[1][year]).add_prefix("y")
    frame = frame.assign(firm=firm, year=year)
    two, *others = (
        stages.estimator(". ~ 1", frame.drop(columns=drop), cluster=by).estimates
        for by, drop in ((BOTH, []), ("firm", "year"), ("year", "firm"))
    )
    assert two.scale.either_side.any()
    for distance in (-9, -2, 2, 9):
        score = two.scale.score(t := distance / two.std_error)
        assert_allclose(two.scale.statistic(score), t, rtol=1e-6)
        for one in others:
            assert (abs(score) <= abs(one.scale.score(distance / one.std_error)) + 1e-9).all()


@pytest.mark.parametrize("method", ["bootstrap", "exact"])
def test_the_order_of_the_names_changes_no_number(method):
    first, second = (
        rm.stepdown("a + b + c ~ treat | firm", panel(), cluster=by, method=method, rng=1).tidy()
        for by in (BOTH, ("year", "firm"))
    )
    assert_frame_equal(first, second, check_exact=True)
    formulas = ["a ~ treat", rm.Equation("b ~ treat", cluster=["year", "firm"])]
    assert rm.stepdown(formulas, panel(), cluster=BOTH).tidy()["std_error"].notna().all()


@pytest.mark.parametrize("method", ["bootstrap", "romano-wolf"])
@pytest.mark.parametrize("by", [["firm", "state"], ["state", "firm"], ["state"], ["state"] * 2])
def test_nested_clusters_are_one_way_by_the_larger(by, method):
    found, expected = (
        rm.stepdown("a + b ~ treat | firm", panel(), cluster=x, method=method, draws=500, rng=1)
        for x in (by, "state")
    )
    assert_frame_equal(found.tidy(), expected.tidy(), check_exact=True)
    assert found.to_text() == expected.to_text()


def test_a_tuple_can_name_one_column(numbers):
    frame = panel().rename(columns={"firm": ("id", "firm")})
    expected = numbers("a ~ treat", panel(), cluster="firm")
    assert_allclose(numbers("a ~ treat", frame, cluster=("id", "firm")), expected)
    with pytest.raises(rm.RobmeansError, match="could mean the one column"):
        numbers("a ~ treat", frame.assign(id=1, firm=2), cluster=("id", "firm"))


def test_a_negative_variance_gives_way_to_the_larger_one_way_one():
    firm, year = np.divmod(np.arange(100), 10)
    frame = pd.DataFrame({"y": (-1.0) ** (firm + year) + firm / 50, "firm": firm, "year": year})
    with pytest.warns(rm.RobmeansWarning, match="two-way variance is not positive"):
        two = rm.stepdown("y ~ 1", frame, **PLAIN).tidy()
    one = rm.stepdown("y ~ 1", frame, **PLAIN | {"cluster": "firm"}).tidy()
    assert_allclose(two[["std_error", "raw_std_error"]], one[["std_error", "raw_std_error"]])


def test_per_cent_has_the_two_way_error_of_the_control_mean():
    frame = panel()
    frame["a"] += 20 * frame["treat"]
    treated, n = frame["treat"] == 1, len(frame)
    residuals = frame["a"] - frame.groupby("treat")["a"].transform("mean")
    of_base = residuals * ~treated / (~treated).sum()
    of_effect = residuals * treated / treated.sum() - of_base
    scores = np.column_stack([of_effect * np.sqrt((n - 1) / (n - 2)), of_base]) * np.sqrt(12 / 11)
    first, second, both = literal_parts(scores, frame)
    base = frame["a"][~treated].mean()
    gradient = 100 / base * np.array([1, 1 - frame["a"][treated].mean() / base])
    found = rm.stepdown("a ~ treat", frame, **PLAIN).tidy(units="percent")["std_error"]
    assert_allclose(found, np.sqrt(gradient @ (first + second - both) @ gradient))


def test_the_first_stage_f_is_two_way():
    frame = panel(1, firms=60, years=30)
    estimates = rm.stepdown("x ~ z + other", frame, test=["z", "other"], **PLAIN)
    b = estimates.tidy()["estimate"].to_numpy()
    result = rm.stepdown("a ~ 1 | x ~ z + other", frame, **PLAIN)
    found = result._findings.studies[0].standard_errors.first_stage_f
    assert_allclose(found, b @ np.linalg.solve(estimates.cov(), b) / 2, rtol=1e-5)


def test_the_table_names_and_counts_both_and_rows_without_either():
    frame = panel().astype({"firm": float, "year": float})
    frame.loc[:2, "firm"], frame.loc[10:11, "year"] = np.nan, np.nan
    result = rm.stepdown(". ~ treat", frame[["a", "treat", *BOTH]], cluster=BOTH, rng=1)
    expected = rm.stepdown("a ~ treat", frame.dropna(), cluster=BOTH, rng=1)
    assert_frame_equal(result.tidy(), expected.tidy())
    text = " ".join(result.to_text(labels={"year": "Year"}).split())
    assert "clustered by firm and Year (30 and 12 clusters, CR1)" in text
    assert "3 rows left out (missing firm); 2 rows left out (missing Year)" in text
    assert result.glance()["n_clusters"].item() == 12


def test_the_foot_gives_the_range_of_the_equations_clusters():
    halves = [rm.Equation("a ~ treat", where=x) for x in ("firm < 10", "firm >= 10")]
    runs = {
        "two": rm.stepdown(halves, panel(), cluster=BOTH[::-1]),
        "one": rm.stepdown(halves, panel(), cluster="firm"),
    }
    text = " ".join(rm.table(runs, layout="columns").to_text().split())
    assert "Clusters: year 12 No" in text
    assert "Clusters: firm 10 to 20 10 to 20" in text


def test_cautions_see_both_clusterings():
    frame = panel()
    crowded = frame.assign(year=frame["year"].where(frame.index % 3 == 0, 2008))
    with pytest.warns(rm.RobmeansWarning, match=r"one cluster \(year '2008'\)"):
        rm.stepdown("a ~ half", crowded, cluster=BOTH)
    once = frame.assign(treat=frame["year"] == 3)
    assert not rm.stepdown("a ~ treat", once, cluster=BOTH).tidy()["std_error"].notna().any()
    frame.loc[(frame["half"] == 1) & (frame.index % 5 < 3), "a"] = np.nan
    for missing in ("outcome", "row"):
        with pytest.warns(rm.RobmeansWarning, match="missing more often in one group"):
            rm.stepdown("a + b ~ half", frame, cluster=BOTH, missing=missing)


def test_sensitivity_and_an_index_are_two_way(numbers):
    frame = panel()
    frame["index"] = rm.summary_index(frame, ["a", "b"], reference="treat == 0")
    grid = rm.sensitivity("index ~ treat", frame, contamination=[0, 0.02], cluster=BOTH).tidy()
    expected = numbers("index ~ treat", frame, contamination=0.02, cluster=BOTH)
    assert_allclose(grid[["estimate", "std_error", "p_value"]][1:], expected)


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (rm.stepdown, {"method": "permutation"}, "'permutation' cannot .* two-way.*one column"),
        (rm.stepdown, {"method": "romano-wolf"}, "'romano-wolf' cannot .* two-way.*one column"),
        (rm.stepdown, {"worst_case": True}, "worst_case=True cannot .* two-way"),
        (rm.stepdown, {"vcov": "CR2"}, "'CR2' cannot .* two-way"),
        (rm.stepdown, {"vcov": "CR3"}, "'CR3' cannot .* two-way"),
        (rm.stepdown, {"vcov": "HC1"}, "would ignore the clusters"),
        (rm.stepdown, {"time": "year"}, "time= cannot be combined with cluster="),
        (rm.stepdown, {"pooled": True}, "pooled=True cannot"),
        (rm.stepdown, {"cluster": [*BOTH, "half"]}, "one column or two; got 3"),
        (rm.stepdown, {"cluster": []}, "one column or two"),
        (rm.stepdown, {"cluster": ["firm", "yaer"]}, "Did you mean 'year'"),
        (rm.stepdown, {"cluster": ["firm", "treat"]}, "the group itself"),
        (rm.placebo, {}, "placebo cannot .* two-way"),
        (rm.attrition, {}, "attrition cannot .* two-way"),
    ],
)
def test_what_is_unsound_is_refused_by_name(function, keywords, words):
    with pytest.raises(rm.RobmeansError, match=words):
        function("a ~ treat", panel(), **{"cluster": BOTH} | keywords)


def test_equations_must_share_both_columns():
    with pytest.raises(rm.RobmeansError, match="differ in cluster="):
        rm.stepdown(["a ~ treat", rm.Equation("b ~ treat", cluster="firm")], panel(), cluster=BOTH)
