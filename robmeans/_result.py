"""The result of a step-down test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans._errors import RobmeansError, require_choice, suggestion
from robmeans._findings import ADJUSTMENTS, TIDY_COLUMNS, Findings
from robmeans._names import name_of
from robmeans._options import Options
from robmeans._presentation import Presentation
from robmeans.design.arrays import design_from_arrays
from robmeans.design.frames import design_from_frame
from robmeans.estimation.ranks import ranks_of
from robmeans.estimation.regression import residuals_of
from robmeans.estimation.rules import Calibrated
from robmeans.inference.adjust import adjusted
from robmeans.inference.decide import GlobalTest

_KEYS = ["outcome", "contrast", "subgroup"]
_OTHER_DATA = "These are not the data that were analysed. Pass the same ones."


@dataclass(frozen=True, eq=False)
class Cuts:
    """Arms × outcomes × subgroups."""

    n: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class StepdownResult(Presentation):
    """What `stepdown` found. It is immutable, can be pickled, and holds none of the data.

    Printing it gives the table. Every frame that it returns is a new copy.
    """

    _findings: Findings
    _options: Options
    _global_test: GlobalTest
    _cuts: Cuts

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self._options.seed

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each step: hypotheses ``active``, ``critical_value``, number ``rejected``.

        When calibrated, these critical values are normal scores. ``tidy()`` has them on each
        statistic's own scale.
        """
        return self._findings.steps.copy()

    def tidy(self) -> pd.DataFrame:
        """A row for each hypothesis, in formula order, always with the same columns."""
        return self._findings.rows[list(TIDY_COLUMNS)].copy()

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole analysis, always with the same columns."""
        study, procedure = self._findings.study, self._findings.procedure
        bound, draws, rank = procedure.contamination, procedure.draws, procedure.rank
        row = {
            "method": procedure.method,
            "calibrate": procedure.calibrate,
            "alternative": procedure.alternative,
            "alpha": procedure.alpha,
            "contamination": max(bound.values()) if isinstance(bound, dict) else bound,
            "pooled": procedure.pooled,
            "worst_case": procedure.worst_case,
            "n": study.n_rows,
            "n_left_out": sum(study.left_out.values()),
            "n_missing": study.n_missing,
            "n_clusters": pd.array([study.n_clusters], dtype="Int64"),
            "n_winsorized": study.n_winsorized,
            "n_hypotheses": procedure.family_size,
            "n_rejected": int(self._findings.rows["reject"].sum()),
            "n_steps": len(self._findings.steps),
            "p_global": self._global_test.pvalue,
            "draws": pd.array([draws], dtype="Int64"),
            "rank": pd.array([rank], dtype="Int64"),
            "rank_ratio": rank / draws if rank and draws else np.nan,
            "numerical_error": np.array([procedure.numerical_error], dtype=float),
            "seed": procedure.seed,
        }
        return pd.DataFrame(row)

    def global_test(self) -> GlobalTest:
        """The test that every null holds, from the largest statistic."""
        return self._global_test

    def adjust(self, *methods: str) -> pd.DataFrame:
        """Other corrections of the robust p-values. Tables take the same names as ``adjust=``.

        Parameters
        ----------
        *methods : {"holm", "bh", "sharpened"}
            Holm's p-values, Benjamini and Hochberg's q-values, and two-stage sharpened q-values.
            All three if none is named.

        Returns
        -------
        DataFrame
            The rows of ``tidy()`` with ``p_value`` and a column for each method.

        Raises
        ------
        RobmeansError
            If a method is unknown.
        """
        table = self._findings.rows[[*_KEYS, "p_value"]].copy()
        p, tested = table["p_value"].to_numpy(), self._findings.rows["tested"].to_numpy()
        # Members of the family that could not be tested count, as they do in the step-down.
        family = np.append(p[tested], np.ones(self._findings.procedure.family_size - tested.sum()))
        for method in methods or ADJUSTMENTS:
            require_choice("An adjustment", method, ADJUSTMENTS)
            values = np.full(len(p), np.nan)
            values[tested] = adjusted(family, method)[: tested.sum()]
            table[method] = values
        return table

    def breakdown(self) -> pd.DataFrame:
        """How many corrupt rows it would take to overturn each rejection.

        Returns
        -------
        DataFrame
            The rows of ``tidy()``. ``rows_to_overturn`` is the fewest rows that, replaced in each
            group, could have made the rejection, with standard error and critical value held
            fixed; it is missing where nothing was rejected. ``rows_allowed`` and
            ``rows_allowed_reference`` are the rows that the contamination bound admits, and
            ``fragile`` says that those are enough.

        Raises
        ------
        RobmeansError
            With covariates, fixed effects or weights, where the bound does not hold.
        """
        rows = self._findings.rows
        if "rows_to_overturn" not in rows:
            raise RobmeansError(
                "breakdown() cannot be combined with covariates, fixed effects or weights: its "
                "bound holds for plain winsorized means only. Use sensitivity() instead."
            )
        table = rows[[*_KEYS, "estimate", "reject"]].copy()
        table["rows_to_overturn"] = rows["rows_to_overturn"].astype("Int64").where(rows["reject"])
        table["rows_allowed"] = rows["rows_allowed"]
        table["rows_allowed_reference"] = rows["rows_allowed_reference"]
        fragile = [each.rows for each in self._findings.diagnostics if each.key == "fragile"]
        table["fragile"] = table.index.isin(fragile[0] if fragile else ())
        return table

    def _distribution(
        self, outcome: Any, data: Any, subgroup: Any
    ) -> list[tuple[str, np.ndarray, float, float]]:
        """Each group's values or residuals of one outcome, from the data again, and its cuts."""
        study = self._findings.study
        if study.formula is not None:
            design, names = design_from_frame(study.formula, data, self._options)
        else:
            x, y = data if isinstance(data, tuple) else (data, None)
            design, names = design_from_arrays(x, y, self._options)
        outcomes = self._findings.rows["outcome"].unique().tolist()
        row = _position("outcome", outcome, outcomes)
        if (subgroup is None) != (study.by is None):
            raise RobmeansError("Name a subgroup if, and only if, the analysis has by=.")
        column = _position("subgroup", subgroup, list(study.subgroups)) if study.by else 0
        if (names.outcomes, names.levels) != (outcomes, study.levels):
            raise RobmeansError(_OTHER_DATA)
        low, high = self._cuts.low[:, row, column], self._cuts.high[:, row, column]
        by_row = design.outcomes[row]
        if design.adjusted:
            ranks = ranks_of(design, Calibrated(), self._findings.procedure.family_size)
            by_row, cuts = residuals_of(design, ranks, row, column)
            stored = low.min(), high.max()
            if not np.allclose(cuts, stored, rtol=0, atol=1e-2 * np.ptp(stored)):
                raise RobmeansError(_OTHER_DATA)
            low, high = np.repeat(cuts[:, None], design.n_arms, axis=1)
        groups = []
        for arm, level in enumerate(study.levels or ("",)):
            rows = design.rows_of(column, arm)
            observed = design.outcomes[row, rows][~np.isnan(design.outcomes[row, rows])]
            cuts_found = design.adjusted or np.isin([low[arm], high[arm]], observed).all()
            if len(observed) != self._cuts.n[arm, row, column] or (
                len(observed) and not cuts_found
            ):
                raise RobmeansError(_OTHER_DATA)
            if len(observed):
                groups.append((level, by_row[rows], float(low[arm]), float(high[arm])))
        return groups


def _position(what: str, name: Any, known: list[str]) -> int:
    if name_of(name) not in known:
        raise RobmeansError(
            f"The result has no {what} {name!r}. {suggestion(name_of(name), known)}"
        )
    return known.index(name_of(name))
