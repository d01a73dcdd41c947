"""The regression's formulas with dense matrices and plain loops. Nothing comes from the package."""

import math

import numpy as np
from scipy import stats

from tests import literal


def leverage_weights(columns, corrupt):
    weights = np.ones(len(columns[0]))
    for values in columns:
        distance = np.abs(values - np.median(values))
        others = sorted(distance[distance > 0], reverse=True)
        reach = others[min(corrupt, len(others) // 2)]
        for i in np.flatnonzero(distance > 3 * reach):
            weights[i] = min(weights[i], (3 * reach / distance[i]) ** 2)
    return weights


def clip_at(values, k):
    ordered = sorted(values)
    return np.clip(values, ordered[k - 1], ordered[-k])


def winsorized_regression(x, y, k, weights):
    """Refit the clipped outcome until nothing moves. Gives coefficients and residuals."""
    solver, z = np.linalg.solve(x.T @ (x * weights[:, None]), x.T * weights), clip_at(y, k)
    for _ in range(5000):
        fitted = x @ (solver @ z)
        z, before = fitted + clip_at(y - fitted, k), z
        if np.abs(solver @ (z - before)).max() < 1e-14:
            return solver @ z, y - fitted
    raise AssertionError("no convergence")


def coefficient_test(x, y, contrast, k, weights, leverage, compared):
    """Estimate, HC2 standard error and p-value, for a contrast whose loadings sum to zero."""
    w = weights * leverage
    beta, residuals = winsorized_regression(x, y, k, w)
    clipped = clip_at(residuals, k)
    inside = np.abs(clipped - residuals) < 1e-9
    bread = np.linalg.inv(x.T @ (x * w[:, None]))
    a, kept = contrast @ bread @ x.T * w, 1 - np.einsum("ij,jk,ik->i", x, bread, x) * w
    unclipped = np.linalg.inv(x.T @ (x * (w * inside)[:, None]))
    s = (contrast @ bread @ contrast) / (contrast @ unclipped @ contrast)
    variance = (a * clipped) ** 2 / kept
    t = contrast @ beta * s / math.sqrt(variance.sum())

    a, values = a / np.sqrt(leverage), (clipped * np.sqrt(leverage))[compared]
    sides = a > 0, a < 0
    f = [(a[i] ** 2 @ kept[i]) * (a[i] @ a[i]) * s / (a[i] ** 4).sum() for i in sides]
    df = min(
        sum(parts) ** 2 / (parts[0] ** 2 / f[0] + parts[1] ** 2 / f[1])
        for parts in ([variance[i].sum() for i in sides], [a[i] @ a[i] for i in sides])
    )
    kappa = np.mean(values**3) / np.mean(values**2) ** 1.5 * (a**3).sum() / (a @ a) ** 1.5
    pooled = values @ values / kept[compared].sum() * (a @ a) / variance.sum()
    at_null = np.clip(1 - kappa * t * math.sqrt(pooled), *sorted([1, pooled]))
    straightened = literal.guarded(t, kappa, df, t / math.sqrt(at_null))
    return contrast @ beta, math.sqrt(variance.sum()) / s, 2 * stats.t.sf(abs(straightened), df)


def cr2(x, residuals, contrast, weights, cluster):
    """Pustejovsky and Tipton's standard error and degrees of freedom."""
    solver = np.linalg.pinv(x.T @ (x * weights[:, None])) @ (x.T * weights)
    maker, columns, variance = np.eye(len(x)) - x @ solver, [], 0.0
    for rows in (cluster == each for each in np.unique(cluster)):
        values, axes = np.linalg.eigh(maker[rows] @ maker[rows].T)
        roots = np.array([value**-0.5 if value > 1e-10 else 0 for value in values])
        adjusted = (axes * roots) @ axes.T @ (contrast @ solver)[rows]
        variance += (adjusted @ residuals[rows]) ** 2
        columns.append(adjusted @ maker[rows])
    omega = np.array(columns) @ np.array(columns).T
    return math.sqrt(variance), np.trace(omega) ** 2 / (omega**2).sum()
