"""Rows and clusters are matched with certainty, or the call is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import robmeans as rm
from tests.models.conftest import run


def ols(outcome, data, groups=None):
    options = {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return smf.ols(f"{outcome} ~ treat", data).fit(**options)


def from_columns(outcome, data):
    return sm.OLS(data[outcome], sm.add_constant(data[["treat"]]), missing="drop").fit()


def from_arrays(outcome, data):
    fit = sm.OLS(data[outcome].to_numpy(), sm.add_constant(data["treat"].to_numpy())).fit()
    fit.model.exog_names[1] = "treat"
    return fit


def shuffled(data):
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def repeated(data):
    return data.set_index(data.index % 50)


SAME_FAMILY = {
    "a subset that keeps its index": lambda d: ([ols("y", d), ols("z", d.dropna())], {}),
    "a new index": lambda d: ([ols("y", d), ols("z", shuffled(d))], {"id": "person"}),
    "two columns as id": lambda d: (
        [ols("y", d), ols("z", shuffled(d))], {"id": ["firm", "year"], "data": d[::-1]}
    ),
    "one frame with a repeated index": lambda d: ([ols("y", e := repeated(d)), ols("z", e)], {}),
    "other frames": lambda d: ([ols(y, d[[y, "treat"]]) for y in "yz"], {"data": d}),
    "columns": lambda d: ([from_columns(y, d) for y in "yz"], {"data": d}),
    "id in the index": lambda d: (
        [from_columns("y", d.set_index("person")), ols("z", shuffled(d))], {"id": "person"}
    ),
    "arrays": lambda d: ([from_arrays("y", d), ols("z", d)], {"data": d}),
}  # fmt: skip


@pytest.mark.parametrize("case", SAME_FAMILY)
def test_every_way_to_hold_the_rows_gives_the_same_covariance(panel, case):
    expected = run([ols("y", panel), ols("z", panel)]).cov()
    fits, options = SAME_FAMILY[case](panel)
    assert_allclose(run(fits, **options).cov(), expected, rtol=1e-6)


def sorted_after_fitting(data, formula="y ~ treat"):
    first = smf.ols(formula, data).fit()
    data.sort_values("x", inplace=True, ignore_index=True)
    return [first, ols("z", data)]


UNCERTAIN = {
    "a new index": lambda d: [ols("y", d), ols("z", shuffled(d))],
    "a subset with a new index": lambda d: [ols("y", d), ols("y", d[9:].reset_index(drop=True))],
    "a repeated index": lambda d: [ols("y", repeated(d)), ols("z", repeated(d)[9:])],
    "frames that share only the treatment": lambda d: [
        ols("y", d[["y", "treat"]]), ols("other", d[["treat"]].assign(other=d["x"] + 1))
    ],
    "arrays in another order": lambda d: [ols("y", d), from_arrays("y", shuffled(d))],
    "arrays of a subset": lambda d: [ols("y", d), from_arrays("z", d.dropna())],
    "a frame that has changed": sorted_after_fitting,
    "the same with transforms": lambda d: sorted_after_fitting(d, "np.exp(y) ~ C(treat)"),
}  # fmt: skip


@pytest.mark.parametrize("case", UNCERTAIN)
@pytest.mark.parametrize("with_data", [False, True])
def test_an_uncertain_match_is_refused(panel, case, with_data):
    fits = UNCERTAIN[case](panel)
    with pytest.raises(rm.RobmeansError, match="cannot be matched with certainty"):
        run(fits, data=panel if with_data else None)


def test_separate_samples_are_correlated_only_through_their_clusters(panel):
    parts = [shuffled(panel[panel["year"] % 2 == half]) for half in (0, 1)]
    fits = [ols("y", part) for part in parts]
    assert run(fits, id="person").cov().iloc[0, 1] == 0
    by_name = run(fits, cluster="firm").cov()
    assert by_name.iloc[0, 1] > 0
    assert_allclose(run([ols("y", x, x["firm"]) for x in parts]).cov(), by_name, rtol=1e-6)
    numbered = [ols("y", x, pd.factorize(x["firm"])[0]) for x in parts]
    with pytest.raises(rm.RobmeansError, match="values that are in no column"):
        run(numbered)
    assert_allclose(run(numbered, cluster="firm").cov(), by_name, rtol=1e-6)


def test_clusters_come_from_data_and_may_be_larger_than_the_fit_s(panel):
    fit, later = ols("y", panel, panel["firm"]), panel.assign(region=panel["firm"] // 2)
    expected = ols("y", later, later["region"]).bse["treat"]
    assert_allclose(run(fit, data=later, cluster="region").tidy()["std_error"], expected)
    found = run(fit, data=shuffled(later), id="person", cluster="region")
    assert_allclose(found.tidy()["std_error"], expected)


def test_neither_the_frame_nor_the_fits_change(panel):
    fits, before = [ols("y", panel), smf.logit("b ~ treat", panel).fit(disp=0)], panel.copy()
    run(fits, data=panel, id="person", cluster=["firm", "year"])
    pd.testing.assert_frame_equal(panel, before)
    assert [fit.cov_type for fit in fits] == ["nonrobust"] * 2
    assert np.array_equal(fits[0].model.exog[:, 1], before["treat"])


def by_frequency(data):
    return smf.glm("y ~ treat", data, freq_weights=data["w"]).fit()


REFUSED = [
    (lambda d: run(ols("y", d), id="firm"), "'firm' is repeated or missing in the frame of 'y'"),
    (lambda d: run(ols("y", d), id="firm", data=d), "'firm' is repeated or missing in data="),
    (lambda d: run(ols("y", d), id="person", data=d[9:]), "9 rows of the model 'y' have a value"),
    (lambda d: run(ols("y", d), id="nobody"), "no column 'nobody' in the frame of 'y'"),
    (lambda d: run(from_arrays("y", d), cluster="firm"), "pass a frame that has it as data="),
    (lambda d: run(ols("y", d), cluster="z"), "'z' is missing in rows that a model used"),
    (lambda d: run(ols("y", d.assign(one=1)), cluster="one"), "in one cluster of 'one'"),
    (lambda d: run(ols("y", d), cluster=d["firm"]), "cluster= must name a column"),
    (lambda d: run(ols("y", d), cluster=["firm", "firm"]), "a list of different columns"),
    (lambda d: run(ols("y", d), cluster=["firm", "year", "w"]), "one column or two"),
    (lambda d: run([ols("z", d), ols("y", d, d["firm"])]), "'z' is not clustered"),
    (lambda d: run([ols("y", d, d["firm"]), ols("b", d, d["year"])]), "and 'b' by 'year'"),
    (lambda d: run(ols("y", d, d["firm"]), cluster="year"), "clusters that 'year' would split"),
    (lambda d: run(ols("y", d, d[["firm", "year"]].to_numpy()), cluster="firm"), "would split"),
    (lambda d: run([by_frequency(d), ols("z", d)]), "other frequency weights"),
    (
        lambda d: run([ols("y", d), ols("z", d.astype({"firm": str}))], cluster="firm"),
        "both as a number and as text",
    ),
]


@pytest.mark.parametrize(("call", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_faulty_identifiers_and_clusters_are_refused(panel, call, words):
    with pytest.raises(rm.RobmeansError, match=words):
        call(panel)
