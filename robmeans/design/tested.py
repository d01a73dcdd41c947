"""The right side of a regression whose coefficients are tested."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import Contrast, Keyword, RobmeansError, has_three_values, incompatible, limits
from robmeans.design.cautions import effects_at_zero
from robmeans.design.cell_variables import cell_variables, discrete_controls, in_ready_made_products
from robmeans.design.data import Columns
from robmeans.design.design import Design
from robmeans.design.formulas import Factor, Formula, Term, columns_used, term_name
from robmeans.design.plans import EquationPlan
from robmeans.design.regressors import (
    INTERCEPT,
    Coefficient,
    Constraint,
    TermFinder,
    Variable,
    categories_of,
    coefficients_of,
    constraints_of,
    factors_tested,
    is_independent,
    with_covariates,
    with_references,
    without_empty_cells,
)


def with_tested_coefficients(
    design: Design,
    plan: EquationPlan,
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    named_effects: dict[str, np.ndarray],
) -> Design:
    """Make a design without groups into the regression whose coefficients `test` names.

    Without `test`, those are the endogenous ones. `rows` are the design's, among the variables',
    and `named_effects` has the codes of its fixed effects by name.
    """
    formula, options, effects = plan.formula, plan.options, design.fixed_effects
    if options.reference is not None:
        of_interest = factors_tested(formula, variables, options)
        variables = with_references(formula, variables, options.reference, of_interest, rows)
    _require_one_role(formula)
    terms = formula.covariates + formula.endogenous
    every = coefficients_of(terms, variables, rows, effects)
    columns = list(every) if plan.keep_empty_cells else without_empty_cells(every)
    if not effects:
        columns.insert(0, Coefficient(INTERCEPT.text, (INTERCEPT,), {}, np.ones(len(rows))))
    is_endogenous = np.array([each.term in formula.endogenous for each in columns], dtype=bool)
    constraints = _constraints(options.test, variables, columns, is_endogenous, bool(effects))
    weights = np.array([each.weights for each in constraints]).reshape(-1, len(columns))
    is_named = np.abs(weights).sum(axis=0) > 0
    if not is_named.any():
        raise RobmeansError(
            "The endogenous terms do not vary in the rows analysed. Check the sample."
        )
    named = list(itertools.compress(columns, is_named))
    tested = list(itertools.compress(columns, is_named | is_endogenous))
    named_terms = tuple(dict.fromkeys(each.term for each in named))
    instruments = _instruments(formula, variables, rows, effects, int(is_endogenous.sum()))
    design = replace(
        design,
        tested=np.array([each.values for each in tested]),
        tests_intercept=bool(not effects and is_named[0]),
        treatments=treatments_of(formula.instruments or named_terms, plan.columns),
        contrasts=weights[:, is_named | is_endogenous],
        contrast_null=np.array([each.value for each in constraints]),
        instruments=np.array([each.values for each in instruments]) if instruments else None,
        endogenous_tails=(True,) * int(is_endogenous.sum()),
    )
    weighted = [{c.term for c in itertools.compress(columns, row)} for row in weights]
    design = replace(design, reference_rows=_reference_rows(design)).noting(
        contrasts=tuple(_contrast(each, columns, variables) for each in constraints),
        coefficients=tuple(each.name for each in columns),
        references=_references(named, variables),
        level_order=_level_order(named_terms, variables, plan.columns),
        n_empty_cells=sum(each.term in named_terms for each in set(every) - set(columns)),
        cautions=tuple(effects_at_zero(weighted, terms, variables, rows)),
        endogenous=tuple(map(term_name, formula.endogenous)),
        instruments=tuple(map(term_name, formula.instruments)),
    )
    design = _with_untreated(design, instruments or named, variables, rows)
    design = _with_controls(design, formula, columns, tested, instruments, variables, rows)
    exogenous = dict(itertools.compress(zip(columns, weights.T, strict=True), ~is_endogenous))
    # The reduced form tests each instrument alone, and the cells and weights follow from it.
    on_instruments = np.eye(len(instruments), len(weights) + len(instruments), len(weights))
    reduced = {each: np.pad(own, (0, len(instruments))) for each, own in exogenous.items()}
    reduced |= zip(instruments, on_instruments, strict=True)
    leading = {at: each for at, each in enumerate([*tested, *instruments]) if each in reduced}
    hidden = in_ready_made_products(design, leading)
    cells = cell_variables(formula.reduced_form, reduced, hidden, variables, rows, effects)
    return replace(
        design,
        tests_slope=_tests_slope(reduced),
        endogenous_tails=_endogenous_tails(design, tested, list(reduced)),
        instrument_stands_alone=_stands_alone(formula),
        cell_variables=tuple(cells.values()),
        discrete_controls=discrete_controls(formula, variables, rows, named_effects, cells),
    )


def _tests_slope(weights: dict[Coefficient, np.ndarray]) -> bool:
    """Tell whether some hypothesis has weight only on columns of more than a few values.

    `weights` has the hypotheses' weights on every column. One that also has weight on a dummy, such
    as "t + 40*t:age", compares groups.
    """
    named = {column: own != 0 for column, own in weights.items() if own.any()}
    few = [own for x, own in named.items() if _has_few_values(x.values)]
    return bool((np.any(list(named.values()), axis=0) & ~np.any(few, axis=0)).any())


def _has_few_values(column: np.ndarray) -> bool:
    """Tell whether a column has at most `limits.FEW_VALUES` values. A dummy needs no sorting."""
    return _is_dummy(column) or len(np.unique(column)) <= limits.FEW_VALUES


def _endogenous_tails(
    design: Design, tested: list[Coefficient], exogenous: list[Coefficient]
) -> tuple[bool, ...]:
    """Tell for each endogenous column whether it has an endogenous factor of over two values.

    A 0/1 treatment has no tails to winsorize, and neither has its product with a covariate.
    """
    (factors, values, _), known = design.products, set().union(*(x.factors for x in exogenous))
    return tuple(
        any(
            has_three_values((tested[at].factors | values)[name])
            for name in set(factors.get(at, tested[at].factors)) - known
        )
        for at in range(len(tested) - design.n_endogenous, len(tested))
    )


def _stands_alone(formula: Formula) -> bool:
    """Tell whether the instruments are one factor, which no control or fixed effect contains."""
    factors = list(itertools.chain(*formula.instruments))
    others = itertools.chain(*formula.covariates, *formula.fixed_effects)
    return len(factors) == 1 and factors[0] not in others


def _reference_rows(design: Design) -> dict[int, np.ndarray]:
    """Mark the control group of each contrast that is the coefficient of one 0/1 column.

    It is the rows in which that column is 0, and so are the tested columns that stand for other
    arms, as they never overlap with it. For an endogenous column, a lone 0/1 instrument decides.
    """
    assert design.tested is not None
    ones, found = np.array([(x == 1) & _is_dummy(x) for x in design.tested]), {}
    n_ones = ones.sum(axis=0, dtype=np.int32)  # by row
    is_shared = n_ones > 1
    for at, weights in enumerate(design.contrasts):
        if np.count_nonzero(weights) > 1 or weights.sum() != 1:
            continue
        if (own := weights.argmax()) >= len(weights) - design.n_endogenous:
            assert design.instruments is not None
            if len(design.instruments) == 1 and _is_dummy(design.instruments[0]):
                found[at] = design.instruments[0] == 0
        elif ones[own].any():
            overlapping = ones[:, ones[own] & is_shared].any(axis=1)
            found[at] = ~ones[own] & (n_ones == ones[overlapping].sum(axis=0, dtype=np.int32))
    return found


def _is_dummy(column: np.ndarray) -> bool:
    """Tell whether a column takes both of the values 0 and 1, and no other."""
    n_ones = np.count_nonzero(column == 1)
    return bool(0 < n_ones < column.size and n_ones == np.count_nonzero(column != 0))


def _constraints(
    test: str | Sequence[str] | None,
    variables: dict[Factor, Variable],
    columns: list[Coefficient],
    is_endogenous: np.ndarray,
    absorbs_intercept: bool,
) -> list[Constraint]:
    """Read `test` as weights on the columns. Without it, each endogenous one is tested alone."""
    if test is None:
        return [Constraint.on_one(columns, at) for at in np.flatnonzero(is_endogenous).tolist()]
    finder = TermFinder(variables)
    if absorbs_intercept and INTERCEPT in finder.factors_in(test):
        raise incompatible(Keyword("test", "Intercept"), "fixed effects", "they absorb it")
    return constraints_of(test, finder, columns)


def _with_controls(
    design: Design,
    formula: Formula,
    columns: list[Coefficient],
    tested: list[Coefficient],
    instruments: list[Coefficient],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
) -> Design:
    """Give the design, as its covariates, the `columns` that are not `tested` or the intercept.

    Collinear ones are dropped. `rows` are the design's, among the variables'.
    """
    controls = [c for c in columns if c not in tested and c.term != (INTERCEPT,)]
    tested_terms = {each.term for each in tested}
    names = [each.name if each.term in tested_terms else term_name(each.term) for each in controls]
    of_interest = set(itertools.chain(*tested_terms))
    others = [term for term in formula.covariates if not of_interest.intersection(term)]
    categories = categories_of(others, variables, rows)
    return with_covariates(design, [*tested, *instruments], controls, names, categories)


def _references(
    tested: list[Coefficient], variables: dict[Factor, Variable]
) -> dict[str, tuple[str, ...]]:
    """Name the levels that the tested terms leave out, as {variable: levels}.

    It is an error if a level that `reference=` chose cannot be left out.
    """
    references = {f: levels for each in tested for f, levels in each.references.items()}
    chosen = {factor for factor, variable in variables.items() if variable.n_references}
    for term in dict.fromkeys(each.term for each in tested):
        for factor in term:
            if factor in chosen and factor not in references:
                rest = term_name(tuple(other for other in term if other != factor))
                raise RobmeansError(
                    Keyword("reference", ...),
                    f" cannot leave a level out of {term_name(term)!r}, because neither the terms "
                    f"nor the fixed effects include {rest!r}, so the other levels would not be "
                    f"measured from it. Add {rest!r} to the formula.",
                )
    return {c.variable: levels for f, levels in references.items() if (c := variables[f].coded)}


def _level_order(
    terms: Sequence[Term], variables: dict[Factor, Variable], columns: Columns
) -> dict[str, dict[str, float]]:
    """Place the levels of these terms' ordered categoricals, and of their labelled numbers."""
    found = {}
    for coded in (variables[f].coded for term in terms for f in term if f in variables):
        if coded and coded.variable in columns:
            kind, places = columns.series(coded.variable).dtype, coded.values
            if getattr(kind, "ordered", False):
                places = tuple(kind.categories.get_indexer(pd.Index(places, tupleize_cols=False)))
            elif not (columns.value_labels(coded.variable) and kind.kind in "iuf"):
                continue
            if None not in places:
                found[coded.variable] = dict(zip(coded.names, map(float, places), strict=True))
    return found


def _contrast(
    constraint: Constraint, columns: list[Coefficient], variables: dict[Factor, Variable]
) -> Contrast:
    """Describe a constraint by its coefficients' variables and levels, for a table to label."""
    parts = [
        (
            weight,
            tuple(
                _named_level(variables[f], x.levels.get(f, "")) for f in x.term if f != INTERCEPT
            ),
        )
        for weight, x in zip(constraint.weights.tolist(), columns, strict=True)
        if weight
    ]
    return Contrast.of(constraint.name, parts, constraint.value)


def _named_level(variable: Variable, level: str) -> tuple[str, str]:
    return variable.coded.variable if variable.coded else variable.name, level


def _with_untreated(
    design: Design, named: list[Coefficient], variables: dict[Factor, Variable], rows: np.ndarray
) -> Design:
    """Mark the rows in which every tested treatment is at zero, or at its omitted level.

    The treatments are the dummies and categorical variables that are tested by themselves. An
    interaction with none of those adds its dummies, or failing any its categorical variables.
    """
    references = {f: levels for each in named for f, levels in each.references.items()}
    terms = dict.fromkeys(each.term for each in named if each.term != (INTERCEPT,))
    values = {f: variables[f].values[..., rows] for term in terms for f in term}
    dummies = [f for f, x in values.items() if x.shape[:-1] == (1,) and _is_dummy(x)]
    chosen = [f for f in (*dummies, *references) if (f,) in terms]
    for term in (term for term in terms if not set(term) & set(chosen)):
        chosen += [f for f in term if f in dummies] or [f for f in term if f in references]
    untreated, levels = np.full(len(rows), bool(chosen)), []
    for factor in dict.fromkeys(chosen):
        coded, own = variables[factor].coded, references.get(factor, ("0",))
        untreated &= np.isin(
            values[factor], list(map(coded.names.index, own)) if coded else 0
        ).ravel()
        levels += [_named_level(variables[factor], level) for level in own]
    if not untreated.any():
        return design
    apart = bool(np.sum([each.values != 0 for each in named], axis=0, dtype=np.int32).max() <= 1)
    return replace(design, untreated=untreated).noting(untreated=tuple(levels), arms_apart=apart)


def _instruments(
    formula: Formula,
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
    n_endogenous: int,
) -> list[Coefficient]:
    """Expand the excluded instruments to columns, if the formula has any."""
    if not formula.instruments:
        return []
    every = coefficients_of(formula.covariates + formula.instruments, variables, rows, effects)
    excluded = [each for each in without_empty_cells(every) if each.term in formula.instruments]
    # An instrument that repeats the others is dropped, unless that leaves too few to be estimated.
    is_own = is_independent(np.array([each.values for each in excluded]).reshape(-1, len(rows)))
    if is_own.sum() >= n_endogenous:
        excluded = list(itertools.compress(excluded, is_own))
    if len(excluded) < n_endogenous:
        raise RobmeansError(
            f"The formula has {n_endogenous} endogenous columns and {len(excluded)} of "
            "instruments, so it is not identified. Give at least one instrument for each."
        )
    return excluded


def _require_one_role(formula: Formula) -> None:
    """Refuse a term with two roles in the regression, and a regressor named "Intercept"."""
    if INTERCEPT in itertools.chain(*formula.regressors):
        raise RobmeansError(
            "A column named 'Intercept' would pass for the intercept. Rename or drop it."
        )
    terms = [frozenset(term) for term in formula.regressors]
    for term in formula.regressors:
        if terms.count(frozenset(term)) > 1:
            raise RobmeansError(
                f"{term_name(term)!r} is two of: a covariate, an endogenous term, an instrument. "
                "Give it one role. Covariates enter the first stage by themselves."
            )


def treatments_of(terms: Sequence[Term], columns: Columns) -> tuple[str, ...]:
    """Name the columns that a placebo shuffles, which are those of one factor of each term.

    That factor is one that is also a term by itself, or else the term's first.
    """
    chosen = [term[0] for term in terms if len(term) == 1]
    chosen += [term[0] for term in terms if not set(term) & set(chosen)]
    return tuple(sorted({name for factor in chosen for name in columns_used(factor, columns)}))
