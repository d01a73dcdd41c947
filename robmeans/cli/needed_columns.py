"""Which of a file's columns an analysis will read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import Formulas, Options, equations_of, name_of
from robmeans.design import (
    Columns,
    Factor,
    baselines_of,
    columns_in,
    columns_used,
    formula_of,
    reserved_columns,
    select_outcomes,
)
from robmeans.reading import Doubt


def columns_in_use(
    formulas: Formulas, options: Options, frame: pd.DataFrame, doubts: Sequence[Doubt]
) -> set[str]:
    """The columns used, and those that a dot would pick up once their doubts were settled."""
    columns = Columns(_stand_in(frame, doubts))
    each = (
        _of_equation(text, replace(options, **own), columns) for text, own in equations_of(formulas)
    )
    return set(map(name_of, options.long or ())).union(*each)


def _of_equation(text: str, options: Options, columns: Columns) -> set[str]:
    formula = formula_of(text, columns, options)
    used = reserved_columns(formula, columns, options)
    outcomes = [item for adding, item in formula.outcomes if adding]
    factors = [item for item in outcomes if isinstance(item, Factor)]
    # In long data a selector picks entries of the name column, not columns.
    if len(factors) < len(outcomes) and not options.long:
        chosen = select_outcomes(formula, columns, used, options.baseline)
        factors = [Factor(name, is_code) for name, is_code in chosen.items()]
    for factor in factors:
        used |= columns_used(factor, columns) | set(baselines_of(options.baseline, factor.text))
    return used | (columns_in(options.where, columns) if options.where else set())


def _stand_in(frame: pd.DataFrame, doubts: Sequence[Doubt]) -> pd.DataFrame:
    """One row with the same columns: a number where they are or may be numbers, else text."""
    hidden = {doubt.column for doubt in doubts if doubt.hides_numbers}
    row = [0 if t.kind in "biuf" or name in hidden else "" for name, t in frame.dtypes.items()]
    return pd.DataFrame(np.array([row], dtype=object), columns=frame.columns, dtype=object)
