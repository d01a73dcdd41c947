"""Changes to the calibration for sparse outcomes and unequal spread that are not in use.

Each gives two-sample decisions by Holm's rule, to be set beside the default's p-values under it.
"""

import dataclasses

import numpy as np
from scipy import special

from benchmarks.study.habits import holm
from robmeans.estimation.compare import Moments, compare
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import cut_ranks
from robmeans.estimation.rules import Calibrated
from robmeans.estimation.scores import StudentScale
from robmeans.estimation.winsorize import Sorted, winsorize

_LAMBDAS = np.array([[1.01, 0.1, 1.01, 0.07]] * 2)
_SIGNS = np.array([1.0, -1.0])


def candidate_decisions(x: np.ndarray, y: np.ndarray, eta: float) -> dict[str, np.ndarray]:
    d = x.shape[1]
    n = np.repeat([[len(x)], [len(y)]], d, axis=1)
    k = cut_ranks(n, np.full(2, eta), _LAMBDAS, d, Calibrated()).k
    arms = _moments([x, y], k)
    found = compare(arms, _SIGNS[None], pooled=False, ddof=1)

    def decide(
        error: np.ndarray = found.std_error[0], kappa: np.ndarray = found.kappa[0]
    ) -> np.ndarray:
        score = StudentScale(found.df[0], kappa, False).score(ratio(found.estimate[0], error))
        return np.where(error > 0, 2 * special.ndtr(-np.abs(score)), 1.0)

    merged = _moments([np.vstack([x, y])], k.sum(axis=0, keepdims=True) - 1)
    merged_error = merged.length[0] * np.sqrt((1 / n).sum(axis=0) / (n.sum(axis=0) - 1))
    outer = _moments([x, y], (k + 1) // 2)
    outer = compare(dataclasses.replace(arms, length=outer.length), _SIGNS[None], False, 1)
    outer_floor = decide(np.maximum(found.std_error[0], outer.std_error[0]))
    shares = _SIGNS[:, None] * ratio(found.arm_error, found.std_error) ** 3
    own_skew = decide(kappa=(shares * arms.lean).sum(axis=0))
    common = (arms.lean * n**1.5).sum(axis=0) / n.sum(axis=0)
    p_values = {
        "unmended": decide(),
        "merged floor": decide(np.maximum(found.std_error[0], merged_error)),
        "outer floor": outer_floor,
        "own skew": own_skew,
        "own spread": decide(kappa=common * (shares / np.sqrt(n)).sum(axis=0)),
        "weaker of two": np.maximum(decide(), own_skew),
    }
    return {name: holm(p) for name, p in p_values.items()}


def _moments(groups: list[np.ndarray], k: np.ndarray) -> Moments:
    n = np.repeat([[len(group)] for group in groups], k.shape[1], axis=1)
    rows = []
    for group, size, rank in zip(groups, n, k, strict=True):
        cut = winsorize(Sorted(np.sort(group.T, axis=1), size), rank, rank, pushed=True)
        length, lean = np.sqrt(cut.squares) * cut.span, ratio(cut.cubes, cut.squares**1.5)
        rows.append([cut.centre, cut.offset * cut.span, length, lean])
    return Moments(n, k, *np.swapaxes(rows, 0, 1))
