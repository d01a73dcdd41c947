"""A product with zero is zero, even if its other factor is missing or holds a made-up code.

In `treated:C(since)`, firms that are never treated have no time since treatment, and need none.
"""

from dataclasses import replace

import numpy as np

from robmeans.design.coding import Coded
from robmeans.design.covariates import Variable
from robmeans.design.formula import Factor, Term


def with_zero_products(
    terms: list[Term], variables: dict[Factor, Variable]
) -> dict[Factor, Variable]:
    """Fill each variable's gaps in the rows where all of its terms are zero anyway."""
    is_zero = {
        factor: (each.values == 0).all(axis=0)
        for factor, each in variables.items()
        if not each.categorical
    }
    found = dict(variables)
    for factor, variable in variables.items():
        unneeded = np.ones(variable.values.shape[-1], dtype=bool)
        for term in (term for term in terms if factor in term):
            unneeded &= np.any([is_zero[f] for f in term if f != factor and f in is_zero], axis=0)
        if unneeded.any():
            found[factor] = _without_need(variable, unneeded)
    return found


def _without_need(variable: Variable, unneeded: np.ndarray) -> Variable:
    gaps = variable.missing & unneeded
    coded = variable.coded
    if coded is None:
        # Any number would do. One of the variable's own leaves a dummy with its two values.
        lowest = np.nan_to_num(np.fmin.reduce(variable.values, axis=1, keepdims=True))
        return replace(variable, values=np.where(gaps, lowest, variable.values), excused=gaps)
    # The gaps become a level, so that those rows have a cell in which to be winsorized.
    codes = np.where(gaps, len(coded.names), coded.codes)
    coded = Coded(coded.variable, codes, (*coded.names, "(none)"), (*coded.values, None))
    # A level that only multiplies zeros, such as −1000, must not be the one that is left out.
    needed = [coded.names[code] for code in np.unique(codes[~unneeded]) if code >= 0]
    return replace(variable, values=codes, coded=coded, excused=gaps).led_by(needed)
