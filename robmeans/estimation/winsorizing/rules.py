"""The published, the textbook and the calibrated estimator, behind one interface."""

from typing import Protocol

import numpy as np

from robmeans.estimation.winsorizing.samples import Sorted, Winsorized, winsorize


class Rule(Protocol):
    calibrated: bool  # it spares two-valued outcomes, and refers t to a corrected Student's law
    ddof: int  # a variance has the divisor n − ddof

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        """The ε used for mean and covariance, from each arm's own (arms on the first axis)."""

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        """The sample as winsorized for the mean, and for the covariance."""


class Published:
    """Kock and Preinerstorfer's estimators of mean and covariance."""

    calibrated, ddof = False, 0

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        return [mean, cov]

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        return tuple(winsorize(sample, rank, extended=False) for rank in (k, k_cov))


class Textbook:
    """The published mean, with Welch's standard error of the values as they were clipped."""

    calibrated, ddof = False, 1

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        return [mean, mean]

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        return (winsorize(sample, k, extended=False),) * 2


class Calibrated:
    """Changes 1 and 2 of the calibration in docs/methods.md."""

    calibrated, ddof = True, 1

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        # At different levels, equal distributions would have unequal winsorized means.
        largest = np.where(usable, mean, 0.0).max(axis=0)
        return [np.broadcast_to(largest, mean.shape)] * 2

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        return (winsorize(sample, k, extended=True),) * 2
