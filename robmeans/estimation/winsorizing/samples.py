"""Winsorizing one group, for many outcomes at once: its cuts, pseudo-values and bounds.

Outcomes run down the first axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from robmeans.core import count_true, to_unit_length
from robmeans.estimation.winsorizing.extension import ByRank, window_inside

# Cuts this close, relative to their size, differ by rounding alone: 0.1 + 0.2 against 0.3.
ROUNDING = 4 * np.finfo(float).eps
# Adding this and taking it away rounds a value near one to a multiple of 2⁻⁴⁰, about 10⁻¹².
_COARSENING = 6000.0


@dataclass(frozen=True, eq=False)
class Sorted:
    """Each outcome's values in rising order, the missing ones last."""

    values: np.ndarray  # outcomes × rows
    n: np.ndarray  # by outcome: the values that are not missing

    @classmethod
    def of(cls, values: np.ndarray) -> "Sorted":
        """Sort outcomes × rows, with NaN for the values that are missing or unused."""
        return cls(np.sort(values, axis=1), count_true(~np.isnan(values)))

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Give the order statistic x(rank), counted from 1, for one or several ranks per outcome.

        The result has the shape of `rank`. Ranks outside 1 … n give the nearest end.
        """
        rows = np.arange(len(self.n)) if rank.ndim == 1 else np.arange(len(self.n))[:, None]
        return self.values[rows, np.maximum(np.minimum(rank, self.n[rows]) - 1, 0)]

    def from_top(self, rank: np.ndarray) -> np.ndarray:
        """Give x(n + 1 − rank), the order statistic counted from the largest value."""
        return self.at((self.n if rank.ndim == 1 else self.n[:, None]) + 1 - rank)


@dataclass(frozen=True, eq=False)
class Joined(Sorted):
    """Several cells' samples as one, in which each cell's outcomes follow those of the last.

    One call then reads the ranks of all cells. `values` is flat, and `starts` locates each outcome.
    """

    starts: np.ndarray

    @classmethod
    def of_cells(cls, samples: list[Sorted]) -> "Joined":
        """Join the samples of some cells, which have the same outcomes."""
        widths = np.repeat([each.values.shape[1] for each in samples], len(samples[0].n))
        values, n = zip(*((each.values.ravel(), each.n) for each in samples), strict=True)
        return cls(np.concatenate(values), np.concatenate(n), np.cumsum(widths) - widths)

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Give x(rank) for each cell's outcomes, as `Sorted.at` does."""
        starts, n = (x if rank.ndim == 1 else x[:, None] for x in (self.starts, self.n))
        return self.values[starts + np.maximum(np.minimum(rank, n) - 1, 0)]


@dataclass(frozen=True, eq=False)
class Tail:
    """A cut point, and where the rows moved to it stand among the pseudo-values."""

    cut: np.ndarray
    moved: np.ndarray  # the number of rows that move, k − 1
    extension: np.ndarray  # θ, how far beyond the cut: signed, and in the sample's `unit`


@dataclass(frozen=True, eq=False)
class Winsorized:
    """A clipped sample. Arrays have an entry for each outcome.

    Sums are about `centre` and in `unit`, so that no scale loses digits. Pseudo-values are the
    clipped values with each tail's moved rows placed θ beyond their cut.
    """

    low: Tail
    high: Tail
    centre: np.ndarray  # the median, x(⌊n/2⌋ + 1)
    unit: np.ndarray  # the distance between the cuts; infinite where they coincide
    offset: np.ndarray  # the winsorized mean
    clipped_squares: np.ndarray  # the clipped values' sum of squares about it
    pseudo_offset: np.ndarray  # the mean of the pseudo-values
    squares: np.ndarray  # their sum of squares about that mean
    cubes: np.ndarray  # their sum of cubes about that mean

    @property
    def span(self) -> np.ndarray:
        """Give the distance between the cuts, which is `unit`, but zero for a flat sample."""
        return np.where(np.isinf(self.unit), 0.0, self.unit)

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Clip `values`, outcomes × rows, at the cuts, and give them about `centre` in `unit`."""
        return _clipped(values, self.low.cut, self.high.cut, self.centre, self.unit)


def winsorize(
    sample: Sorted, ranks: np.ndarray, extended: bool, extensions: np.ndarray | None = None
) -> Winsorized:
    """Clip each outcome at x(k_low) and x(n − k_high + 1), and compute its moments.

    `ranks` is outcomes × (low, high). With `extended`, the squares and cubes are those of the
    pseudo-values (docs/methods.md, "The calibration"), and else θ is zero. If θ has been estimated
    already, `extensions` has it as (low, high) × outcomes, in the sample's `unit`.
    """
    n, (k_low, k_high) = sample.n, ranks.T
    low, high, centre = sample.at(k_low), sample.from_top(k_high), sample.at(n // 2 + 1)
    unit = _unit(low, high)
    clipped = _clipped(sample.values, low, high, centre, unit)
    if n.min() < clipped.shape[1]:
        np.copyto(clipped, 0.0, where=np.isnan(clipped))
    squared = clipped * clipped
    sums = [clipped.sum(axis=1), squared.sum(axis=1), np.einsum("ij,ij->i", squared, clipped)]
    offset = sums[0] / n
    clipped_squares = central_sums(sums, n)[1]
    tails = []
    sides = (low, k_low, sample.at), (high, k_high, sample.from_top)
    for at, (cut, k, inward) in enumerate(sides):
        extension = np.zeros(len(n))
        if extended and k.max() > 1:
            extension = _extension(inward, n, k, unit) if extensions is None else extensions[at]
            sums = move_rows(sums, k - 1, (cut - centre) / unit, extension)
        tails.append(Tail(cut, k - 1, extension))
    return Winsorized(
        tails[0], tails[1], centre, unit, offset, clipped_squares, *central_sums(sums, n)
    )


def extensions_of(sample: Sorted, ranks: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Estimate θ for `winsorize`, in the sample's `unit`. All arrays are (low, high) × outcomes.

    `known` is NaN, except where θ was estimated in another way. There it is on the values' scale.
    """
    unit = _unit(sample.at(ranks[0]), sample.from_top(ranks[1]))
    sides = zip((sample.at, sample.from_top), ranks, strict=True)
    found = [_extension(inward, sample.n, k, unit) for inward, k in sides]
    return np.where(np.isnan(known), found, known / unit)


def _unit(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Give the distance between the cuts, or infinity, which turns a flat sample into zeros."""
    return np.where(is_flat(low, high), np.inf, high - low)


def _extension(inward: ByRank, n: np.ndarray, k: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Estimate each outcome's θ for one tail, signed outward and in `unit`.

    It is the mean of i·(x(i+1) − x(i)) over the window inside the cut, where `inward` gives x(i).
    """
    window = window_inside(n, k, inward, partial(_count_beyond, inward))
    h, steps = window.h, np.arange(1, window.h.max() + 1)
    gaps = (inward(k[:, None] + steps) - inward(k)[:, None]) / unit[:, None]
    inner = np.where(steps < h[:, None], gaps, 0.0).sum(axis=1)
    # Summed by parts, the spacings need only the distances from the cut.
    return window.extension((k + h - 1) * gaps[np.arange(len(n)), h - 1] - inner)


def _count_beyond(inward: ByRank, rank: np.ndarray) -> np.ndarray:
    """Count for each outcome the values that lie strictly further out than x(rank)."""
    ranks = np.minimum(np.arange(1, rank.max() + 1), rank[:, None])
    return (inward(ranks) != inward(rank)[:, None]).sum(axis=1)


def is_flat(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark where `high` exceeds `low` by no more than rounding, or either is missing."""
    return ~(high - low > ROUNDING * np.maximum(np.abs(low), np.abs(high)))


def tied_if_close(residuals: np.ndarray, noise: float) -> np.ndarray:
    """Round `residuals` in place, so that those which differ only by rounding error tie.

    They must be on a scale of one. Those smaller than `noise` become zero.
    """
    residuals[np.abs(residuals) < noise] = 0.0
    residuals += _COARSENING
    residuals -= _COARSENING
    return residuals


def typical_size(centred: np.ndarray) -> np.ndarray:
    """Compute the median size of each outcome's non-zero `centred` values, or 1 if it has none."""
    sizes = np.sort(np.where(centred == 0, np.nan, np.abs(centred)), axis=1)
    middle = sizes[np.arange(len(sizes)), np.count_nonzero(~np.isnan(sizes), axis=1) // 2]
    return np.where(np.isnan(middle), 1.0, middle)


def move_rows(
    sums: list[np.ndarray], count: np.ndarray, start: np.ndarray, extension: np.ndarray
) -> list[np.ndarray]:
    """Update the sums [Σx, Σx², Σx³] for `count` rows at `start` that move by `extension`."""
    end, step = start + extension, count * extension
    return [
        sums[0] + step,
        sums[1] + step * (end + start),
        sums[2] + step * (end * end + end * start + start * start),
    ]


def central_sums(sums: list[np.ndarray], n: np.ndarray) -> tuple[np.ndarray, ...]:
    """Turn the sums [Σx, Σx², Σx³] of n values into the mean x̄, Σ(x − x̄)² and Σ(x − x̄)³."""
    mean = sums[0] / n
    squares = np.maximum(sums[1] - mean * sums[0], 0.0)
    return mean, squares, sums[2] - mean * (3 * sums[1] - 2 * mean * sums[0])


def _clipped(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, centre: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """Compute (clip(values, low, high) − centre)/unit for values of outcomes × rows."""
    clipped = np.clip(values, low[:, None], high[:, None])
    clipped -= centre[:, None]
    clipped /= unit[:, None]
    return clipped


def bound_table(sample: Sorted, k: np.ndarray, width: int) -> np.ndarray:
    """Bound how far the clean winsorized mean lies from the observed one, if r rows were replaced.

    `k` is outcomes × (low, high), and the result is (below, above) × outcomes × r, for r = 0 …
    width − 1. The clean i-th order statistic lies between x(i − r) and x(i + r). From r = k on the
    cut itself may be corrupt, and the bound is infinite (docs/methods.md, "Worst case").
    """
    r, n, table = np.arange(width), sample.n[:, None], []
    tails = (sample.at, k[:, :1]), (sample.from_top, k[:, 1:])
    for (near, k_near), (far, k_far) in (tails, tails[::-1]):
        outward, inward = near(k_near - r), far(k_far + r)
        at_cuts = (k_near - 1) * np.abs(outward - outward[:, :1])
        at_cuts += (k_far - 1) * np.abs(inward - inward[:, :1])
        # Each place shifted, one value leaves the unclipped range at the far end and one enters.
        between = np.zeros_like(at_cuts)
        np.cumsum(np.abs(inward[:, :-1] - outward[:, 1:]), axis=1, out=between[:, 1:])
        table.append(np.where(r < k_near, (at_cuts + between) / n, np.inf))
    return np.array(table)


@dataclass(frozen=True, eq=False)
class Extensions:
    """The rows at or beyond one tail's cut, and the part of θ that each of them takes."""

    cells: np.ndarray  # flat positions in outcomes × rows
    extension: np.ndarray  # θ, for each of those positions
    share: np.ndarray  # 1 beyond the cut; tied rows divide what is left among themselves


def tail_extensions(values: np.ndarray, sample: Winsorized) -> Iterator[Extensions]:
    """Yield for each tail with θ ≠ 0 the `values`, outcomes × rows, that take a part of θ.

    Rows that tie at a cut share what is left after those beyond it, so their order does not matter.
    """
    n_outcomes, n_rows = values.shape
    for tail, reaches in ((sample.low, np.less_equal), (sample.high, np.greater_equal)):
        extends = (tail.extension != 0) & (tail.moved > 0)
        if not extends.any():
            continue
        cells = np.flatnonzero(reaches(values, np.where(extends, tail.cut, np.nan)[:, None]))
        outcome = cells // n_rows
        tied = values.reshape(-1)[cells] == tail.cut[outcome]
        n_tied = np.bincount(outcome, tied, n_outcomes)
        n_beyond = np.bincount(outcome, minlength=n_outcomes) - n_tied
        share = (tail.moved - n_beyond) / np.maximum(n_tied, 1)
        yield Extensions(cells, tail.extension[outcome], np.where(tied, share[outcome], 1.0))


def pseudo_values(values: np.ndarray, sample: Winsorized) -> np.ndarray:
    """Compute the pseudo-values: the clipped values, with moved rows placed θ beyond their cut.

    They are outcomes × rows, about the sample's `centre` and in its `unit`, and NaN where missing.
    """
    pseudo = sample.clip(values)
    for tail in tail_extensions(values, sample):
        pseudo.reshape(-1)[tail.cells] += tail.extension * tail.share
    return pseudo


def unit_residuals(values: np.ndarray, sample: Winsorized, has_missing: bool) -> np.ndarray:
    """Centre the pseudo-values and scale each outcome's to length 1, for their correlations.

    The result is outcomes × rows in float32, with zeros for the missing rows.
    """
    pseudo = pseudo_values(values, sample)
    pseudo -= sample.pseudo_offset[:, None]
    if has_missing:
        np.copyto(pseudo, 0.0, where=np.isnan(pseudo))
    return to_unit_length(pseudo)
