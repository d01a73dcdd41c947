"""Which of a file's columns an analysis will read."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from robmeans.core import Options, name_of
from robmeans.design import (
    Columns,
    Factor,
    columns_used,
    parse_formula,
    reserved_columns,
    select_outcomes,
)
from robmeans.reading import Doubt


def columns_in_use(
    formula: str, options: Options, frame: pd.DataFrame, doubts: Sequence[Doubt]
) -> set[str]:
    """The columns used, and those that a dot would pick up once their doubts were settled."""
    parsed = parse_formula(formula)
    columns = Columns(_stand_in(frame, doubts))
    used = reserved_columns(parsed, columns, options) | set(map(name_of, options.long or ()))
    outcomes = [item for adding, item in parsed.outcomes if adding]
    factors = [item for item in outcomes if isinstance(item, Factor)]
    # In long data a selector picks entries of the name column, not columns.
    if len(factors) < len(outcomes) and not options.long:
        chosen = select_outcomes(parsed, columns, used, options.baseline)
        factors = [Factor(name, is_code) for name, is_code in chosen.items()]
    used = used.union(*(columns_used(factor, columns) for factor in factors))
    if isinstance(options.baseline, Mapping):
        used |= set(map(name_of, options.baseline.values()))
    elif options.baseline:
        used |= {options.baseline.replace("{}", factor.text) for factor in factors}
    return used


def _stand_in(frame: pd.DataFrame, doubts: Sequence[Doubt]) -> pd.DataFrame:
    """One row with the same columns: a number where they are or may be numbers, else text."""
    hidden = {doubt.column for doubt in doubts if doubt.hides_numbers}
    row = [0 if t.kind in "biuf" or name in hidden else "" for name, t in frame.dtypes.items()]
    return pd.DataFrame(np.array([row], dtype=object), columns=frame.columns, dtype=object)
