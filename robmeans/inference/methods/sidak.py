"""Critical values that hold under any correlation (Algorithms 1 and 4)."""

import numpy as np

from robmeans.inference.family import Family
from robmeans.inference.stepdown import Source, Step, monotone


class Sidak(Source):
    def __init__(self, family: Family) -> None:
        self.family = family

    def critical_value(self, active: int) -> float:
        return self.family.bound(active)

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        return monotone(self.family.bounded_p())
