import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm
from tests import literal

DOUBLED = rm.Tuning(lambda1=2)


def bounds(*groups, eta):
    """The bound on each estimate: by how much worst_case widens the interval."""
    plain, worst = (
        rm.stepdown_arrays(*groups, contamination=eta, method="sidak", **options).tidy()
        for options in ({"tuning": DOUBLED}, {"worst_case": True})
    )
    assert_array_equal(plain["estimate"], worst["estimate"])
    return [
        (plain["estimate"] + worst[end] - plain[end]).to_numpy()
        for end in ("conf_low", "conf_high")
    ]


@given(st.integers(0, 2**31), st.floats(0.01, 0.15), st.booleans(), st.data())
def test_the_clean_estimate_lies_inside_the_bound(seed, eta, one_sample, data):
    rng = np.random.default_rng(seed)
    clean = [rng.lognormal(size=rng.integers(30, 120)) for _ in range(2 - one_sample)]
    corrupt = [np.sort(values) for values in clean]
    for values in corrupt:
        r = math.floor(eta * len(values))
        rows = data.draw(
            st.sampled_from([range(r), range(-r, 0), rng.choice(len(values), r, replace=False)])
        )
        replacement = st.floats(-1e12, 1e12) | st.sampled_from([1.0, -1e9, 1e9])
        values[list(rows)] = data.draw(replacement | st.lists(replacement, min_size=r, max_size=r))
    truth = rm.stepdown_arrays(*clean, contamination=eta, tuning=DOUBLED, method="sidak").tidy()
    low, high = bounds(*corrupt, eta=eta)
    assert low[0] - 1e-9 <= truth["estimate"][0] <= high[0] + 1e-9


def test_the_bound_is_the_shifted_sum():
    x, y = np.random.default_rng(1).lognormal(size=(2, 100))
    k = math.ceil(2 * 0.07 * 100 + 0.1 * math.log(100))
    expected = [literal.shifted_mean(x, k, r) - literal.shifted_mean(y, k, -r) for r in (-7, 7)]
    assert_allclose(np.ravel(bounds(x, y, eta=0.07)), expected)


def test_gross_outliers_fool_the_default_but_not_the_worst_case():
    x, y = np.random.default_rng(2).lognormal(size=(2, 2000, 20))
    x[:20] = 10_000
    default = rm.stepdown_arrays(x, y, contamination=0.01, rng=1)
    worst = rm.stepdown_arrays(x, y, contamination=0.01, worst_case=True, rng=1).tidy()
    assert default.tidy()["reject"].any() and not worst["reject"].any()
    assert_array_equal(default.breakdown()["fragile"], default.tidy()["reject"])
    assert_array_equal(worst["reject"], worst["statistic"].abs() > worst["critical_value"])
    assert rm.stepdown_arrays(x + 1, y, contamination=0.01, worst_case=True).tidy()["reject"].all()


@pytest.mark.parametrize("worst_case", [False, True])
def test_rows_to_overturn_by_direct_search(worst_case):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 300, 7))
    x += [0, 0.35, -0.5, 0.7, -0.9, 1.2, 9]
    options = {"contamination": 0.02, "tuning": DOUBLED, "method": "sidak"}
    result = rm.stepdown_arrays(x, y, worst_case=worst_case, **options)
    table, found = result.tidy(), result.breakdown()["rows_to_overturn"]
    k = math.ceil(2 * 0.02 * 300 + 0.1 * math.log(7 * 300))
    assert_array_equal(found.isna(), ~table["reject"])
    for j in np.flatnonzero(table["reject"]):
        sign = int(np.sign(table["estimate"][j]))
        nearest = [
            sign
            * (
                literal.shifted_mean(x[:, j], k, -sign * r)
                - literal.shifted_mean(y[:, j], k, sign * r)
            )
            for r in range(k)
        ]
        edge = table["critical_value"][j] * table["std_error"][j]
        edge -= (nearest[0] - nearest[6]) * worst_case
        assert found[j] == next((r for r in range(k) if nearest[r] <= edge), k)
    assert found.iloc[-1] == k and found.nunique() > 1


def test_breakdown_is_refused_where_its_bound_does_not_hold(trial):
    with pytest.raises(rm.RobmeansError, match=r"breakdown\(\) cannot be combined with covariates"):
        rm.stepdown("a ~ treat + age", trial).breakdown()
