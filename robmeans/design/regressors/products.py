"""Which regressors are products of variables, whether the formula or the data multiplied them.

Extreme values are judged in the variables, and cells are balanced without their products. So
`t:x`, `I(t*x)` and a ready-made column must all be known for the product of `t` and `x`.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from robmeans.core import blocks_of, has_three_values, ratio, sum_of_squares
from robmeans.design.design import Products

# A variable is a product if no more than this share of it is left unexplained. That allows for
# columns that were stored in single precision, as Stata stores them.
_EXACT = 1e-5
# Candidates are first tried on so many rows, and on more where a variable seldom leaves its median.
_TRIAL_ROWS = 16

Factors = dict[str, np.ndarray]  # a column's factors by name, each with a value for every row


def products_among(columns: Sequence[Factors], n_tested: int, arm: np.ndarray) -> Products:
    """Find the columns that are products of the model's variables, and list their factors.

    The first `n_tested` columns are tested, and `arm` has each row's group, which counts as a
    variable too.
    """
    arms = {f"the arm no. {level}": arm == level for level in range(1, arm.max() + 1)}
    values = dict(arms)
    for column in (*columns[n_tested:], *columns[:n_tested]):
        values |= column
    unneeded = _unneeded_rows(columns)
    factors: dict[str, tuple[str, ...]] = {name: (name,) for name in values}
    of_interest = set(arms).union(*columns[:n_tested])
    for name, own in _hidden_products(values, of_interest):
        factors = {
            key: tuple(x for each in old for x in (own if each == name else [each]))
            for key, old in factors.items()
        }
        for each in set(own) & set(unneeded):
            unneeded[each] = unneeded[each] & unneeded.get(name, False)
    found = {at: sum((factors[name] for name in each), ()) for at, each in enumerate(columns)}
    found = {at: own for at, own in found.items() if len(own) > 1 or own != tuple(columns[at])}
    used = set(itertools.chain(*found.values()))
    return Products(
        found,
        {name: values[name] for name in values if name in used},
        {name: rows for name, rows in unneeded.items() if name in used and rows.any()},
    )


def _unneeded_rows(columns: Sequence[Factors]) -> dict[str, np.ndarray]:
    """Mark the rows in which a variable only multiplies zeros, if it is no column by itself."""
    alone = {name for column in columns if len(column) == 1 for name in column}
    unneeded: dict[str, np.ndarray] = {}
    for column in columns:
        for name in column.keys() - alone:
            is_zero = np.any([x == 0 for other, x in column.items() if other != name], axis=0)
            unneeded[name] = unneeded.get(name, True) & is_zero
    return unneeded


def _hidden_products(
    values: Factors, of_interest: set[str]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each variable that is a + bx + cz + dxz for two others, with their names.

    x and z may be the same, as in a square. A variable that is just a + bx comes with x alone. If
    either of two variables could be derived from the other, the later one counts as derived. At
    least one of x and z is numeric or `of_interest`.
    """
    names = list(values)
    numeric = [at for at, x in enumerate(values.values()) if has_three_values(x)]
    if not numeric or len(names) < 2 + (len(numeric) == 1):
        return
    leading = np.union1d(numeric, [at for at, x in enumerate(names) if x in of_interest])
    pairs = np.array(np.meshgrid(leading.astype(np.intp), np.arange(len(names)))).reshape(2, -1)
    pairs = pairs[:, (pairs[0] <= pairs[1]) | ~np.isin(pairs[1], leading)]
    rows = _trial_rows([values[names[at]] for at in numeric])
    trial = _standardized(np.array([x[rows] for x in values.values()], dtype=float))
    candidates: dict[int, list[list[int]]] = {}
    for block in blocks_of(pairs.shape[1], max(len(numeric), 4 * len(rows))):
        first, second = pairs[:, block]
        for pair, at in np.argwhere(_may_span(trial[first], trial[second], trial[numeric])):
            own = sorted([int(first[pair]), int(second[pair])])
            if numeric[at] not in own:
                candidates.setdefault(numeric[at], []).append(own)
    derived: set[int] = set()
    for at in sorted(candidates, reverse=True):
        squares = [own[:1] for own in candidates[at] if own[0] == own[1]]
        for own in (*squares, *candidates[at]):
            if derived.isdisjoint(own) and _is_product(*(values[names[x]] for x in (at, *own))):
                derived.add(at)
                yield names[at], tuple(names[x] for x in own)
                break


def _trial_rows(numeric: list[np.ndarray]) -> np.ndarray:
    """Choose a few rows in which each of these variables varies."""
    rng = np.random.default_rng(0)
    rows = rng.choice(len(numeric[0]), min(2 * _TRIAL_ROWS, len(numeric[0])), replace=False)
    for values in numeric:
        usual = np.sort(values[rows])[len(rows) // 2]
        if np.count_nonzero(values[rows] != usual) < _TRIAL_ROWS // 2:
            others = np.flatnonzero(values != usual)
            rows = np.union1d(rows, rng.choice(others, _TRIAL_ROWS))
    return rows


def _standardized(values: np.ndarray) -> np.ndarray:
    """Centre variables × rows at their medians, and divide by a typical distance from those."""
    centred = values - np.median(values, axis=1, keepdims=True)
    sizes = np.sort(np.abs(centred), axis=1)
    middle = values.shape[1] - 1 - np.count_nonzero(sizes, axis=1) // 2
    return np.clip(ratio(centred, sizes[np.arange(len(sizes)), middle, None]), -1e60, 1e60)


def _may_span(first: np.ndarray, second: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Mark the pairs × targets where 1, x, z and xz may span the target. All are … × rows.

    A random vector is made orthogonal to those four, and then must be so to the target.
    """
    vectors = [np.ones(first.shape), first, second, first * second]
    vectors.append(np.random.default_rng(0).standard_normal(first.shape[1]) * vectors[0])
    basis: list[np.ndarray] = []
    for vector in vectors:
        size = np.sqrt(sum_of_squares(vector))[:, None]
        for other in basis:
            vector = vector - other * (vector * other).sum(axis=1, keepdims=True)
        left = np.sqrt(sum_of_squares(vector))[:, None]
        basis.append(ratio(vector, left * (left > 1e-9 * size)))
    return np.abs(basis[-1] @ targets.T) < _EXACT * np.sqrt(sum_of_squares(targets))


def _is_product(target: np.ndarray, *factors: np.ndarray) -> bool:
    """Tell whether the target is exactly a line in the one factor, or in both and their product.

    It is no product if the two factors' sum would do, or if there are too few rows to tell.
    """
    # A product of k dummies has at most 2ᵏ values. This is checked first, since a code such as
    # 999999 can hide a variable's other values from the tolerance below.
    if not any(map(has_three_values, factors)) and len(np.unique(target)) > 2 ** len(factors):
        return False
    y, *x = _standardized(np.array([target, *factors], dtype=float))
    columns = np.array([np.ones(len(y)), *x, *([x[0] * x[1]] if len(x) > 1 else []), y])
    # Scaling a row changes no linear dependence, and keeps one wild row from deciding it.
    columns /= np.abs(columns).max(axis=0)

    def is_spanned(count: int) -> bool:
        """Tell whether so many of the first columns span the last."""
        fitted = np.linalg.lstsq(columns[:count].T, columns[-1], rcond=None)[0] @ columns[:count]
        return bool(np.abs(columns[-1] - fitted).max() < 10 * _EXACT)

    is_exact = len(y) >= _TRIAL_ROWS and is_spanned(len(columns) - 1)
    return is_exact and (len(x) == 1 or not is_spanned(3))
