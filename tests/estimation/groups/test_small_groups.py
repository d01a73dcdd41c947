"""Small or unequal groups, and outcomes with two values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm

DESIGNS = [("g", {}), ("g", {"weights": "w"}), ("g", {"cluster": "id"}), ("g + x", {})]
designs = pytest.mark.parametrize("design", DESIGNS, ids=str)


def events(count, n):
    return 1.0 * (np.arange(n) < count)


def compared(treated, control, design=DESIGNS[0], **options):
    y = np.concatenate([treated, control])
    row = np.arange(len(y))
    frame = pd.DataFrame({"y": y, "g": row < len(treated), "x": np.sin(row), "w": 2.0, "id": row})
    return rm.stepdown(f"y ~ {design[0]}", frame, **{"method": "sidak", **design[1], **options})


@designs
def test_one_outlier_in_a_small_arm_is_no_evidence(design):
    y = np.random.default_rng(1).normal(size=3030)
    y[0] = 1000
    assert compared(y[:30], y[30:], design, contamination=0.01).tidy()["p_value"][0] > 0.005


@designs
def test_no_events_in_a_small_arm_are_weak_evidence(design):
    """Fisher's exact test gives 0.067."""
    assert 0.02 < compared(events(0, 30), events(300, 3000), design).tidy()["p_value"][0] < 0.15


def test_one_sample_with_few_events_is_near_the_binomial_test():
    p = rm.stepdown_arrays(events(1, 100), null=0.1, method="sidak").tidy()["p_value"][0]
    assert 1 < p / stats.binomtest(1, 100, 0.1).pvalue < 10


@designs
@pytest.mark.parametrize("contamination", [0, 0.01, 0.02, 0.499])
def test_a_rare_event_is_tested_alike_at_any_bound(design, contamination):
    result = compared(events(440, 20_000), events(360, 20_000), design, contamination=contamination)
    row = result.tidy().iloc[0]
    assert_allclose(row[["estimate", "p_value"]].tolist(), [0.004, 0.0043], rtol=0.01)
    assert row["n_winsorized"] == 0
    assert "Binary outcomes and short scales are not winsorized" in " ".join(str(result).split())


@pytest.mark.parametrize("method", ["bootstrap", "permutation"])
def test_nearly_full_take_up_is_rejected(method):
    options = {"contamination": 0.05, "method": method, "draws": 999}
    row = compared(events(97, 100), events(0, 100), **options).tidy().iloc[0]
    assert row["estimate"] == pytest.approx(0.97) and row["reject"]


def test_a_small_arm_does_not_erase_the_large_arms_events():
    row = compared(events(1, 100), events(80, 20_000)).tidy().iloc[0]
    assert_allclose(row[["mean", "mean_reference"]].tolist(), [0.01, 0.004])


def test_any_two_values_count_and_missing_ones_do_not():
    x = np.append(np.full(20, np.nan), 3 + 4 * events(2, 200))
    assert rm.stepdown_arrays(x, contamination=0.05).tidy()["estimate"][0] == pytest.approx(3.04)
    x[-1] = 3.1
    assert rm.stepdown_arrays(x, contamination=0.05).tidy()["estimate"][0] == 3


def test_the_published_procedure_still_winsorizes_two_values():
    row = compared(events(97, 100), events(0, 100), contamination=0.05, calibrate=False).tidy()
    assert row["estimate"][0] == 1


def test_shuffling_about_a_null_leaves_two_values_whole():
    """With the null taken off one arm there are four values, but the outcome still has two."""
    options = {"null": 0.01, "method": "permutation", "draws": 500, "rng": 1}
    p = [
        compared(events(9, 200), events(2, 200), contamination=c, **options).tidy()["p_value"][0]
        for c in (0, 0.1)
    ]
    assert p[0] == p[1] < 0.5


def test_the_worst_case_allows_each_corrupt_row_the_other_value():
    groups = 5 * events(150, 400), 5 * events(20, 200)
    plain, worst = (compared(*groups, contamination=0.02, worst_case=w) for w in (False, True))
    ends = ["conf_low", "conf_high"]
    assert_allclose(worst.tidy()[ends] - plain.tidy()[ends], [[-0.2, 0.2]])
    row = plain.tidy().iloc[0]
    margin = row["estimate"] - row["critical_value"] * row["std_error"]
    assert plain.breakdown()["rows_to_overturn"][0] == np.ceil(margin / (5 / 400 + 5 / 200))


@designs
def test_the_interval_ends_where_the_guarded_test_starts_to_reject(design):
    groups = events(0, 30), events(300, 3000)
    row = compared(*groups, design).tidy().iloc[0]
    for end in ("conf_low", "conf_high"):
        assert compared(*groups, design, null=row[end]).tidy()["p_value"][0] == pytest.approx(0.05)
