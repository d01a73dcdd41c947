"""The discrete variables of a formula that form its cells, and those that may split them further.

They are read from the model and its hypotheses, so that another coding gives the same cells.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robmeans.design.data import Coded, compact, varies_within
from robmeans.design.design import Design
from robmeans.design.formulas import Factor, Formula
from robmeans.design.regressors import (
    INTERCEPT,
    Coefficient,
    Variable,
    discrete_levels,
    factor_name,
    is_absorbed,
)

# A hypothesis is about one value of a dummy if it is this close to it, as a share of the way to the
# other. That allows for rounding error.
_AT_A_VALUE = 1e-9


def cell_variables(
    formula: Formula,
    weights: dict[Coefficient, np.ndarray],
    hidden: set[str],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
) -> dict[Factor, Coded]:
    """Find the discrete variables whose combinations are the cells of a test of coefficients.

    `weights` has the hypotheses' weights on every column. A variable counts if some hypothesis
    compares its values or is about one of them, as `t` in `t*female` is about men. It does not
    count if the hypotheses only average over it, as in Lin's adjustment. The factors named in
    `hidden` count too, as the data hold their product with a tested variable. With instruments,
    the formula and the weights are the reduced form's.
    """
    discrete = {f: coded for f in variables if (coded := discrete_levels(variables[f], rows))}
    dummies = {
        f: _multiplying_dummy(f, formula, variables, discrete, rows, effects) for f in discrete
    }
    found = {
        factor
        for factor, coded in discrete.items()
        if hidden & {factor_name(factor, level) for level in ("", *coded.names)}
    }
    by_key = {_key(column): own for column, own in weights.items()}
    for column in weights:
        for factor in set(column.term) & set(discrete) - {dummies.get(f) for f in column.term}:
            values = (0.0, 1.0) if variables[factor].categorical else discrete[factor].values
            rest = by_key.get(_key(column, without=factor), 0 * weights[column])
            if _tells_apart(weights[column], rest, *values):
                found.add(factor)
    cells = {}
    for factor in (f for f in discrete if f in found):
        coded, dummy = discrete[factor], dummies[factor]
        if variables[factor].categorical:
            is_times_zero = dummy is not None and variables[dummy].values[0, rows] == 0
            coded = _with_one_reference(coded, factor, list(weights), is_times_zero)
        cells[factor] = replace(coded, names=tuple(f"{coded.variable} = {x}" for x in coded.names))
    return cells


def in_ready_made_products(design: Design, tested: dict[int, Coefficient]) -> set[str]:
    """Name the factors that make cells through a product that the data hold and the formula hides.

    They do if the product is one of the exogenous `tested` columns, which are keyed as in
    `Products`. A dummy also does if it multiplies a tested column by zero for one of its values, so
    that the test is about that value.
    """
    (factors, values, _), found = design.products, set()
    n_leading = sum(len(x) for x in (design.tested, design.instruments) if x is not None)
    for at, names in factors.items():
        if at in tested:
            found |= set(names) - set(tested[at].factors)
        elif at >= n_leading and design.covariates is not None:
            own = [set(column.factors) for column in tested.values()]
            for name in (x for x in names if set(names) - {x} in own):
                is_high = 1 * (values[name] > values[name].min())
                if not varies_within(design.covariates[at - n_leading], is_high).all():
                    found.add(name)
    return found


def _key(column: Coefficient, without: Factor | None = None) -> frozenset[tuple[Factor, str]]:
    """Identify a column by its factors and their levels, `without` one of them if that is given."""
    factors = (f for f in column.term if f not in (without, INTERCEPT))
    return frozenset((f, column.levels.get(f, "")) for f in factors)


def _tells_apart(on_product: np.ndarray, on_rest: np.ndarray, low: float, high: float) -> bool:
    """Tell whether any hypothesis is about one value of a dummy, or about the difference of both.

    The arrays have each hypothesis's weights on a term times the dummy, and on the term itself.
    Their ratio is the value at which the dummy is held. Between `low` and `high`, it is an average.
    """
    on_high = (on_product - low * on_rest) / (high - low)
    on_low = on_rest - on_high
    is_average = on_low * on_high > _AT_A_VALUE * on_rest * on_rest
    return bool((((on_product != 0) | (on_rest != 0)) & ~is_average).any())


def _multiplying_dummy(
    factor: Factor,
    formula: Formula,
    variables: dict[Factor, Variable],
    discrete: dict[Factor, Coded],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
) -> Factor | None:
    """Find the dummy that multiplies a categorical factor wherever the model has it, if one does.

    In `treated:C(since)`, the never treated are in the reference period whatever their code.
    """
    terms = [set(term) for term in formula.regressors if factor in term]
    others = set.intersection(*terms) if variables[factor].categorical else set()
    dummies = [f for f in discrete if f in others and not variables[f].categorical]
    dummies = [f for f in dummies if 0 in discrete[f].values]
    return dummies[0] if dummies and not is_absorbed([variables[factor]], rows, effects) else None


def _with_one_reference(
    coded: Coded, factor: Factor, columns: list[Coefficient], is_times_zero: np.ndarray | bool
) -> Coded:
    """Merge the levels of a factor that have no column, and the rows marked in `is_times_zero`."""
    present = {each.levels.get(factor) for each in columns if factor in each.term}
    left_out = [at for at, name in enumerate(coded.names) if name not in present]
    is_reference = np.isin(coded.codes, left_out) | is_times_zero
    if not left_out:
        coded = coded.with_new_level("(none)", is_reference)
    else:
        coded = replace(coded, codes=np.where(is_reference, left_out[0], coded.codes))
    return coded.among(np.arange(len(coded.codes)))


def discrete_controls(
    formula: Formula,
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: dict[str, np.ndarray],
    cells: dict[Factor, Coded],
) -> dict[str, np.ndarray]:
    """Give by name the codes of the fixed effects, and of the discrete covariates not in `cells`.

    Dummies that together code one factor come as that factor.
    """
    alone = (variables[t[0]] for t in formula.covariates if len(t) == 1 and t[0] not in cells)
    found = {each.name: coded.codes for each in alone if (coded := discrete_levels(each, rows))}
    names, codes = list(found | effects), list((found | effects).values())
    merged = {}
    for members, joint in as_factors(codes):
        first, last = names[min(members)], names[max(members)]
        is_nested = joint.max() == codes[members[0]].max()
        name = f"{first} {'and' if len(members) == 2 else 'to'} {last}"
        merged[min(members)] = (
            (names[members[0]], codes[members[0]]) if is_nested else (name, joint)
        )
    return dict(merged[at] for at in sorted(merged))


def as_factors(variables: Sequence[np.ndarray]) -> list[tuple[list[int], np.ndarray]]:
    """Merge the dummies that together code one factor, giving each factor's members and codes.

    `variables` are codes by row. A dummy joins a factor if it varies in at most one of its levels,
    since the two then fit a mean for each of their combinations. Factors go first, and then the
    dummies from the most to the least balanced.
    """
    rarer = [min(x.mean(), 1 - x.mean()) if x.max() == 1 else x.max() for x in variables]
    factors: list[tuple[list[int], np.ndarray, np.ndarray]] = []  # each with its levels' sizes
    for at in np.argsort(-np.round(rarer, 12), kind="stable").tolist():
        codes = variables[at]
        # Only the rows with a dummy's rarer value need to be counted.
        marked = np.flatnonzero(codes == (codes.mean() < 0.5))
        for place, (members, joint, sizes) in enumerate(factors if codes.max() == 1 else ()):
            counts = np.bincount(joint[marked], minlength=len(sizes))
            if np.count_nonzero((counts > 0) & (counts < sizes)) < 2:
                joint = compact(2 * joint + codes)
                factors[place] = [*members, at], joint, np.bincount(joint)
                break
        else:
            factors.append(([at], codes, np.bincount(codes)))
    return [(members, joint) for members, joint, _ in factors]
