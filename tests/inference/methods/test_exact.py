import numpy as np
import pytest
from scipy import integrate, optimize, stats

import robmeans as rm

NOTHING_WINSORIZED = rm.Tuning(lambda2=1e-9, lambda2_cov=1e-9)


def equicorrelated(d, rho):
    """Rows whose sample correlation is exactly rho and whose means are zero."""
    noise = np.random.default_rng(0).normal(size=(d + 5, d + 1))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return np.sqrt(rho) * basis[:, :1] + np.sqrt(1 - rho) * basis[:, 1:]


def coverage(c, d, rho, two_sided=True):
    def given_common(z):
        upper, lower = ((bound - np.sqrt(rho) * z) / np.sqrt(1 - rho) for bound in (c, -c))
        return stats.norm.pdf(z) * (stats.norm.cdf(upper) - two_sided * stats.norm.cdf(lower)) ** d

    return integrate.quad(given_common, -8, 8, points=[-c, 0, c])[0]


def exact(x, **options):
    return rm.stepdown_arrays(
        x, method="exact", calibrate=False, tuning=NOTHING_WINSORIZED, rng=1, **options
    )


@pytest.mark.parametrize(
    ("d", "rho", "alternative"),
    [(2, 0.5, "two-sided"), (10, 0.3, "greater"), (60, 0.9, "two-sided"), (400, 0.5, "two-sided")],
)
def test_matches_quadrature(d, rho, alternative):
    result = exact(equicorrelated(d, rho), alternative=alternative)
    both = alternative == "two-sided"
    truth = optimize.brentq(lambda c: coverage(c, d, rho, both) - 0.95, 1, 6)
    reported = result.glance()["numerical_error"].item()
    assert abs(result.steps["critical_value"][0] - truth) <= reported <= 0.01


def test_adjusted_p_values_match_quadrature():
    x = equicorrelated(4, 0.6)
    table = exact(x + np.array([3, 2.4, 1.5, 0.5]) / len(x)).tidy()
    expected = [1 - coverage(t, 4 - j, 0.6) for j, t in enumerate(table["statistic"])]
    np.testing.assert_allclose(table["p_adjusted"], expected, atol=0.002)


@pytest.mark.parametrize("copies", [2, 700])
def test_singular_correlation_in_thousands_of_dimensions(copies):
    """Copies of three outcomes, some negated, have the maximum of those three."""
    x = np.tile(equicorrelated(3, 0.4), copies) * np.resize([1, -1], 3 * copies)
    truth = optimize.brentq(lambda c: coverage(c, 3, 0.4) - 0.95, 1, 6)
    assert exact(x).steps["critical_value"][0] == pytest.approx(truth, abs=0.01)


def test_an_outcome_without_variance_counts_as_an_independent_normal():
    x = np.column_stack([np.tile(equicorrelated(1, 0), 4), np.ones((6, 2))])
    expected = stats.norm.ppf((0.95 ** (1 / 3) + 1) / 2)
    assert exact(x).steps["critical_value"][0] == pytest.approx(expected, abs=0.01)
