"""A call, less its data. A result keeps no data, so for some requests they are read again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Formulas, Options, Progress, RobmeansError, name_of, suggestion
from robmeans.design import Design, design_from_arrays, designs_of, plans_of
from robmeans.estimation import (
    Cuts,
    CutValues,
    Rule,
    WinsorizedEstimator,
    cut_values,
    prepared,
    ranks_of,
)
from robmeans.inference import request_for
from robmeans.report import Findings, Group, Row, explaining_errors

OTHER_DATA = "These are not the data that were analysed. Pass the same ones."


@dataclass(frozen=True, eq=False)
class CutPoints:
    """Of one equation: arms × outcomes × subgroups."""

    n: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, cuts: Cuts) -> "CutPoints":
        return cls(cuts.ranks.n.astype(np.int32), cuts.low, cuts.high)


@dataclass(frozen=True, eq=False)
class Call:
    formulas: Formulas
    options: Options
    takes_arrays: bool = False  # It then has no formulas.
    cuts: tuple[CutPoints, ...] = ()  # by equation, once it has been run

    def designs(self, data: Any) -> list[Design]:
        """Read the data as the call does. For arrays, `data` is ``x`` or ``(x, y)``."""
        if self.takes_arrays:
            x, y = data if isinstance(data, tuple) else (data, None)
            return [design_from_arrays(x, y, self.options)]
        with explaining_errors():
            return designs_of(plans_of(self.formulas, data, self.options))

    def correlation(self, findings: Findings, data: Any) -> np.ndarray:
        """Estimate again, for the correlation of a family too large for a result to keep it."""
        estimates = self.estimated_again(findings, data, influence=True).estimates
        influence = estimates.reported.influence
        assert influence is not None
        return influence.correlation(np.arange(len(findings.rows)))

    def winsorized_rows(self, findings: Findings, data: Any) -> pd.DataFrame:
        """Estimate again, and list the values that move: by equation, outcome and row."""
        frames = []
        for number, fit in enumerate(self.estimated_again(findings, data, describe=True).fits, 1):
            design, study, moved_to = fit.design, fit.design.study, fit.moved_values()
            outcome, row = np.nonzero(~np.isnan(moved_to))
            is_residual = design.has_controls and design.cuts != "outcome"
            columns = {
                "outcome": pd.Index(study.outcomes)[outcome],
                "group": pd.Index(study.levels or [""])[design.arm[row]],
                "value": design.outcomes[outcome, row],
                "moved_to": moved_to[outcome, row],
                "subgroup": pd.Index(study.subgroups or [""])[design.subgroup[row]],
                "equation": number,
                "winsorized": "residual" if is_residual else "value",
            }
            frames.append(pd.DataFrame(columns, index=design.row_labels[row]))
        return pd.concat([each for each in frames if len(each)] or frames[:1])

    def estimated_again(self, findings: Findings, data: Any, **asked: Any) -> WinsorizedEstimator:
        """Repeat the estimation with more `asked` of it, and refuse data that change it."""
        request = replace(request_for(self.options), common_cuts=False, **asked)
        estimator = WinsorizedEstimator(self.designs(data), request, Progress(False))
        found, tested = estimator.estimates.reported, findings.rows["tested"]
        before = findings.rows.loc[tested, ["estimate", "std_error"]].to_numpy()
        if len(found.estimate) != len(tested):
            raise RobmeansError(OTHER_DATA)
        now = np.column_stack([found.estimate, found.std_error])[tested]
        if (np.abs(now - before) > 1e-6 * before[:, 1:]).any():
            raise RobmeansError(OTHER_DATA)
        return estimator


def row_about(findings: Findings, outcome: Any, subgroup: Any, equation: int | None) -> Row:
    """A hypothesis about that outcome and subgroup. Equations count from 1."""
    rows = _matching(findings.rows, "outcome", outcome)
    numbers = (rows["equation"].unique() + 1).tolist()
    if equation not in numbers and (equation is not None or len(numbers) > 1):
        raise RobmeansError(
            f"{name_of(outcome)!r} is in equation {' and '.join(map(str, numbers))}. Name one with "
            "equation=."
        )
    rows = rows[rows["equation"] + 1 == (equation or numbers[0])]
    rows = rows[(rows["by"] == "") == (subgroup is None)]
    if rows.empty:
        raise RobmeansError("Name a subgroup if, and only if, the analysis has by=.")
    if subgroup is not None:
        rows = _matching(rows, "subgroup", subgroup)
    return rows.head(1).to_dict("records")[0]


def distribution(findings: Findings, call: Call, row: Row, data: Any) -> list[Group]:
    """Each group's values or residuals, and its cuts."""
    number = row["equation"]
    design = prepared(call.designs(data), request_for(call.options))[number]
    study, cuts = findings.studies[number], call.cuts[number]
    if (design.study.outcomes, design.study.levels) != (study.outcomes, study.levels):
        raise RobmeansError(OTHER_DATA)
    outcome = study.outcomes.index(row["outcome"])
    subgroup = study.subgroups.index(row["subgroup"]) if study.by else 0
    low, high = cuts.low[:, outcome, subgroup], cuts.high[:, outcome, subgroup]
    groups = []
    for arm, level in enumerate(study.levels or ("",)):
        values = design.outcomes[outcome, design.rows_of(subgroup, arm)]
        if np.count_nonzero(~np.isnan(values)) != cuts.n[arm, outcome, subgroup]:
            raise RobmeansError(OTHER_DATA)
        if cuts.n[arm, outcome, subgroup]:
            groups.append((level, values, float(low[arm]), float(high[arm])))
    if not (design.adjusted or design.cuts == "outcome"):
        if not all(np.isin(own_cuts, values).all() for _, values, *own_cuts in groups):
            raise RobmeansError(OTHER_DATA)
        return groups
    ranks = ranks_of(design, Rule.CALIBRATED, findings.family_size)
    found = cut_values(design, ranks, outcome, subgroup)
    again = [each[:, outcome, subgroup] for each in (found.recorded.low, found.recorded.high)]
    # A fit that stops short of convergence is not repeated to the last digit.
    if not np.allclose(again, [low, high], rtol=0, atol=1e-2 * (high.max() - low.min())):
        raise RobmeansError(OTHER_DATA)
    return _by_cell(found, study.levels, design.cut_by is not None)


def _by_cell(found: CutValues, levels: tuple[str, ...], is_by_level: bool) -> list[Group]:
    """Name each cell. Those that are too small for their own cuts are drawn as one.

    `is_by_level` says that the call has `cut_by`, under which every cell has its own cuts.
    """
    cells, members = found.cells, dict[str, list[int]]()
    for cell, arm in enumerate(cells.arm):
        traits = [each.names[each.codes[cell]] for each in cells.traits]
        name = ", ".join([*levels[arm : arm + (cells.holds[cell].sum() == 1)], *traits])
        if cells.traits and not (found.own[cell] or is_by_level):
            name = "Small cells" if found.own.any() else ""
        members.setdefault(name, []).append(cell)
    low, high = found.cuts.tolist()
    return [
        (name, found.values[np.isin(cells.codes, own)], low[own[0]], high[own[0]])
        for name, own in members.items()
    ]


def _matching(rows: pd.DataFrame, column: str, name: Any) -> pd.DataFrame:
    found = rows[rows[column] == name_of(name)]
    if found.empty:
        hint = suggestion(name_of(name), rows[column].unique())
        raise RobmeansError(f"The result has no {column} {name!r}. {hint}")
    return found
