"""The regression's formulas with dense matrices and plain loops. Nothing comes from the package."""

import math

import numpy as np
from scipy import optimize, stats

from tests import literal


def leverage_weights(columns, corrupt, slope=False):
    weights, (reaches, power) = np.ones(len(columns[0])), (1, 4) if slope else (3, 2)
    for values in columns:
        distance = np.abs(values - np.median(values))
        others = sorted(distance[distance > 0], reverse=True)
        reach = others[min(corrupt, len(others) // 2)]
        for i in np.flatnonzero(distance > reaches * reach):
            weights[i] = min(weights[i], (reaches * reach / distance[i]) ** power)
    return weights


def through_reaches(columns, corrupt, influence):
    """Each row's influence on a slope through the reaches, from the rows' own `influence`."""
    distances = [np.abs(x - np.median(x)) for x in columns]
    distances = np.array([x / np.sort(x)[-corrupt - 1] for x in distances])
    total, k = 0 * influence, corrupt + 1
    inner = k + max(min(max(k, 5), 20), k // 4)
    for own in distances if corrupt else ():
        theta = -math.log(np.sort(own)[-inner]) / math.log(inner / k)
        decided = influence[(own > 1) & (own == distances.max(axis=0))].sum()
        total += 4 * theta * decided / corrupt * ((own > 1) - corrupt / len(own))
    return total


def clip_at(values, k):
    ordered = np.sort(values)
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


def _at_cut(rows, k, weights):
    """Weigh the rows at a cut to a total of one. `rows` lists a cell's from the outside in."""
    at_cut, length = np.zeros(len(weights)), max(min(max(k, 5), 20), k // 4)
    length = max(min(length, len(rows) // 2 + 1 - k), 1)
    at_cut[rows[k - 1 : k - 1 + length]] = 1
    at_cut[rows[: k - 1]] = (1 + length / k) * math.log(1 + length / k) - length / k
    return at_cut * weights / (at_cut @ weights)


def influence_on_fit(x, residuals, k, w, leverage):
    """Each row's influence on the coefficients with one pair of cuts, as coefficients × rows."""
    inside, terms = np.ones(len(x)), x.T * w * clip_at(residuals, k)
    feedback = np.zeros((x.shape[1], x.shape[1]))
    for sign in (1, -1) if k > 1 else ():
        rows, marks = np.argsort(sign * residuals), np.zeros(len(x))
        marks[rows[: k - 1]], inside[rows[: k - 1]] = 1, 0
        theta, total = literal._extension([None, *residuals[rows]], k), x.T @ (w * marks)
        counts = leverage * (marks - marks @ leverage / leverage.sum())
        terms += theta * np.outer(total, counts) / (marks @ leverage)
        feedback += np.outer(total, _at_cut(rows, k, leverage) @ x)
    return np.linalg.solve(x.T @ (x * (w * inside)[:, None]) + feedback, terms)


def coefficient_test(x, y, contrast, k, weights, leverage, compared, more=lambda own: 0):
    """Estimate, HC2 standard error and p-value, for a contrast whose loadings sum to zero."""
    w = weights * leverage
    beta, residuals = winsorized_regression(x, y, k, w)
    clipped = clip_at(residuals, k)
    inside = np.abs(clipped - residuals) < 1e-9
    bread = np.linalg.inv(x.T @ (x * w[:, None]))
    a, kept = contrast @ bread @ x.T * w, 1 - np.einsum("ij,jk,ik->i", x, bread, x) * w
    unclipped = np.linalg.inv(x.T @ (x * (w * inside)[:, None]))
    s = (contrast @ bread @ contrast) / (contrast @ unclipped @ contrast)
    influence = contrast @ influence_on_fit(x, residuals, k, w, leverage)
    error = math.sqrt(((influence + more(influence)) ** 2 / kept).sum())
    variance, t = (a * clipped) ** 2 / kept, contrast @ beta / error

    a, values = a / np.sqrt(leverage), (clipped * np.sqrt(leverage))[compared]
    sides = a > 0, a < 0
    f = [(a[i] ** 2 @ kept[i]) * (a[i] @ a[i]) * s / (a[i] ** 4).sum() for i in sides]
    df = min(
        sum(parts) ** 2 / (parts[0] ** 2 / f[0] + parts[1] ** 2 / f[1])
        for parts in ([variance[i].sum() for i in sides], [a[i] @ a[i] for i in sides])
    )
    kappa = np.mean(values**3) / np.mean(values**2) ** 1.5 * (a**3).sum() / (a @ a) ** 1.5
    pooled = values @ values / kept[compared].sum() * (a @ a) / (error * s) ** 2
    at_null = np.clip(1 - kappa * t * math.sqrt(pooled), *sorted([1, pooled]))
    straightened = literal.guarded(t, kappa, df, t / math.sqrt(at_null))
    return contrast @ beta, error, 2 * stats.t.sf(abs(straightened), df)


def cr2(x, residuals, contrast, weights, cluster):
    """Pustejovsky and Tipton's standard error and degrees of freedom.

    If that variance is biased by over 2%, the adjustment is that for precision weights, rescaled.
    """
    solver = np.linalg.pinv(x.T @ (x * weights[:, None])) @ (x.T * weights)
    maker, loadings, root = np.eye(len(x)) - x @ solver, contrast @ solver, np.sqrt(weights)

    def adjusted(maker, scale, power=-0.5):
        found = np.zeros((len(np.unique(cluster)), len(x)))
        for own, rows in zip(found, (cluster == each for each in np.unique(cluster)), strict=True):
            values, axes = np.linalg.eigh(maker[rows] @ maker[rows].T)
            roots = np.array([value**power if value > 1e-10 else 0 for value in values])
            own[rows] = scale[rows] * ((axes * roots) @ axes.T @ (loadings / scale)[rows])
        return found

    by_cluster = adjusted(maker, np.ones(len(x)))
    if np.square(by_cluster @ maker).sum() < 0.98 * loadings @ loadings and np.ptp(weights):
        by_cluster, seen = (adjusted(root[:, None] * maker / root, root, p) for p in (-0.5, 0))
        by_cluster *= np.linalg.norm(seen) / np.linalg.norm(by_cluster @ maker)
    omega = by_cluster @ maker @ maker.T @ by_cluster.T
    return np.linalg.norm(by_cluster @ residuals), np.trace(omega) ** 2 / (omega**2).sum()


def by_cell(
    x, y, cell, comparing, contrast, least, k_first, weights, counted=None, plain=None, leverage=1,
    more=lambda own: 0,
):  # fmt: skip
    """Estimate and HC2 standard error with cuts by cell, for continuous data and a saturated model.

    `plain` is x without the cells' products with covariates, `comparing` lists its columns that
    compare cells, and `least` has each cell's least k. `leverage` is a factor of `weights`, and
    `more` gives any further influence from the rows' own.
    """
    counted = np.ones(len(y)) if counted is None else counted
    plain = x if plain is None else plain
    solver, balancer = (
        np.linalg.solve(m.T @ (m * weights[:, None]), m.T * weights) for m in (x, plain)
    )
    hat, a, between = np.einsum("ij,ji->i", x, solver), contrast @ solver, balancer[comparing]
    balanced = np.linalg.solve(between / weights @ between.T, between / weights @ a) @ between
    residuals = winsorized_regression(x, y, k_first, weights)[1]
    h = np.clip(hat - weights / np.bincount(cell, weights)[cell], 0, 0.5)
    self_fit = clip_at(residuals, k_first) * h / (1 - h)
    ranked, z = residuals + self_fit, y.copy()
    extension, of_rest, on_fitted = np.zeros((3, len(y)))
    for sign in (1, -1):
        orders = [np.flatnonzero(cell == c) for c in range(len(least))]
        orders = [rows[np.argsort(sign * ranked[rows])] for rows in orders]
        ranks = _balanced(orders, least, between, weights, counted)
        uneven = any(k - 1 > 1.5 * (own - 1) + 2 for k, own in zip(ranks, least, strict=True))
        for rows, k in ((rows, k) for rows, k in zip(orders, ranks, strict=True) if k > 1):
            values, clipped, own = ranked[rows], rows[: k - 1], np.zeros(len(y))
            z[clipped] -= values[: k - 1] - values[k - 1]
            theta = literal._extension([None, *values], k)
            if uneven:
                theta = _local_extension(values, k, between, rows, weights)
            own[clipped] = theta
            own[rows] -= (
                theta * weights[clipped].sum() / (weights[rows] @ counted[rows]) * counted[rows]
            )
            extension += own
            of_rest += own * weights * (a - balanced)[clipped].sum() / weights[clipped].sum()
            at_cut = _at_cut(rows, k, weights)
            by_loading = at_cut / weights * _lengths(between, weights)
            moved = -by_loading / by_loading.sum() * balanced[clipped].sum()
            moved[clipped] += a[clipped]
            on_fitted += moved - at_cut * moved.sum()
    scores = a * (z - x @ (solver @ z)) + balanced * (extension - plain @ (balancer @ extension))
    scores += of_rest + on_fitted @ x @ influence_on_fit(
        x, residuals, k_first, weights, leverage + 0 * y
    )
    scores -= on_fitted * self_fit - weights * (on_fitted @ self_fit) / weights.sum()
    return a @ z, math.sqrt(((scores + more(scores)) ** 2 / (1 - hat)).sum())


def _balanced(orders, least, loadings, weights, counted):
    """Solve A·(I − ε·counted) = 0 in the counts of clipped rows, with each cell in turn at its
    least, and keep the solution that leaves none below its least."""

    def imbalance(free, fixed):
        marks = np.zeros(len(weights))
        for rows, count in zip(orders, np.insert(free, fixed, least[fixed] - 1), strict=True):
            marks[rows] = np.clip(count - np.arange(len(rows)), 0, 1)
        return loadings @ (marks - (weights @ marks) / (weights @ counted) * counted)

    for fixed in range(len(orders)):
        found = optimize.least_squares(
            lambda free, fixed=fixed: 1e3 * imbalance(free, fixed),
            np.delete(least, fixed) + 0.5,
            bounds=(0, np.inf),
            xtol=1e-14,
        )
        counts = np.insert(found.x, fixed, least[fixed] - 1) + 1e-3
        if found.cost < 1e-10 and (counts >= np.array(least) - 1).all():
            return (counts.astype(int) + 1).tolist()
    raise AssertionError("no solution")


def _lengths(loadings, weights):
    orthonormal = np.linalg.qr((loadings / np.sqrt(weights)).T)[0].T * np.sqrt(weights)
    return np.linalg.norm(orthonormal, axis=0)


def _local_extension(values, k, loadings, rows, weights):
    mass = np.cumsum(_lengths(loadings, weights)[rows])
    inner = max(np.sum(mass <= mass[k - 1] * (1 + min(max(20 / k, 0.25), 1))), k + 1)
    return (values[k - 1] - values[inner - 1]) / math.log(mass[inner - 1] / mass[k - 1])
