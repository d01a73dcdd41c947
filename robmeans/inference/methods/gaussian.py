"""Normal vectors with the statistics' correlation, drawn through the smaller factor."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from robmeans.core import Keyword, Message, blocks_of, require_memory
from robmeans.estimation import Influence
from robmeans.inference.methods.maxima import Records, block_maxima, scan
from robmeans.inference.stepdown import Problem

# Larger batches and blocks have less overhead, and take more memory. A batch holds at most 64 MB
# of multipliers, and is multiplied by the factor's rows for `_BLOCK_ROWS` hypotheses at a time.
_MULTIPLIERS_AT_ONCE = 2**24
_DRAWS_AT_ONCE = 2**14
_BLOCK_ROWS = 256
# Above so many hypotheses, the Cholesky factor needs over 200 MB to compute. It is then used only
# if it is under half the size of the influence matrix.
_LARGE_ROOT = 3000
# This makes a singular correlation matrix factorable, and moves no critical value by over 1e-4.
_JITTER = 1e-10
# A hypothesis that is a linear combination of earlier ones, as most pairwise contrasts are, has a
# Cholesky column that would be zero but for `_JITTER`. No entry of such a column exceeds this size.
_NEGLIGIBLE = 1e-4
# Such columns are left out only if there are more than so many, as fewer would save little time.
_MANY_NEGLIGIBLE = 256


class _Factor:
    """The rows of the factor F for the hypotheses at `places` in the family's order.

    They are zero outside the multipliers `columns`. `matrix` is None for the influence values,
    which are built as they are needed. A Cholesky factor with many negligible columns omits them.
    """

    def __init__(
        self, places: np.ndarray, units: np.ndarray, own: Influence, triangular: bool, sign: int
    ) -> None:
        self.places, self._influence, self._sign = places, own, sign
        self.triangular, self.columns = triangular, places if triangular else units
        self.matrix: np.ndarray | None = None
        if triangular:
            correlation = own.correlation(np.arange(len(self.places)))
            correlation.flat[:: len(self.places) + 1] += _JITTER
            self.matrix = root = np.linalg.cholesky(correlation).astype(np.float32)
            kept = (np.abs(root) > _NEGLIGIBLE).any(axis=0)
            if np.count_nonzero(~kept) > _MANY_NEGLIGIBLE:
                self.matrix, self.columns = root[:, kept], places[kept]

    def width(self, count: int) -> int:
        """Count the `columns` in which the first `count` rows can differ from zero."""
        if not self.triangular:
            return len(self.columns)
        return int(np.searchsorted(self.columns, self.places[count - 1], "right")) if count else 0

    def rows(self, block: slice) -> np.ndarray:
        """Give a block of the rows, by their `columns`, without a triangle's trailing zeros."""
        if self.matrix is None:
            # The sign makes "less" on negated data repeat "greater" draw for draw.
            rows = self._influence.rows(np.arange(block.start, block.stop))
            return rows if self._sign > 0 else -rows
        return self.matrix[block, : self.width(block.stop)]


class Gaussian:
    """A sampler of normal vectors F·g, where F·Fᵀ is the correlation of the statistics.

    The multipliers g are independent standard normals. The factor F has a row for each hypothesis,
    weakest first. It is the Cholesky factor or the influence matrix, as a rule whichever is
    smaller. With `by_block`, the zeros between independent blocks of hypotheses are left out of it.
    Draws are float32, as their rounding error is a thousandth of their sampling error.
    """

    def __init__(self, problem: Problem, by_block: bool = True) -> None:
        influence, family = problem.estimates.influence, problem.family
        assert influence is not None
        self._family, self._progress = family, problem.progress
        # The stream is its own, as a user's simulated data often come from the same seed.
        self.rng = np.random.default_rng(
            np.random.SeedSequence(problem.options.seed, spawn_key=(0,))
        )
        size, self._width = len(family.order), influence.n_units
        blocks = influence.independent_blocks(family.order) if by_block else []
        if len(blocks) < 2:
            whole = Influence([piece.of(family.order) for piece in influence.pieces])
            blocks = [(np.arange(size), np.arange(self._width), whole)]
        largest = max(len(places) for places, *_ in blocks)
        # A large root that is hardly the smaller factor would cost more memory than the data.
        triangular = self._width > size * (2 if largest > _LARGE_ROOT else 1)
        if triangular:
            what, cure = f"The correlation of {size:,} hypotheses", Keyword("method", "sidak")
            require_memory((20 * largest + 4 * size) * largest, what, Message("Use ", cure))
        self._factors = [_Factor(*block, triangular, family.sides.sign) for block in blocks]

    def width(self, active: int) -> int:
        """Count the multipliers that one draw takes, for the weakest `active` hypotheses."""
        return active if self._factors[0].triangular else self._width

    def rotate_to_principal_axes(self) -> None:
        """Rotate a factor of one block so that the first multipliers carry the most variance.

        Quasi-random points are most even there. Axes with next to no variance are dropped.
        """
        (factor,) = self._factors
        rows = factor.rows(slice(0, len(factor.places)))
        variance, axes = np.linalg.eigh((rows.T @ rows).astype(float))
        kept = np.flatnonzero(variance > 1e-7)[::-1]
        factor.matrix, factor.triangular = rows @ axes[:, kept].astype(np.float32), False
        factor.columns, self._width = np.arange(len(kept)), len(kept)

    def batches(self, draws: int, active: int) -> list[int]:
        """Divide the draws into batches that fit in memory, and list their sizes."""
        held = active if len(self._factors) > 1 else 0  # Blocks are drawn whole, and interleaved.
        each = max(self.width(active), held, _MULTIPLIERS_AT_ONCE // _DRAWS_AT_ONCE)
        return [b.stop - b.start for b in blocks_of(draws, each, _MULTIPLIERS_AT_ONCE)]

    def multipliers(self, draws: int, active: int) -> np.ndarray:
        """Draw independent standard normals, as `width(active)` × draws."""
        return _normals(self.rng, self.width(active) * draws).reshape(-1, draws)

    def records(self, multipliers: np.ndarray) -> Records:
        """Find each draw's maximum over every active set, from multipliers of width × draws."""
        family = self._family
        blocks = self._blocks(multipliers, len(family.order))
        start = self._inert_maxima(multipliers.shape[1])
        return scan(blocks, start, family.evidence, family.sides.both)

    def maxima(self, draws: int, active: int) -> np.ndarray:
        """Make new draws, and give each one's maximum over the active and inert hypotheses."""
        maxima = self._inert_maxima(draws)
        for block in self._blocks(self.multipliers(draws, active), active):
            np.maximum(maxima, block_maxima(block, self._family.sides.both), out=maxima)
        return maxima

    def _blocks(self, multipliers: np.ndarray, active: int) -> Iterator[np.ndarray]:
        """Yield the normal vectors in blocks of hypotheses × draws. Each may overwrite the last."""
        draws, is_whole = multipliers.shape[1], len(self._factors) == 1
        buffer = np.empty((min(active, _BLOCK_ROWS) if is_whole else active, draws), np.float32)
        for factor in self._factors:
            count = int(np.searchsorted(factor.places, active))
            columns = factor.columns[: factor.width(count)]
            uses_all = is_whole and len(columns) == len(multipliers)
            own = multipliers if uses_all else multipliers[columns]
            for block in blocks_of(count, 1, _BLOCK_ROWS):
                rows = factor.rows(block)
                if is_whole:
                    yield np.matmul(rows, own[: rows.shape[1]], out=buffer[: len(rows)])
                else:
                    buffer[factor.places[block]] = rows @ own[: rows.shape[1]]
                self._progress.advance(len(rows) * draws)
        if not is_whole:
            yield from (buffer[block] for block in blocks_of(active, 1, _BLOCK_ROWS))

    def _inert_maxima(self, draws: int) -> np.ndarray:
        """Draw the maximum over the hypotheses that cannot be rejected, or −∞ if there are none.

        They count as independent normals, so each draw inverts the distribution of their maximum.
        """
        family = self._family
        if not family.n_inert:
            return np.full(draws, -np.inf, dtype=np.float32)
        tail = -np.expm1(-self.rng.standard_exponential(draws) / family.n_inert)
        return -special.ndtri(tail / (1 + family.sides.both)).astype(np.float32)


def _normals(rng: np.random.Generator, size: int) -> np.ndarray:
    """Draw `size` standard normals in float32, by Box and Muller's method.

    It vectorizes, and so takes a third of the time of NumPy's own.
    """
    values = np.empty(size + size % 2, dtype=np.float32)
    for block in blocks_of(len(values), 1, 2**15):
        radius, angle = rng.random(dtype=np.float32, out=values[block]).reshape(2, -1)
        length = np.sqrt(-2 * np.log(1 - radius))
        angle *= 2 * np.pi
        np.multiply(length, np.cos(angle), out=radius)
        np.multiply(length, np.sin(angle), out=angle)
    return values[:size]
