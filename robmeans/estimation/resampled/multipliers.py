"""What the wild bootstrap multiplies residuals by: one number for each row, cluster or block."""

from collections.abc import Sequence

import numpy as np

from robmeans.core import Partition, count_true, outcome_blocks
from robmeans.design import Design
from robmeans.estimation.regression import window_centres

_FEW_UNITS = 12  # with fewer, signs have too few patterns
_WEBB = np.sqrt([0.5, 1.0, 1.5]) * np.array([[-1.0], [1.0]])


class Multipliers:
    """All hypotheses share a unit's multiplier, which is what correlates them.

    For each equation, `tested` marks the outcomes × subgroups that have a test. `lags` is the
    least that any of them has, if the rows are ordered in time.
    """

    def __init__(self, designs: Sequence[Design], tested: Sequence[np.ndarray], lags: int) -> None:
        self._timed = designs[0].period is not None
        if self._timed:
            spans = [window_centres(d.period, d.lags) for d in designs if d.period is not None]
            self.units = np.arange(min(s[0] for s in spans) - 1, max(s[-1] for s in spans) + 2)
            # A block of L + 1 periods shares one. Multipliers that vary smoothly (Shao 2010) give
            # t too thin a tail, and longer blocks would leave a short series too few.
            self._source = np.arange(len(self.units)) // (lags + 1)
        else:
            self.units = np.unique(np.concatenate([design.unit for design in designs]))
            self._source = _shared_in_pairs(designs, self.units)
        self._n_free = int(self._source.max()) + 1
        self._six_point = not self._timed and any(map(self._has_few_units, designs, tested))
        # Only then does a draw's square drop out, which `WildStatistic` has a faster way for.
        self.are_signs = not (self._timed or self._six_point)
        kind = "Webb's six-point weights" if self._six_point else "random signs"
        self.in_words = (
            "The wild bootstrap imposes each null, with random signs for blocks of periods."
            if self._timed
            else f"The wild {'cluster ' * (designs[0].cluster is not None)}bootstrap imposes each "
            f"null, with {kind}."
        )

    def of_rows(self, design: Design, rows: np.ndarray) -> np.ndarray:
        own = design.unit if design.period is None else design.period
        return np.searchsorted(self.units, own[rows])

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        shape = self._n_free, size
        if self._six_point:
            return rng.choice(_WEBB.reshape(-1), shape)[self._source]
        signs = 2 * rng.integers(2, size=shape, dtype=bool).view(np.int8) - 1
        return (signs if self._n_free == len(self.units) else signs[self._source]).astype(float)

    def _has_few_units(self, design: Design, tested: np.ndarray) -> bool:
        """Whether any outcome that is tested, in any subgroup, takes only a few multipliers."""
        for subgroup in np.flatnonzero(tested.any(axis=0)):
            rows, outcomes = np.flatnonzero(design.subgroup == subgroup), tested[:, subgroup]
            sources = Partition(self._source[self.of_rows(design, rows)])
            for block in outcome_blocks(len(outcomes), len(rows)):
                observed = sources.sum(1.0 - np.isnan(design.outcomes[block].take(rows, axis=1)))
                if (count_true(observed > 0) < _FEW_UNITS)[outcomes[block]].any():
                    return True
        return False


def _shared_in_pairs(designs: Sequence[Design], units: np.ndarray) -> np.ndarray:
    """Which multiplier each unit takes. Two units alone in a stratum have opposite residuals, which
    separate signs would cancel in half of the draws, thinning the tails."""
    source = np.arange(len(units))
    for design in designs:
        for codes in design.fixed_effects:
            cells = codes.astype(np.int64) * len(units) + np.searchsorted(units, design.unit)
            stratum, unit = np.divmod(np.unique(cells), len(units))
            nested = np.bincount(unit)[unit] == 1
            is_pair = (np.bincount(stratum) == 2) & (np.bincount(stratum, nested) == 2)
            first, second = unit[is_pair[stratum]].reshape(-1, 2).T
            source[second] = source[first]
    return np.unique(source, return_inverse=True)[1]
