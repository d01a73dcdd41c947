import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import mstats

import robmeans as rm


@pytest.fixture
def frame(trial):
    trial = trial.assign(b=trial["a"] + trial["b"]).set_axis(trial.index[::-1] * 2)
    trial.iloc[::7, 0] = trial.iloc[::5, 1] = trial.iloc[::3, 2] = np.nan
    return trial


def z_scores(frame):
    values = frame[["a", "b", "c"]] * [1, 1, -1]
    control = values[frame["treat"] == 0]
    return (values - control.mean()) / control.std()


def test_the_mean_of_the_z_scores_that_a_row_has(frame):
    before = frame.copy()
    raw = rm.summary_index(frame, ["a", "b", "-c"], reference="treat == 0", standardize=False)
    assert_allclose(raw, z_scores(frame).mean(axis=1))
    index = rm.summary_index(frame, ["a", "b", "-c"], reference=frame["treat"] == 0)
    control = raw[frame["treat"] == 0]
    assert_allclose(index, (raw - control.mean()) / control.std())
    assert index.index.equals(frame.index) and index.isna().sum() == 3
    assert_frame_equal(frame, before)


def test_andersons_index_is_each_rows_gls_mean(frame):
    index = rm.summary_index(
        frame, ["a", "b", "-c"], reference="treat == 0", method="anderson", standardize=False
    )
    scores = z_scores(frame)
    for label, row in scores.dropna(thresh=2).head(25).iterrows():
        has = row.dropna()
        gls = sm.GLS(
            has.to_numpy(), np.ones(len(has)), scores.cov().loc[has.index, has.index].to_numpy()
        ).fit()
        assert index[label] == pytest.approx(gls.params[0])


def test_components_are_winsorized_before_they_are_reversed(trial):
    cut = trial.assign(c=np.asarray(mstats.winsorize(trial["c"].to_numpy(), (0, 0.05))))
    assert_allclose(
        rm.summary_index(trial, ["a", "-c"], winsorize={"c": (0, 0.05)}),
        rm.summary_index(cut, ["a", "-c"]),
    )


def test_a_negative_weight_is_named(trial):
    trial["sum"] = trial["a"] + trial["b"] + 0.3 * trial["c"]
    with pytest.warns(rm.RobmeansWarning, match="'sum' negatively"):
        rm.summary_index(trial, ["a", "b", "sum"], method="anderson")


@pytest.mark.parametrize(
    ("components", "keywords", "message"),
    [
        (["a", "-a"], {}, "each column once"),
        ("a", {}, "each column once"),
        (["a", "site"], {}, "must hold numbers"),
        (["a", "treat"], {"reference": "treat == 0"}, "'treat' does not vary"),
        (["a", "-twin"], {}, "index does not vary"),
        (["a", "twin"], {"method": "anderson"}, "weights do not exist"),
        (["a"], {"reference": 0}, "True or False for each row"),
        (["a"], {"method": "pca"}, "'mean', 'anderson'"),
        (["aa"], {}, "Did you mean 'a'"),
    ],
)
def test_bad_input_is_refused(trial, components, keywords, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.summary_index(trial.assign(twin=3 * trial["a"]), components, **keywords)


def test_a_reference_from_another_frame_is_refused(frame):
    with pytest.raises(rm.RobmeansError, match="another index"):
        rm.summary_index(frame, ["a"], reference=frame.sort_index()["treat"] == 0)
