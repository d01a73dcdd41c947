"""Pseudo-values row by row, whatever the order of rows that tie at a cut."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import to_unit_length
from robmeans.estimation.winsorizing.samples import Winsorized


@dataclass(frozen=True, eq=False)
class Extensions:
    """The rows at or beyond one tail's cut."""

    cells: np.ndarray  # flat positions in outcomes × rows
    extension: np.ndarray
    share: np.ndarray  # 1 beyond the cut; tied rows divide what is left among themselves


def tail_extensions(values: np.ndarray, sample: Winsorized) -> Iterator[Extensions]:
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
    """About the sample's `centre` and in its `unit`; NaN for missing rows."""
    pseudo = sample.clip(values)
    for tail in tail_extensions(values, sample):
        pseudo.reshape(-1)[tail.cells] += tail.extension * tail.share
    return pseudo


def unit_residuals(values: np.ndarray, sample: Winsorized, has_missing: bool) -> np.ndarray:
    """Centred pseudo-values in float32, each outcome's of length 1; zero for missing rows."""
    pseudo = pseudo_values(values, sample)
    pseudo -= sample.pseudo_offset[:, None]
    if has_missing:
        np.copyto(pseudo, 0.0, where=np.isnan(pseudo))
    return to_unit_length(pseudo)
