"""What was cut, for a plot. A result keeps no data, so they are read again and checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, name_of, suggestion
from robmeans.design import Hypotheses
from robmeans.estimation import Calibrated, Cuts, CutValues, cut_values, ranks_of
from robmeans.report import Findings, Group, Row
from robmeans.results.call import OTHER_DATA


@dataclass(frozen=True, eq=False)
class CutPoints:
    """Of one equation: arms × outcomes × subgroups."""

    n: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, cuts: Cuts) -> "CutPoints":
        return cls(cuts.ranks.n.astype(np.int32), cuts.low, cuts.high)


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


def distribution(
    findings: Findings, hypotheses: Hypotheses, row: Row, cuts: CutPoints
) -> list[Group]:
    """Each group's values or residuals, and its cuts."""
    number = row["equation"]
    design, names = hypotheses.designs[number], hypotheses.descriptions[number]
    study, own_rows = findings.studies[number], findings.rows[findings.rows["equation"] == number]
    if (names.outcomes, names.levels) != (own_rows["outcome"].unique().tolist(), study.levels):
        raise RobmeansError(OTHER_DATA)
    outcome = names.outcomes.index(row["outcome"])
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
    ranks = ranks_of(design, Calibrated(), findings.procedure.family_size)
    found = cut_values(design, ranks, outcome, subgroup)
    again = [each[:, outcome, subgroup] for each in (found.recorded.low, found.recorded.high)]
    # A fit that stops short of convergence is not repeated to the last digit.
    if not np.allclose(again, [low, high], rtol=0, atol=1e-2 * (high.max() - low.min())):
        raise RobmeansError(OTHER_DATA)
    return _by_cell(found, study.levels)


def _by_cell(found: CutValues, levels: tuple[str, ...]) -> list[Group]:
    """Name each cell. Those that are too small for their own cuts are drawn as one."""
    cells, members = found.cells, dict[str, list[int]]()
    for cell, arm in enumerate(cells.arm):
        traits = [each.names[each.codes[cell]] for each in cells.traits]
        name = ", ".join([*levels[arm : arm + 1], *traits])
        if cells.traits and not found.own[cell]:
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
