"""Pseudo-values row by row, whatever the order of rows that tie at a cut."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.estimation.winsorize import Winsorized


@dataclass(frozen=True, eq=False)
class Pushes:
    """The rows at or beyond one tail's cut."""

    cells: np.ndarray  # flat positions in outcomes × rows
    push: np.ndarray
    share: np.ndarray  # 1 beyond the cut; tied rows divide what is left among themselves


def tail_pushes(values: np.ndarray, sample: Winsorized) -> Iterator[Pushes]:
    n_outcomes, n_rows = values.shape
    for tail, reaches in ((sample.low, np.less_equal), (sample.high, np.greater_equal)):
        pushing = (tail.push != 0) & (tail.moved > 0)
        if not pushing.any():
            continue
        cells = np.flatnonzero(reaches(values, np.where(pushing, tail.cut, np.nan)[:, None]))
        outcome = cells // n_rows
        tied = values.reshape(-1)[cells] == tail.cut[outcome]
        n_tied = np.bincount(outcome, tied, n_outcomes)
        n_beyond = np.bincount(outcome, minlength=n_outcomes) - n_tied
        share = (tail.moved - n_beyond) / np.maximum(n_tied, 1)
        yield Pushes(cells, tail.push[outcome], np.where(tied, share[outcome], 1.0))


def pseudo_values(values: np.ndarray, sample: Winsorized) -> np.ndarray:
    """About the sample's `centre` and in its `unit`; NaN for missing rows."""
    pseudo = sample.clip(values)
    for tail in tail_pushes(values, sample):
        pseudo.reshape(-1)[tail.cells] += tail.push * tail.share
    return pseudo


def unit_residuals(values: np.ndarray, sample: Winsorized, has_missing: bool) -> np.ndarray:
    """Centred pseudo-values in float32, each outcome's of length 1; zero for missing rows."""
    pseudo = pseudo_values(values, sample)
    pseudo -= sample.pseudo_offset[:, None]
    if has_missing:
        np.copyto(pseudo, 0.0, where=np.isnan(pseudo))
    return to_unit_length(pseudo)


def to_unit_length(rows: np.ndarray) -> np.ndarray:
    length = np.sqrt(sum_of_squares(rows))
    out = np.empty(rows.shape, dtype=np.float32)
    return np.multiply(rows, ratio(1.0, length)[..., None], out=out, casting="same_kind")


def sum_of_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", rows, rows)


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and zero where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.inf)
