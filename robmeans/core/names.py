"""The names of columns, groups and contrasts."""

from dataclasses import dataclass

import numpy as np


def name_of(value: object) -> str:
    """The text of a label or level. A code reads the same as an integer and as a float."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class Contrast:
    """What a hypothesis is about, whatever its outcome."""

    name: str  # as in ``tidy()``
    # Of a difference between two groups: their variable, and the first less the second.
    group: str | None = None
    level: str = ""
    reference: str = ""
    is_mean: bool = False  # of one sample
    factors: tuple[tuple[str, str], ...] = ()  # of a single coefficient: variables, with any levels


MEAN = Contrast("mean", is_mean=True)
