"""The hypotheses in the order in which the step-down meets them."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Sides:
    """What the alternative makes of a normal score."""

    alternative: str

    @property
    def both(self) -> bool:
        return self.alternative == "two-sided"

    @property
    def sign(self) -> int:
        return -1 if self.alternative == "less" else 1

    def evidence(self, score: np.ndarray) -> np.ndarray:
        """Larger is stronger."""
        return np.abs(score) if self.both else self.sign * score

    def least_evidence(self, scores: list[np.ndarray]) -> np.ndarray:
        """That of the weakest of several scores; none if they point in opposite directions."""
        low, high = np.min(scores, axis=0), np.max(scores, axis=0)
        if self.both:
            return np.abs(np.clip(0.0, low, high))
        return low if self.sign > 0 else -high

    def p_value(self, evidence: np.ndarray) -> np.ndarray:
        # Below the smallest float, that float is a true bound and zero is not.
        return np.maximum((1 + self.both) * special.ndtr(-evidence), np.finfo(float).tiny)

    def bound(self, alpha: float, active: int) -> float:
        """The critical value that holds under any correlation: Šidák's, one-sided Bonferroni's."""
        # Šidák (1967): each test at 1 − (1 − α)^(1/d).
        tail = -np.expm1(np.log1p(-alpha) / active) / 2 if self.both else alpha / active
        return float(-special.ndtri(tail))

    def bounded_p(self, evidence: np.ndarray, active: np.ndarray) -> np.ndarray:
        """The level at which that critical value equals the evidence."""
        p = self.p_value(evidence)
        if not self.both:
            return np.minimum(active * p, 1.0)
        return -np.expm1(active * special.log1p(-p))


@dataclass(frozen=True, eq=False)
class Family:
    """The hypotheses that can be rejected, weakest first. An active set is the first so many.

    The family's other members have no variance or cannot be tested. They are always active.
    """

    order: np.ndarray
    evidence: np.ndarray
    size: int
    sides: Sides
    alpha: float

    @property
    def n_inert(self) -> int:
        return self.size - len(self.order)

    def bound(self, active: int) -> float:
        return self.sides.bound(self.alpha, active + self.n_inert)

    def bounded_p(self) -> np.ndarray:
        """For each hypothesis, against itself and all weaker ones."""
        active = np.arange(1, len(self.order) + 1) + self.n_inert
        return self.sides.bounded_p(self.evidence, active)
