"""The published and the calibrated estimator: two implementations of one interface."""

from typing import Protocol

import numpy as np

from robmeans.estimation.scores import NormalScale, Scale, StudentScale
from robmeans.estimation.winsorize import Sorted, Winsorized, winsorize


class Rule(Protocol):
    ddof: int  # a variance has the divisor n − ddof
    spares_two_valued: bool  # such an outcome has no tail, and a cut can only erase its events

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        """The ε used for mean and covariance, from each arm's own (arms on the first axis)."""

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        """The sample as winsorized for the mean, and for the covariance."""

    def scale(
        self, df: np.ndarray, kappa: np.ndarray, pooled_ratio: np.ndarray, one_sample: bool
    ) -> Scale:
        """The reference distribution of the statistics."""


class Published:
    ddof = 0
    spares_two_valued = False

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        return [mean, cov]

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        return winsorize(sample, k, k, pushed=False), winsorize(sample, k_cov, k_cov, pushed=False)

    def scale(
        self, df: np.ndarray, kappa: np.ndarray, pooled_ratio: np.ndarray, one_sample: bool
    ) -> Scale:
        return NormalScale()


class Calibrated:
    ddof = 1
    spares_two_valued = True

    def shares(self, mean: np.ndarray, cov: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
        # At different levels, equal distributions would have unequal winsorized means.
        largest = np.where(usable, mean, 0.0).max(axis=0)
        return [np.broadcast_to(largest, mean.shape)] * 2

    def samples(self, sample: Sorted, k: np.ndarray, k_cov: np.ndarray) -> tuple[Winsorized, ...]:
        return (winsorize(sample, k, k, pushed=True),) * 2

    def scale(
        self, df: np.ndarray, kappa: np.ndarray, pooled_ratio: np.ndarray, one_sample: bool
    ) -> Scale:
        return StudentScale(df, kappa, pooled_ratio, one_sample)


def rule_for(calibrate: bool) -> Rule:
    return Calibrated() if calibrate else Published()
