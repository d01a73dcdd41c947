"""The data of a placebo run: the same equations, with the treatment reassigned at random."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import Keyword, Message, incompatible, not_two_way
from robmeans.design.data import Columns, RowView, compact, crossed, varies_within
from robmeans.design.design import Design
from robmeans.design.equation import designs_of
from robmeans.design.experiments.assignments import NEEDS_A_FIRST_STAGE, Assignments
from robmeans.design.plans import EquationPlan


class Placebo:
    """Reassigns treatment as a permutation test would, and makes every null zero and true.

    One comparison of groups only has its labels moved. For tested coefficients and for several
    equations, columns of the data are shuffled and the designs are built again, so that every term
    made from a treatment follows it.
    """

    def __init__(self, plans: list[EquationPlan], designs: list[Design]) -> None:
        if designs[0].period is not None:
            raise incompatible(
                "placebo",
                Keyword("time", ...),
                "shuffling would remove the dependence over time that is in question",
            )
        if designs[0].study.two_way:
            raise not_two_way("placebo", "no shuffle keeps the dependence along both")
        self.moves_labels = len(designs) == 1 and designs[0].tested is None
        self._plans = [replace(plan, keep_empty_cells=True) for plan in plans]
        if self.moves_labels:
            self.assignments = Assignments(designs[0])
            self.scheme = self.assignments.scheme
        else:
            _refuse_meaningless(designs, plans[0].options.calibrate)
            self.assignments = Assignments(joint := _as_one_design(designs, plans[0].columns))
            self.scheme = self.assignments.scheme._replace(
                kind="columns", within_clusters=False, columns=joint.treatments
            )
        if not self.assignments.can_move:
            raise incompatible(
                "placebo",
                "these fixed effects or clusters",
                "labels are shuffled within their cells, where few or none can move. In a panel, "
                "test an interaction such as treated:post and cluster by unit, so that whole units "
                "trade treatments.",
            )

    def designs(self, rng: np.random.Generator) -> list[Design]:
        """Draw one assignment, and give each equation's design under it."""
        assignments, columns = self.assignments, self._plans[0].columns
        if self.moves_labels:
            return [assignments.apply(assignments.draw(rng, 1)[0])]
        every, rows = np.arange(len(columns)), assignments.design.row
        source = every.copy()
        source[rows] = rows[assignments.donors(rng)]
        view = RowView(columns, every, dict.fromkeys(self.scheme.columns, source))
        return [
            replace(_with_full_take_up(each), null=np.zeros_like(each.null), contrast_null=0.0)
            for each in designs_of([replace(plan, columns=view) for plan in self._plans])
        ]


def _with_full_take_up(design: Design) -> Design:
    """Put a shuffled instrument in place of its endogenous variable, which it no longer predicts.

    The test of no effect is the reduced form's, so it does not depend on who takes the treatment.
    """
    if design.tested is None or design.instruments is None:
        return design
    tested = np.vstack([design.tested[:-1], design.instruments])
    return replace(design, tested=tested, endogenous_tails=(False,))


def _as_one_design(designs: list[Design], columns: Columns) -> Design:
    """Join the equations into one design that serves only to say which rows may trade treatments.

    Its rows are those of any equation, and its arms the combinations of the treatments' values. A
    row trades only with rows that are in the same equations.
    """
    rows = np.unique(np.concatenate([design.row for design in designs]))
    treatments = tuple(sorted({name for design in designs for name in design.treatments}))

    def on_all_rows(design: Design, codes: np.ndarray) -> np.ndarray:
        """Spread one design's codes over the joint rows, as code + 1, with 0 in the others."""
        spread = np.zeros(len(rows), dtype=np.intp)
        spread[np.searchsorted(rows, design.row)] = codes + 1
        return spread

    values = [pd.factorize(columns.series(name).take(rows))[0] + 1 for name in treatments]
    arm, cluster = crossed(values, len(rows)), None
    effects = [on_all_rows(each, codes) for each in designs for codes in each.fixed_effects]
    categories = [on_all_rows(d, codes) for d in designs for codes in d.categorical_covariates]
    if designs[0].cluster is not None:
        cluster = compact(np.max([on_all_rows(each, each.unit) for each in designs], axis=0))
        if not varies_within(arm, cluster).any():  # A unit's own effect must not hold it fast.
            effects = [codes for codes in effects if varies_within(cluster, codes).any()]
    return replace(
        designs[0],
        row=rows,
        treatments=treatments,
        arm=arm,
        n_arms=max(arm.max() + 1, 2),
        null=np.zeros(1),
        subgroup=crossed([on_all_rows(each, each.subgroup) for each in designs], len(rows)),
        covariates=None,
        fixed_effects=tuple(effects),
        categorical_covariates=tuple(categories),
        cluster=cluster,
    )


def _refuse_meaningless(designs: list[Design], calibrate: bool) -> None:
    """Refuse a placebo that needs a first stage, or is of an intercept or of undefined cells."""
    for design in designs:
        study = design.study
        if study.instruments and len(design.ratio_contrasts) < len(design.contrasts):
            raise incompatible("placebo", *NEEDS_A_FIRST_STAGE)
        if study.instruments and not calibrate:
            raise incompatible(
                "placebo",
                Message("instruments and ", Keyword("calibrate", False)),
                "that t-test needs a first stage, and a shuffled instrument has none",
            )
        factors = {name for contrast in study.contrasts for name, _ in contrast.factors}
        if study.n_empty_cells or factors.intersection(study.excused) - set(design.treatments):
            raise incompatible(
                "placebo",
                "a tested interaction that has empty cells or a missing factor",
                "a shuffled treatment would fall where that term is not defined. Give every row a "
                "value of each factor, such as an event time for the units never treated.",
            )
        if design.tests_intercept or not design.treatments:
            raise incompatible(
                "placebo",
                "a test of an intercept, or of one sample among other equations",
                "there is no treatment to shuffle. Leave that test out.",
            )
