"""starts_with(), ends_with(), matches() and the dot, on either side of a formula."""

import itertools
import re
from dataclasses import replace
from typing import Any

from robmeans.core import RobmeansError, suggestion
from robmeans.design.data import Columns
from robmeans.design.formulas.expressions import columns_used
from robmeans.design.formulas.parsing import Factor, Formula, Selector, Term, selector_of


def matching(selector: Selector, names: list[str]) -> list[str]:
    """List the names that a selector picks, in their order. It is an error if there are none."""
    if selector.kind == ".":
        found = names
    elif selector.kind == "starts_with":
        found = [name for name in names if name.startswith(selector.patterns)]
    elif selector.kind == "ends_with":
        found = [name for name in names if name.endswith(selector.patterns)]
    else:
        try:
            patterns = [re.compile(pattern) for pattern in selector.patterns]
        except re.error as error:
            raise RobmeansError(
                f"{selector.text} is no regular expression: {error}. Escape special signs with \\."
            ) from None
        found = [name for name in names if any(pattern.search(name) for pattern in patterns)]
    if not found:
        what = "numeric column" if selector.kind == "." else "column"
        raise RobmeansError(
            f"{selector.text!r} selects no {what} that the "
            f"call does not otherwise use. {suggestion(''.join(selector.patterns), names)}"
        )
    return found


def with_selectors_expanded(formula: Formula, columns: Columns, used: set[str]) -> Formula:
    """Replace each selector on the right of a formula by a term for each column that it picks.

    It skips the columns with another role in the formula, and those `used` by the options.
    """
    if not any(map(selector_of, formula.right_side)):
        return formula
    left = [item for adding, item in formula.outcomes if adding and isinstance(item, Factor)]
    others = [formula.group, *itertools.chain(*formula.fixed_effects)]
    others += [formula.staggered.cohort, formula.staggered.period] if formula.staggered else []
    others += [term[0] for term in (*formula.endogenous, *formula.instruments) if len(term) == 1]
    named = [factor for factor in (*left, *others) if factor and not selector_of(factor)]
    taken = used.union(*(columns_used(factor, columns) for factor in named))
    free = [name for name in columns.known if name not in taken]

    def choices(factor: Factor) -> list[Factor]:
        """List the columns that a selector picks, or any other factor by itself."""
        selector = selector_of(factor)
        return list(map(Factor, matching(selector, free))) if selector else [factor]

    def expanded(terms: list[Term]) -> list[Term]:
        """Multiply out each term over the choices for its factors, without repeats."""
        products = (each for term in terms for each in itertools.product(*map(choices, term)))
        return list({frozenset(each): tuple(dict.fromkeys(each)) for each in products}.values())

    parts = ("covariates", "fixed_effects", "endogenous", "instruments")
    changes: dict[str, Any] = {part: expanded(getattr(formula, part)) for part in parts}
    return replace(formula, **changes)
