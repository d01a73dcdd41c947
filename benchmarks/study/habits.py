"""What people do today. Each takes x and y (None for one sample) and gives its rejections."""

import numpy as np
from scipy import stats

ALPHA = 0.05
RESAMPLES = 499


def welch_holm(x: np.ndarray, y: np.ndarray | None) -> np.ndarray:
    test = stats.ttest_1samp(x, 0) if y is None else stats.ttest_ind(x, y, equal_var=False)
    return holm(np.nan_to_num(test.pvalue, nan=1.0))


def winsorize_then_holm(x: np.ndarray, y: np.ndarray | None) -> np.ndarray:
    """Clip at the pooled 1st and 99th percentiles, then test as if nothing had happened."""
    low, high = np.quantile(x if y is None else np.vstack([x, y]), [0.01, 0.99], axis=0)
    return welch_holm(x.clip(low, high), None if y is None else y.clip(low, high))


def romano_wolf(x: np.ndarray, y: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """The studentized step-down on raw means, resampling rows within each group."""
    estimate, variance, drawn, drawn_variance = 0.0, 0.0, 0.0, 0.0
    for sign, group in [(1, x)] if y is None else [(1, x), (-1, y)]:
        n, centred = len(group), group - group.mean(axis=0)
        picks = rng.integers(n, size=(RESAMPLES, n)) + n * np.arange(RESAMPLES)[:, None]
        shares = np.bincount(picks.ravel(), minlength=RESAMPLES * n).reshape(RESAMPLES, n) / n
        means = shares @ centred
        estimate, drawn = estimate + sign * group.mean(axis=0), drawn + sign * means
        variance = variance + group.var(axis=0, ddof=1) / n
        drawn_variance = drawn_variance + (shares @ centred**2 - means**2) / (n - 1)
    observed = np.nan_to_num(np.abs(estimate) / np.sqrt(variance))
    order = np.argsort(observed)
    resampled = np.nan_to_num(np.abs(drawn) / np.sqrt(drawn_variance))
    reached = (np.maximum.accumulate(resampled[:, order], axis=1) >= observed[order]).sum(axis=0)
    p = np.maximum.accumulate(((1 + reached) / (1 + RESAMPLES))[::-1])[::-1]
    return p[np.argsort(order)] <= ALPHA


def holm(p: np.ndarray) -> np.ndarray:
    # statsmodels' Holm runs the garbage collector, which would take most of the study's time.
    order = np.argsort(p)
    falls = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) <= ALPHA)
    return falls[np.argsort(order)]


BY_NAME = {
    "Welch + Holm": lambda x, y, rng: welch_holm(x, y),
    "logs + Holm": lambda x, y, rng: welch_holm(np.log(x), None if y is None else np.log(y)),
    "Romano–Wolf": romano_wolf,
    "winsorize + Holm": lambda x, y, rng: winsorize_then_holm(x, y),
}
