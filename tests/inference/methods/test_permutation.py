import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests import literal
from tests.estimation.resampled.drawing import westfall_young


def assert_matches(table, observed, everything):
    assert_allclose(table[["p_value", "p_adjusted"]], westfall_young(observed, everything))


@pytest.mark.parametrize(
    ("eta", "decimals", "pooled"), [(0, 9, False), (0.2, 0, False), (0.2, 1, True)]
)
def test_two_samples_equal_brute_force(eta, decimals, pooled):
    rows = (2 * np.random.default_rng(7).lognormal(size=(11, 3))).round(decimals)
    rows[:5, 0] += 4
    rows[0, 2] = 1e15

    def scores(chosen):
        groups = rows[list(chosen)], np.delete(rows, list(chosen), axis=0)
        return [
            abs(literal.calibrated([g[:, j] for g in groups], 3, eta, pooled)[2]) for j in range(3)
        ]

    result = rm.stepdown_arrays(
        rows[:5], rows[5:], contamination=eta, method="permutation", pooled=pooled
    )
    assert result.glance()["draws"].item() == 462
    everything = [scores(chosen) for chosen in itertools.combinations(range(11), 5)]
    assert_matches(result.tidy(), scores(range(5)), everything)


def test_sign_flips_equal_brute_force():
    rows = np.random.default_rng(8).normal(2.7, 1, (8, 2)).round()
    rows[0] = 30  # This gives the scale a tail.

    def scores(signs):
        return [literal.calibrated([(column - 2) * signs], 2, 0.15)[2] for column in rows.T]

    table = rm.stepdown_arrays(
        rows, null=2, contamination=0.15, method="permutation", alternative="greater"
    ).tidy()
    everything = [scores(np.array(signs)) for signs in itertools.product([1, -1], repeat=8)]
    assert_matches(table, scores(np.ones(8)), everything)


def test_equals_scipys_permutation_test_when_nothing_is_winsorized():
    x, y = np.random.default_rng(9).normal([[1], [0]], size=(2, 6))
    expected = stats.permutation_test((x, y), lambda x, y: stats.ttest_ind(x, y).statistic)
    table = rm.stepdown_arrays(x, y, method="permutation", pooled=True).tidy()
    assert table["p_adjusted"].item() == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("eta", [0, 0.2])
def test_without_the_calibration_it_is_the_plain_max_t(eta):
    rows = np.random.default_rng(7).lognormal(size=(12, 4))

    def scores(chosen):
        groups = rows[list(chosen)], np.delete(rows, list(chosen), axis=0)
        clipped = [
            [literal.clip(x, literal.epsilons(len(x), 4, eta)[0]) for x in g.T] for g in groups
        ]
        return stats.ttest_ind(*clipped, axis=1, equal_var=False).statistic

    options = {"contamination": eta, "method": "permutation", "calibrate": False}
    result = rm.stepdown_arrays(rows[:5], rows[5:], **options)
    assert_allclose(result.tidy()["statistic"], scores(range(5)))
    everything = [scores(chosen) for chosen in itertools.combinations(range(12), 5)]
    assert_matches(result.tidy(), np.abs(scores(range(5))), np.abs(everything))
    assert "ordinary t-tests" in " ".join(str(result).split())


def test_too_few_draws_or_assignments_are_named():
    x, y = np.arange(4.0) + 9, np.arange(4.0)
    with pytest.raises(rm.RobmeansError, match="draws=20 or more"):
        rm.stepdown_arrays(x, y, method="permutation", draws=10)
    with pytest.warns(rm.RobmeansWarning, match="too few possible assignments"):
        table = rm.stepdown_arrays(x, y, method="permutation", alpha=0.01).tidy()
    assert table["p_adjusted"].item() == pytest.approx(2 / 70)
