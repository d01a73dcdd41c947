"""The language of formulas and conditions: parsing it, and evaluating it on the data."""

from robmeans.design.formulas.conditions import columns_in, holds
from robmeans.design.formulas.expressions import (
    column_name,
    columns_used,
    evaluate,
    evaluate_column,
)
from robmeans.design.formulas.parsing import (
    Factor,
    Formula,
    Selector,
    Staggered,
    Term,
    parse_formula,
    selector_of,
    term_name,
)
from robmeans.design.formulas.selectors import matching, with_selectors_expanded
