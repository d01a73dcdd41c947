"""The constants that set how much is winsorized."""

from dataclasses import dataclass

from robmeans.core.checks import is_finite
from robmeans.core.errors import RobmeansError
from robmeans.core.messages import Keyword


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The four λ that set how much is winsorized.

    The mean clips a share ``lambda1 * contamination + lambda2 * log(d * n) / n`` of each tail.

    Parameters
    ----------
    lambda1 : float, optional
        Above 1. By default 1.01, or 2 with ``worst_case=True``.
    lambda2 : float
        Above 0.
    lambda1_cov, lambda2_cov : float
        The same for the covariance of the published procedure (``calibrate=False``), whose
        logarithm is of ``d**2 * n``.

    Raises
    ------
    RobmeansError
        If a value is out of range.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> deeper = rm.Tuning(lambda1=2)
    >>> result = rm.stepdown("outpdol ~ plan", people, contamination=0.01, tuning=deeper, rng=1)
    >>> result.tidy()["n_winsorized"].tolist()
    [55]
    """

    lambda1: float | None = None
    lambda2: float = 0.1
    lambda1_cov: float = 1.01
    lambda2_cov: float = 0.07

    def __post_init__(self) -> None:
        for name, floor in (("lambda1", 1), ("lambda2", 0), ("lambda1_cov", 1), ("lambda2_cov", 0)):
            value = getattr(self, name)
            if not (name == "lambda1" and value is None) and not (
                is_finite(value) and value > floor
            ):
                raise RobmeansError(
                    Keyword(name), f" must be a number above {floor}; got {value!r}."
                )


def lambdas(tuning: Tuning, worst_case: bool = False) -> tuple[float, float, float, float]:
    """The four λ with the default for the first filled in."""
    # At 1.01 the worst-case bound would rest on the most extreme observation.
    default = 2.0 if worst_case else 1.01
    return tuning.lambda1 or default, tuning.lambda2, tuning.lambda1_cov, tuning.lambda2_cov
