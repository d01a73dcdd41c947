"""The formulas, written slowly and literally. Nothing here comes from the package."""

import math

import numpy as np
from scipy import stats

DEFAULT_LAMBDAS = (1.01, 0.1, 1.01, 0.07)


def epsilons(n, d, eta, lambdas=DEFAULT_LAMBDAS):
    return (
        lambdas[0] * eta + lambdas[1] * math.log(d * n) / n,
        lambdas[2] * eta + lambdas[3] * math.log(d * d * n) / n,
    )


def clip(values, eps):
    ordered, n = sorted(values), len(values)
    low, high = ordered[math.ceil(eps * n) - 1], ordered[math.floor((1 - eps) * n)]
    return np.array([min(max(value, low), high) for value in values])


def mean_and_cov(x, eta, lambdas=DEFAULT_LAMBDAS):
    n, d = x.shape
    eps, eps_cov = epsilons(n, d, eta, lambdas)
    mean = np.array([clip(column, eps).mean() for column in x.T])
    clipped = np.array([clip(column, eps_cov) for column in x.T]).T
    centred = clipped - clipped.mean(axis=0)
    return mean, sum(np.outer(row, row) for row in centred) / n


def published(x, y=None, eta=(0, 0), pooled=False, lambdas=(DEFAULT_LAMBDAS,) * 2):
    """Estimates, standard errors and the correlation matrix, with the paper's weights."""
    estimate, cov = mean_and_cov(x, eta[0], lambdas[0])
    root_n = math.sqrt(len(x))
    if y is not None:
        mean_y, cov_y = mean_and_cov(y, eta[1], lambdas[1])
        wx2, wy2 = len(x) / (len(x) + len(y)), len(y) / (len(x) + len(y))
        cov = wx2 * cov + wy2 * cov_y if pooled else wy2 * cov + wx2 * cov_y
        estimate, root_n = estimate - mean_y, math.sqrt(len(x) * wy2)
    sd = np.sqrt(np.diag(cov))
    return estimate, sd / root_n, cov / np.outer(sd, sd)


def step_down(statistics, critical_value):
    """For each hypothesis the step that rejects it, or 0; and each step's critical value."""
    active, step, values = list(range(len(statistics))), np.zeros(len(statistics), int), []
    while active:
        values.append(critical_value(active))
        fallen = [j for j in active if abs(statistics[j]) > values[-1]]
        if not fallen:
            break
        step[fallen] = len(values)
        active = [j for j in active if j not in fallen]
    return step, values


def sidak(alpha):
    return lambda active: stats.norm.ppf(((1 - alpha) ** (1 / len(active)) + 1) / 2)


def pseudo_values(values, k):
    """In sorted order."""
    x = sorted(values)
    low, high = (tail[k - 1] + _extension([None, *tail], k) for tail in (x, x[::-1]))
    return np.array([low] * (k - 1) + x[k - 1 : len(x) - k + 1] + [high] * (k - 1))


def _extension(x, k):
    end = half = (len(x) - 1) // 2
    if k > 21:
        beyond = x.index(x[min(4 * k, half)]) - 1
        end = min(max(beyond, k + math.ceil(2 * math.sqrt(k))), half)
    h = max(1, min(max(k, 5), end - k))
    theta = np.mean([i * (x[i] - x[i + 1]) for i in range(k, k + h)])
    middle = math.isqrt(k * end)
    if k <= 21 or middle <= k or x[k] == x[middle] or x[middle] == x[middle**2 // k]:
        return theta
    index = math.log((x[k] - x[middle]) / (x[middle] - x[middle**2 // k]), middle / k)
    return theta * (1 + h / (2 * k)) ** (min(max(index, 0), 1.5) * (1 - (21 / k) ** 2))


def calibrated(groups, d, eta, pooled=False, common_cuts=False):
    """Estimate, standard error and normal score of the first group's mean, less the second's."""
    groups = [group[~np.isnan(group)] for group in groups]
    n = np.array([len(group) for group in groups], dtype=float)
    eps = max(epsilons(size, d, eta)[0] for size in n)
    if _is_short_scale(sorted(set(np.concatenate(groups)))):
        eps = 1e-9
    estimate, error, score = t_test(groups, eps, pooled)
    if common_cuts and len(groups) == 2 and _cut_apart_among_ties(groups, eps):
        clipped = np.concatenate([clip(group, eps) for group in groups])
        alike = [group.clip(clipped.min(), clipped.max()) for group in groups]
        _, other_error, other = t_test(alike, 1e-9, pooled)
        if other_error:
            score = min(score, other, key=abs) if score * other > 0 else 0.0
    return estimate, error, score


def _is_short_scale(values):
    """Two values; or those of a scale of at most ten steps, with no gap of over three."""
    for steps in range(1, 11) if len(values) > 1 else ():
        places = [(value - values[0]) / (values[-1] - values[0]) * steps for value in values]
        if all(abs(x - round(x)) < 1e-6 for x in places) and set(np.diff(np.round(places))) <= {
            1,
            2,
            3,
        }:
            return True
    return False


def _cut_apart_among_ties(groups, eps):
    for sign in (1, -1):
        cuts, tied = set(), False
        for group in groups:
            x, k = sorted(sign * group), math.ceil(eps * len(group))
            cuts.add(x[k - 1])
            tied |= k > 1 and x[k - 1] == x[k - 1 + max(4, math.ceil(math.sqrt(k)))]
            tied |= 2 < 2 * k < len(x) // 2 and x[2 * k - 1] == x[len(x) // 2 - 1]
        if tied and len(cuts) == 2:
            return True
    return False


def t_test(groups, eps, pooled=False):
    n = np.array([len(group) for group in groups], dtype=float)
    k = np.ceil(eps * n).astype(int)
    means = [clip(group, eps).mean() for group in groups]
    pseudo = [pseudo_values(group, rank) for group, rank in zip(groups, k, strict=True)]
    estimate = means[0] - sum(means[1:])
    if all(np.ptp(values) == 0 for values in pseudo):
        return estimate, 0.0, 0.0
    variances, dfs = np.array([values.var(ddof=1) for values in pseudo]), n - 2 * k + 1
    if pooled:
        error, df = math.sqrt(variances @ (n - 1) / (n.sum() - 2) * (1 / n).sum()), dfs.sum()
    else:
        error = math.sqrt((variances / n).sum())
        df = min(v.sum() ** 2 / (v**2 / dfs).sum() for v in (variances / n, 1 / n))
    centred = np.concatenate([values - values.mean() for values in pseudo])
    skew, common = stats.skew(centred), centred @ centred / (n - 1).sum()
    if len(groups) == 1:
        kappa = skew / math.sqrt(n[0])
    else:
        kappa = skew * (n[0] ** -2 - n[1] ** -2) / (1 / n[0] + 1 / n[1]) ** 1.5
    t = estimate / error
    # Each group's variance where the null puts its mean.
    overall = 0 if len(groups) == 1 else n @ means / n.sum()
    at_null = variances + skew * math.sqrt(common) * (overall - np.array(means))
    if len(groups) == 2:
        at_null = np.clip(at_null, np.minimum(variances, common), np.maximum(variances, common))
    t0 = t if pooled else estimate / math.sqrt(max((at_null / n).sum(), error**2))
    straightened = guarded(t, kappa, df, t0)
    if len(groups) == 1:
        straightened = min(t, straightened, key=abs)
    score = stats.norm.isf(stats.t.sf(abs(straightened), df))
    return estimate, error, math.copysign(score, straightened)


def guarded(t, kappa, df, t0):
    def hall(t, kappa):
        return t + kappa * t**2 / 3 + kappa**2 * t**3 / 27 + kappa / 6

    if kappa < 0:
        return -guarded(-t, -kappa, df, -t0)
    credited = min(max(kappa - 1 / df, 0), 0.4)
    if t >= 0 or kappa == 0:
        return hall(t, credited)
    return min(max(hall(t, kappa), 1.15 * t0), hall(0, credited))


def shifted_mean(values, k, places):
    """The winsorized mean with every order statistic taken that many places higher."""
    x, n = sorted(values), len(values)
    return np.mean([x[min(max(i, k), n - k + 1) + places - 1] for i in range(1, n + 1)])
