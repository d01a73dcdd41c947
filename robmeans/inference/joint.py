"""Wald tests of several hypotheses at once, with Hotelling's correction for a noisy covariance.

docs/methods.md, "Joint tests", has the formulas.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from robmeans.core import ratio
from robmeans.estimation import Covariances, Estimator

# An eigenvalue below these counts as zero: in one outcome's own covariance, and in the family's
# correlation, which has single precision.
_SINGULAR, _SINGULAR_IN_FAMILY = 1e-11, 1e-5
_LEAST_DF = 0.4  # With fewer in its denominator, an F test could reject nothing.
_SINGULAR_COVARIANCE = (
    "some combination of the estimates has no variance, as when there are fewer clusters than "
    "restrictions, or the null values contradict each other"
)


class NoJointTest(Exception):
    """The reason why a joint test cannot be made, as a clause."""


class JointTest(NamedTuple):
    """An F statistic with its degrees of freedom and p-value."""

    statistic: float
    df_num: int
    df_den: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Wald:
    """All that joint tests need of a family. Arrays have an entry for each hypothesis."""

    std_error: np.ndarray  # the one that is tested, such as CR2; zero without variance
    df: np.ndarray
    t: np.ndarray
    guarded_t: np.ndarray  # what the guards against skew and ties leave of |t|
    # Each key is the positions of one outcome's hypotheses in one subgroup.
    covariances: Mapping[tuple[int, ...], Covariances]

    @classmethod
    def of(cls, estimator: Estimator) -> "Wald":
        """Collect what the estimator knows."""
        own, guarded = estimator.estimates.reported, []
        for each in own.versions:
            t = each.studentize(each.estimate - each.null) * each.scale.shrink
            guarded.append(np.abs(each.scale.only_guarded().straightened(t)))
        error = np.where(own.varies, own.std_error / own.scale.shrink, 0.0)
        t = own.studentize(own.estimate - own.null) * own.scale.shrink
        return cls(error, own.scale.df, t, np.min(guarded, axis=0), estimator.covariances())

    def test(
        self,
        positions: np.ndarray,
        weights: np.ndarray,
        distance: np.ndarray,
        covariances: Covariances | np.ndarray,
        is_corrected: bool,
    ) -> JointTest:
        """Test that `weights` (restrictions × hypotheses) times the true `distance` is zero.

        The hypotheses are those at `positions`, and `covariances` is theirs or their correlation.
        The statistic is Q/q on (q, df) degrees of freedom for q restrictions. If it `is_corrected`
        it is (η − q + 1)/η × Q/q on (q, η − q + 1), as in Pustejovsky and Tipton (2018).
        """
        error, used = self.std_error[positions], weights.any(axis=0)
        if not (varies := used & (error > 0)).any():
            return JointTest(0.0, 0, np.nan, 1.0)
        # Dividing by the standard errors first keeps huge and tiny outcomes within range.
        t, scaled = ratio(distance, error), weights * error
        scaled = ratio(scaled, np.abs(scaled).max(axis=1, keepdims=True))
        own = covariances if isinstance(covariances, Covariances) else None
        if own:
            relative = error / error.max()
            unit = np.sqrt(np.mean(ratio(relative**2, np.diag(own.expected))[varies]))
            to_t = ratio(unit, relative)[:, None]
            scaled = _independent(scaled, to_t * own.expected * to_t.T, t, _SINGULAR)
            scaled = _independent(scaled, own.correlation, t, _SINGULAR)
        else:
            scaled = _independent(scaled, np.asarray(covariances), t, _SINGULAR_IN_FAMILY)
        if not (q := len(scaled)):
            return JointTest(0.0, 0, np.nan, 1.0)
        statistic, df = np.sum((scaled @ t) ** 2) / q, self.df[positions[varies]].min()
        if is_corrected:
            whole, kept = (np.sum(x[positions[varies]] ** 2) for x in (self.t, self.guarded_t))
            statistic *= kept / whole if whole else 1.0
        if is_corrected and np.isfinite(df):
            if own and own.noise is not None:
                df = _hotelling_df(ratio(scaled, relative), own.expected, own.noise)
            if df - q + 1 < _LEAST_DF:
                raise NoJointTest(
                    f"{q:,} restrictions are too many for a covariance matrix that is estimated "
                    f"with {df:.1f} degrees of freedom"
                )
            statistic, df = statistic * (df - q + 1) / df, df - q + 1
        p = special.fdtrc(q, df, statistic) if np.isfinite(df) else special.chdtrc(q, q * statistic)
        return JointTest(float(statistic), q, float(df), float(p))


def _independent(
    weights: np.ndarray, covariance: np.ndarray, values: np.ndarray, singular: float
) -> np.ndarray:
    """Combine restrictions into uncorrelated ones of variance 1, and drop those that repeat others.

    A combination with an eigenvalue below `singular` has no variance, and `values` must satisfy it.
    """
    variance, axes = np.linalg.eigh(weights @ covariance @ weights.T)
    weights, kept = axes.T @ weights, variance > singular * max(variance[-1], 1.0)
    tolerance = np.sqrt(singular) * (10 + np.abs(values).max())
    if (np.abs(weights[~kept] @ values) > tolerance).any():
        raise NoJointTest(_SINGULAR_COVARIANCE)
    return weights[kept] / np.sqrt(variance[kept, None])


def _hotelling_df(weights: np.ndarray, expected: np.ndarray, noise: np.ndarray) -> float:
    """Compute η = q(q + 1)/Σ Var(Dₛₜ), the degrees of freedom of clubSandwich's HTZ test.

    D is the covariance of the q restrictions with these `weights`, scaled to a mean of I.
    """
    scaled = np.linalg.solve(weights @ expected @ weights.T, weights) @ noise @ weights.T
    variance = np.sum(np.einsum("mss->m", scaled) ** 2) + np.einsum("mst,mts->", scaled, scaled)
    return len(weights) * (len(weights) + 1) / variance
