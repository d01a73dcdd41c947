"""How column labels and group levels are spelt as text."""

import numpy as np


def name_of(value: object) -> str:
    """The text of a label or level. A code reads the same as an integer and as a float."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
