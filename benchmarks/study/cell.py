"""A cell of the study: one way of generating data, and the calls that analyse it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import robmeans as rm
from benchmarks.study.data import Field, Rng


@dataclass(frozen=True)
class Cell:
    """The first `false` of the d outcomes have an effect, in every group but the reference.

    The effect is `shift` or `factor`. If neither is given, `make` builds it into the data.
    """

    section: str
    name: str
    size: str
    make: Callable[[Rng, int], Field]
    d: int
    contamination: float
    false: int = 0
    shift: float = 0.0
    factor: float = 1.0
    corrupt: Callable[[np.ndarray, np.ndarray], None] | None = None
    attack: Callable[[np.ndarray, dict[str, Any], float], None] | None = None  # on the true nulls
    right: str | list[rm.Equation] = "g"  # or whole equations
    options: dict[str, Any] = field(default_factory=dict)
    also: tuple[str, ...] = ()  # the methods that run beside the default
    pre_periods: int = 0  # Each outcome's first hypotheses, this many, are always true nulls.
    effect_on_mean: float | None = None  # for the tables that show it
    # These keywords of `stepdown` make a second call, which should agree with the default's.
    restated: dict[str, Any] | None = None

    @property
    def formula(self) -> str | list[rm.Equation]:
        return f"starts_with('y') ~ {self.right}" if isinstance(self.right, str) else self.right

    @property
    def key(self) -> str:
        """The cell's name in the stored results. It also seeds the samples."""
        return f"{self.name}, {self.size}, d={self.d}, η={self.contamination:g}"

    def has_effect(self, hypotheses: int) -> np.ndarray:
        """Mark the false nulls among a result's rows, which are ordered by outcome."""
        outcome, term = np.divmod(np.arange(hypotheses), hypotheses // self.d)
        return (outcome < self.false) & (term >= self.pre_periods)

    def sample(self, rng: Rng) -> Field:
        outcomes, columns = self.make(rng, self.d)
        treated = columns["g"] > 0
        outcomes[treated, : self.false] *= self.factor
        outcomes[:, : self.false] += self.shift * columns.get("dose", treated)[:, None]
        if self.corrupt:
            self.corrupt(outcomes[: treated.sum()], outcomes[treated.sum() :])
        if self.attack:
            self.attack(outcomes[:, self.false :], columns, self.contamination)
        return outcomes, columns
