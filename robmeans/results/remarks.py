"""The sentences of a table's note on a regression's cells, standard errors and special rows."""

import numpy as np

from robmeans.design import Description, Design
from robmeans.estimation import FitRecord
from robmeans.report import counted, format_share


def regression_remarks(
    design: Design, description: Description, record: FitRecord, tested: np.ndarray, calibrate: bool
) -> list[str]:
    facts = record.regression
    if facts is None:
        return []
    if design.period is None:
        remarks = [_standard_errors(design.covariance, calibrate)]
    else:
        remarks = [_serial(design, design.period, description, facts.lags[tested], calibrate)]
    if design.n_iterated and (calibrate or design.covariance == "HC2"):
        remarks.append("The leverage of all but one of the large fixed effects is taken as even.")
    if facts.classical_f[tested].any():
        remarks.append("The first-stage F is the classical one, as the robust one is not defined.")
    if lowered := int(facts.downweighted.sum()):
        remarks.append(f"Extreme controls lower the weight of {counted(lowered, 'row')}.")
    if filled := [f"{name} ({count:,})" for name, count in description.filled.items() if count]:
        remarks.append(f"Missing values replaced, with an indicator: {', '.join(filled)}.")
    if description.n_empty_cells:
        remarks.append("Combinations of levels that have no rows are left out.")
    remarks += [
        f"Rows kept without {name}, which there only multiplies zeros: {count:,}."
        for name, count in description.excused.items()
    ]
    return remarks + [
        f"Outcome values left out for {reason}: {count:,}."
        for reason, count in description.values_left_out.items()
        if count
    ]


def cell_remarks(
    design: Design, description: Description, record: FitRecord, tested: np.ndarray
) -> tuple[str, ...]:
    """Say what the cells are, which of them share their cuts, and if any lost far more rows."""
    facts = record.regression
    if facts is None or not record.cuts.n_changed.any():
        return ()
    remarks = []
    if traits := [trait.variable for cells in facts.cells for trait in cells.traits]:
        named = [description.group or "", *(each.variable for each in design.cell_variables)]
        cells = " × ".join(filter(None, named))
        if controls := [name for name in dict.fromkeys(traits) if name not in named]:
            cells += f", split by how that changes within {' and within '.join(controls)}"
        has_cuts = record.cuts.n_changed.any(axis=0)[:, None]
        own, total = facts.own_cells, np.array([len(each) for each in facts.cells])
        if own.any():
            remarks.append(f"The cells are {cells}.")
        if (tested & has_cuts & (own < total)).any():
            which = "Those with few rows" if own.any() else f"The cells ({cells}) are small, and"
            remarks.append(f"{which} share one pair of cuts.")
    if deepest := facts.deepest_share.max():
        remarks.append(
            "So that being winsorized is unrelated to the group, given the weights and controls, "
            f"one group loses up to {format_share(deepest, 2)} in a tail."
        )
    return tuple(remarks)


def _standard_errors(vcov: str, calibrate: bool) -> str:
    satterthwaite = "Satterthwaite's degrees of freedom"
    shown = f"Standard errors are {'cluster-' * vcov.startswith('CR')}robust ({vcov})"
    if calibrate and vcov in ("HC1", "CR1"):
        return f"{shown}; p-values use {'HC2' if vcov == 'HC1' else f'CR2 and {satterthwaite}'}."
    if vcov.startswith("CR") and (calibrate or vcov == "CR2"):
        return f"{shown}, with {satterthwaite}."
    return f"{shown}."


def _serial(
    design: Design, period: np.ndarray, description: Description, lags: np.ndarray, calibrate: bool
) -> str:
    count, unit = len(np.unique(period)), description.time_unit
    is_panel = len(np.unique(period * design.n_subgroups + design.subgroup)) < len(period)
    kind = "Driscoll–Kraay" if is_panel else "Newey–West"
    sentence = f"Standard errors are {kind}" + f" ({design.covariance})" * (
        design.covariance != "HC1"
    )
    if len(lags):
        fewest = f"{lags.min():,} to " if np.ptp(lags) else ""
        sentence += f", with {fewest}{counted(int(lags.max()), 'lag')}"
    sentence += f", over {counted(count, unit)}"
    if empty := int(np.ptp(period)) + 1 - count:
        sentence += f" and {empty:,} without data"
    return sentence + (
        "; p-values and intervals allow for their bias and noise." if calibrate else "."
    )
