"""A placebo for tested coefficients and for several equations.

Columns of the data are shuffled and the equations built again, so that every term made from a
treatment, in every equation, follows it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import incompatible, listing
from robmeans.design.coding import compact, crossed, varies_within
from robmeans.design.columns import Columns
from robmeans.design.design import Design
from robmeans.design.equation import EquationPlan
from robmeans.design.frames import hypotheses_from_plans
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.row_view import RowView
from robmeans.design.shuffling import shuffling_of


class Reshuffling:
    def __init__(self, plans: list[EquationPlan], columns: Columns, hypotheses: Hypotheses) -> None:
        _refuse_meaningless(hypotheses)
        self._plans = [replace(plan, keep_empty_cells=True) for plan in plans]
        self._columns = columns
        self._names = sorted({name for each in hypotheses.descriptions for name in each.treatments})
        self._rows = np.unique(np.concatenate([design.row for design in hypotheses.designs]))
        together = self._as_one_design(hypotheses.designs)
        self.shuffling = shuffling = shuffling_of(together)
        labels = together.arm[shuffling.first_row]
        self.can_move = bool(varies_within(labels, shuffling.stratum).any())

    @property
    def in_words(self) -> str:
        units = "whole clusters" if self.shuffling.moves_clusters else "rows"
        strata = int(self.shuffling.stratum.max()) + 1
        within = f" within {strata:,} strata" if strata > 1 else ""
        return (
            f"The values of {listing(self._names)} are shuffled over {units}{within}, which "
            "removes any link with the covariates."
        )

    def shuffled(self, rng: np.random.Generator) -> Hypotheses:
        """Under another assignment, in which every null is zero and true."""
        shuffling, every = self.shuffling, np.arange(len(self._columns))
        stratum = shuffling.stratum
        donor = np.empty_like(stratum)
        donor[np.argsort(stratum, kind="stable")] = np.lexsort((rng.random(len(stratum)), stratum))
        source = every.copy()
        source[self._rows] = self._rows[shuffling.first_row[donor[shuffling.unit]]]
        view = RowView(self._columns, every, dict.fromkeys(self._names, source))
        found = hypotheses_from_plans(self._plans, view)
        return found.with_designs(
            replace(each, null=np.zeros_like(each.null), contrast_null=0.0)
            for each in found.designs
        )

    def _as_one_design(self, designs: Sequence[Design]) -> Design:
        """Enough of one to say what may move. Rows trade only with those of the same equations."""
        rows = self._rows

        def on_all_rows(design: Design, codes: np.ndarray) -> np.ndarray:
            spread = np.zeros(len(rows), dtype=np.intp)
            spread[np.searchsorted(rows, design.row)] = codes + 1
            return spread

        values = [
            pd.factorize(self._columns.series(name).take(rows))[0] + 1 for name in self._names
        ]
        arm, cluster = crossed(values, len(rows)), None
        effects = [on_all_rows(each, codes) for each in designs for codes in each.fixed_effects]
        if designs[0].cluster is not None:
            cluster = compact(np.max([on_all_rows(each, each.unit) for each in designs], axis=0))
            if not varies_within(arm, cluster).any():  # a unit's own effect must not hold it fast
                effects = [codes for codes in effects if varies_within(cluster, codes).any()]
        return replace(
            designs[0],
            arm=arm,
            subgroup=crossed([on_all_rows(each, each.subgroup) for each in designs], len(rows)),
            fixed_effects=tuple(effects),
            categorical_covariates=tuple(
                on_all_rows(each, codes)
                for each in designs
                for codes in each.categorical_covariates
            ),
            cluster=cluster,
        )


def _refuse_meaningless(hypotheses: Hypotheses) -> None:
    for design, names in zip(hypotheses.designs, hypotheses.descriptions, strict=True):
        if design.instruments is not None:
            raise incompatible(
                "placebo",
                "instruments",
                "a shuffled instrument has no first stage. Run it on the reduced form, with the "
                "instrument as the treatment.",
            )
        factors = {name for contrast in names.contrasts for name, _ in contrast.factors}
        if names.n_empty_cells or factors.intersection(names.excused) - set(names.treatments):
            raise incompatible(
                "placebo",
                "a tested interaction that has empty cells or a missing factor",
                "a shuffled treatment would fall where that term is not defined. Give every row a "
                "value of each factor, such as an event time for the units never treated.",
            )
        if design.tests_intercept or not names.treatments:
            raise incompatible(
                "placebo",
                "a test of an intercept, or of one sample among other equations",
                "there is no treatment to shuffle. Leave that test out.",
            )
