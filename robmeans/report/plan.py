"""The facts of a trial's plan that its table and its plot state, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robmeans.core import Options, as_tuple
from robmeans.report.findings import Findings
from robmeans.report.numbers import format_share


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """One trial, planned for each of the `values` of the option that is `varied`, if one is."""

    run: Findings  # an analysis of the data, which gives the names and the design
    options: Options
    varied: str | None
    values: Sequence[Any]
    effect: np.ndarray  # by hypothesis
    units: str | None
    sizes: tuple[int, ...]
    power: float
    shares: tuple[float, ...]  # by arm
    compliance: float
    attrition: float
    n_units: int  # the data's rows or clusters
    n_strata: int
    replaces_column: bool  # The data had a treatment column of their own.
    doubt: float  # the share by which a standard error may be off, for the data's limited size

    @property
    def unit_name(self) -> str:
        """The word for what a size counts."""
        return "clusters" if self.run.studies[0].cluster else "rows"

    @property
    def cut_names(self) -> list[str]:
        """A name for each of the cuts that are set side by side, or one empty name."""

        def name(value: Any) -> str:
            if value is None or isinstance(value, str | Mapping):
                return f"{self.varied}={value}"
            shares = " / ".join(map(format_share, as_tuple(value)))
            is_bound = self.varied == "contamination"
            return f"Up to {shares} corrupt" if is_bound else f"Winsorized at {shares}"

        return list(map(name, self.values)) or [""]
