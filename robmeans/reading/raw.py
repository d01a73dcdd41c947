"""What each file format hands over, before its values are interpreted."""

import importlib
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.reading.doubts import Doubt


@dataclass(kw_only=True)
class RawTable:
    """Columns of numbers where the format is sure of them, and of cells where it is not."""

    names: list[str]  # as in the file: some may be empty or repeated
    columns: list[pd.Series]
    rows: np.ndarray  # the number by which the file knows each row
    unit: str  # "line" or "row"
    typed: bool = False  # the file declares which columns are text
    separator: str | None = None
    decimal_marks: set[str] = field(default_factory=set)  # those proved by the columns of numbers
    variable_labels: dict[int, str] = field(default_factory=dict)  # by position, from 0
    value_labels: dict[int, dict[int, str]] = field(default_factory=dict)
    flaws: dict[int, str] = field(default_factory=dict)  # why a column cannot be used
    doubts: list[Doubt] = field(default_factory=list)

    def place(self, position: Any) -> str:
        """Where a row is, as a person would look it up."""
        return f"{self.unit} {self.rows[position]}"


def import_extra(module: str, kind: str) -> ModuleType:
    """Import a package of the `files` extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise RobmeansError(
            f"{kind} files need {package}, which comes with the 'files' extra. "
            'In a clone of robmeans, run: pip install ".[files]"'
        ) from error
