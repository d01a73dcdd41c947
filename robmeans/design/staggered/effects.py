"""Sun and Abraham's (2021) regression, with a dummy for each cohort in each period.

An effect averages the dummies of one event time, or of several, by the weight of their rows.
"""

from dataclasses import replace

import numpy as np

from robmeans.core import (
    EVENT_TIME,
    Contrast,
    RobmeansError,
    as_tuple,
    incompatible,
    require_memory,
)
from robmeans.design.cell_variables import discrete_controls
from robmeans.design.data import Coded, varies_within
from robmeans.design.design import Cohorts, Design
from robmeans.design.formulas import Factor, Staggered, columns_used, term_name
from robmeans.design.plans import BY_UNIT_ONLY, EquationPlan
from robmeans.design.regressors import (
    INTERCEPT,
    Coefficient,
    Constraint,
    TermFinder,
    Variable,
    categories_of,
    coefficients_of,
    constraints_of,
    with_covariates,
    without_empty_cells,
)
from robmeans.design.staggered.cohorts import NEVER, Adoption

_AVERAGE = "ATT"


def with_cohort_effects(
    design: Design,
    plan: EquationPlan,
    variables: dict[Factor, Variable],
    adoption: Adoption,
    rows: np.ndarray,
    effects: dict[str, np.ndarray],
) -> Design:
    """Make a design without groups into the regression that `sunab` stands for.

    `rows` are the design's, among the variables', and `effects` has its fixed effects by name.
    """
    formula, term, facts = plan.formula, plan.formula.staggered, adoption.facts
    assert term is not None
    start, period = adoption.start[rows], adoption.period[rows]
    if design.cluster is not None and not varies_within(period, design.cluster).any():
        raise incompatible("sunab()", "clusters within periods", BY_UNIT_ONLY)
    cohort, time = _coded(facts.cohort, start), _coded(facts.period, period)
    cell, shape = cohort.codes * len(time.names) + time.codes, (len(cohort.names), len(time.names))
    since = np.subtract.outer(time.values, cohort.values).T.ravel()
    is_estimated = np.repeat(np.array(cohort.values) != NEVER, shape[1])
    is_estimated[cell[adoption.is_reference[rows]]] = False
    has_data = np.bincount(cell, ~np.isnan(design.outcomes).all(axis=0), len(since)) > 0
    cells = np.flatnonzero(is_estimated & (has_data | plan.keep_empty_cells))
    if not (since[cells] >= 0).any():
        raise RobmeansError(
            "No cohort has outcomes both in its reference period and after treatment, beside units "
            "that are untreated in those periods. Check the cohorts and the missing values."
        )
    require_memory(8 * len(cells) * len(rows), f"A regression on {len(cells):,} cohort effects")
    dummies = 1.0 * (cell == cells[:, None])
    names, averaged = _averages(term, since[cells])
    contrasts, on_averages, null = _hypotheses(term, plan.options.test, names)
    cohorts = Cohorts(
        time.codes,
        cohort.codes,
        adoption.unit[rows],
        since[cells],
        averaged,
        plan.options.calibrate,
    )
    weights = np.ones(len(rows)) if design.weights is None else design.weights
    # Beside one average, the periods before treatment have dummies that count towards none.
    on_dummies = np.pad(on_averages, ((0, 0), (0, 1)))[:, averaged]
    design = replace(
        design,
        tested=dummies,
        contrasts=on_dummies * cohorts.shares(dummies @ weights),
        contrast_null=null,
        cohorts=cohorts,
        treatments=tuple(sorted(columns_used(term.cohort, plan.columns))),
        cell_variables=(cohort, time),
        discrete_controls=discrete_controls(formula, variables, rows, effects, {}),
    ).noting(
        contrasts=contrasts,
        coefficients=tuple(x if term.att else f"{EVENT_TIME}[{x}]" for x in names),
        references={} if term.att else {EVENT_TIME: tuple(map(str, adoption.references))},
        is_event_study=not term.att,
        n_empty_cells=int(np.count_nonzero(is_estimated & ~has_data)),
        staggering=facts,
    )
    controls = coefficients_of(formula.covariates, variables, rows, design.fixed_effects)
    controls = without_empty_cells(controls)
    leading = [Coefficient(term.text, (Factor(term.text),), {}, each) for each in dummies]
    terms = [term_name(each.term) for each in controls if each.term != (INTERCEPT,)]
    categories = categories_of(formula.covariates, variables, rows)
    return with_covariates(design, leading, controls, terms, categories)


def _coded(variable: str, periods: np.ndarray) -> Coded:
    """Code the rows' periods, or their first periods of treatment."""
    values, codes = np.unique(periods, return_inverse=True)
    names = tuple(f"{variable} no. {at + 1}" for at in range(len(values)))
    return Coded(variable, codes, names, tuple(values.tolist()))


def _averages(term: Staggered, since: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Name the effects, and give for dummies at these event times the effect that each is in."""
    if term.att:
        return [_AVERAGE], 1 * (since < 0)
    low, high = term.bin
    times, averaged = np.unique(np.clip(since, low, high).astype(int), return_inverse=True)
    signs = {low: "<=" * bool(since.min() < low), high: ">=" * bool(since.max() > high)}
    return [f"{signs.get(time, '')}{time}" for time in times.tolist()], averaged


def _hypotheses(
    term: Staggered, test: object, names: list[str]
) -> tuple[tuple[Contrast, ...], np.ndarray, np.ndarray]:
    """Read `test` as hypotheses on the effects, and give them with their weights and null values.

    Without `test`, or if that is the term itself, each effect is tested alone.
    """
    factor, nothing = Factor(_AVERAGE if term.att else EVENT_TIME), np.empty((1, 0))
    effects = [Coefficient(_AVERAGE, (factor,), {}, nothing)]
    if not term.att:
        effects = [
            Coefficient(f"{EVENT_TIME}[{x}]", (factor,), {factor: x}, nothing) for x in names
        ]
    levels = None if term.att else Coded(factor.text, nothing, tuple(names), tuple(names))
    finder = TermFinder({factor: Variable(factor.text, nothing, levels)})
    texts = as_tuple(factor.text if test is None else test)
    is_whole = ["".join(text.split()) in ("sunab", "".join(term.text.split())) for text in texts]
    texts = tuple(factor.text if whole else x for x, whole in zip(texts, is_whole, strict=True))

    def described(constraint: Constraint) -> Contrast:
        """Describe a hypothesis by its event times, for a table to label."""
        pairs = zip(constraint.weights.tolist(), effects, strict=True)
        parts = [(w, ((factor.text, x.levels.get(factor, "")),)) for w, x in pairs if w]
        return Contrast.of(constraint.name, parts, constraint.value)

    found = constraints_of(texts, finder, effects)
    weights, null = np.array([x.weights for x in found]), np.array([x.value for x in found])
    return tuple(map(described, found)), weights, null
