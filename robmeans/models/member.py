"""A family's members: the hypotheses about one fitted model, or about two models' differences."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robmeans.core import (
    Contrast,
    Factors,
    Options,
    RobmeansError,
    StandardErrors,
    Study,
    limits,
    listing,
    name_of,
    ratio,
)
from robmeans.design import compact
from robmeans.estimation import Spread, rows_compared
from robmeans.models.model import Model, Unusable, are_the_same_clusters
from robmeans.models.regression import Regression
from robmeans.models.rows import Units
from robmeans.models.terms import factors_of, is_never_treated, levels_among, read_tests
from robmeans.models.variance import Terms, require_reproduced, require_solution, terms_of


class Denominator(NamedTuple):
    """The first stage of one instrument, by which the effect of its endogenous term is divided."""

    residuals: np.ndarray
    influence: np.ndarray  # hypotheses × rows, over that stage's size; zero for other hypotheses
    terms: Terms  # of that influence


class Member(NamedTuple):
    """One part of the family. Arrays have an entry for each of its hypotheses."""

    study: Study
    test: Sequence[str]  # as the caller wrote it
    estimate: np.ndarray
    null: np.ndarray
    regression: Regression
    terms: Terms
    df: float  # of the ordinary t-test
    is_linear: bool
    is_weak: bool  # Its instruments are.
    first_stage: Denominator | None = None
    control: tuple[float, float] = (np.nan, np.nan)  # the mean and SD of the untreated rows

    def tested(self) -> tuple[Spread, Terms]:
        """Give the sampling variation that the calibrated test takes, with the variance shown.

        A ratio has that of the reduced form of y − null × d, as in Anderson and Rubin's test.
        """
        own, terms, distance = self.regression, self.terms, self.estimate - self.null
        spread = own.spread(own.residuals, own.influence)
        if first := self.first_stage:
            terms = terms.plus(first.terms, distance[:, None])
            for at in np.flatnonzero(self.is_ratio).tolist():
                residuals = own.residuals + distance[at] / own.contrasts[at].sum() * first.residuals
                influence = own.influence + distance[:, None] * first.influence
                spread = spread.with_contrast(at, own.spread(residuals, influence))
        shown, is_negative = terms.variance()
        return spread._replace(shown=shown[None], is_negative=is_negative[None]), terms

    @property
    def is_ratio(self) -> np.ndarray:
        """Mark the hypotheses that are tested through their reduced form."""
        if self.first_stage is None:
            return np.zeros(len(self.estimate), dtype=bool)
        return np.count_nonzero(self.first_stage.influence, axis=1) > 0

    def noise_of_ratios(self, tested: Terms) -> np.ndarray:
        """Give the three arrays of `Denominators`, where the `tested` terms have the null imposed.

        Two sums with a variance of one and a correlation ρ have a difference of variance 2 − 2ρ.
        """
        first = self.first_stage.terms if self.first_stage else self.terms.plus(self.terms, -1.0)
        shown, own, error = (np.sqrt(x.variance()[0]) for x in (self.terms, tested, first))
        difference, _ = tested.plus(first, -ratio(own, error)[:, None]).variance()
        return np.array([shown, error, np.clip(1 - ratio(difference, own**2) / 2, -1, 1)])


def member_of(
    name: str, model: Model, test: Sequence[str], units: Units, options: Options
) -> Member:
    """Estimate one model's hypotheses, and collect its facts."""
    collinear = [each for each in model.dropped if not is_never_treated(each, model.names)]
    contrasts, weights, null = read_tests(test, [*model.names, *collinear])
    weights, lost = np.hsplit(weights, [len(model.names)])
    if dropped := list(itertools.compress(collinear, np.abs(lost).sum(axis=0))):
        raise Unusable(
            f"dropped {listing(dropped)} as collinear, so it cannot be tested. Refit it without "
            "that term or level, or list the others in test=."
        )
    n_rows, codes = units.count_rows([name]), units.codes[name]
    if n_rows <= len(model.bread):
        raise Unusable("has no more rows than coefficients. Refit it with fewer terms.")
    partitions = [compact(each) for each in codes] if units.cluster else []
    sandwich, stated = model.sandwich(partitions), model.covariance
    if stated is None or not are_the_same_clusters(model.clusters, partitions):
        stated = sandwich.covariance
    influence = (model.scores @ (model.bread @ weights.T)).T * model.row_factor
    is_tested = weights.any(axis=0)
    regression = Regression(
        columns=model.columns,
        contrasts=weights,
        effects=model.effects,
        weights=model.weights,
        precision=model.precision,
        residuals=model.residuals,
        influence=influence,
        clusters=codes if units.cluster else [],
        compared=rows_compared(model.columns[is_tested], weights[:, is_tested]),
        vcov=sandwich.vcov,
        copies=model.copies,
    )
    _require_identified(regression, model)
    require_solution(model, weights, influence)
    terms, first_stage = terms_of(model, influence, codes, sandwich), None
    if stated is not None:
        require_reproduced(terms, weights, stated)
    if model.first_stage and options.calibrate and not options.contrasts:
        at, residuals, scores = model.first_stage
        is_ratio = ~np.delete(weights, at, axis=1).any(axis=1, keepdims=True)
        by_row = is_ratio * (model.bread[at] @ scores.T)
        first_stage = Denominator(residuals, by_row, terms_of(model, by_row, codes, sandwich))
    errors = StandardErrors(
        vcov=sandwich.vcov,
        first_stage_f=sandwich.first_stage_f,
        anderson_rubin=bool(first_stage and first_stage.influence.any()),
    )
    study = Study(
        outcomes=[name],
        contrasts=contrasts,
        model=model.kind,
        coefficients=tuple(model.names),
        adjusted=True,
        standard_errors=errors,
        references=_references(model, contrasts),
        level_order={
            variable: {  # patsy names an interval by its repr().
                spelt(x): at for at, x in enumerate(kind.categories) for spelt in (name_of, repr)
            }
            for variable, kind in model.rows.frame.dtypes.items()
            if getattr(kind, "ordered", False)
        },
        verbatim=(*units.cluster, *(x for x in model.names if x in model.rows.frame)),
        labels=options.labels or {},
        **model.facts,
    )
    untreated, control = _untreated(model, np.asarray(is_tested))
    apart = bool((np.count_nonzero(model.columns[is_tested], axis=0) <= 1).all())
    study = _with_counts(replace(study, untreated=untreated, arms_apart=apart), units, [name])
    spare = max(n_rows - len(model.names) - sandwich.n_absorbed, 1) if model.is_linear else np.inf
    return Member(
        study,
        test,
        estimate=weights @ model.coefficients,
        null=null,
        regression=regression,
        terms=terms,
        df=float(study.n_clusters - 1 if study.n_clusters else spare),
        is_linear=model.is_linear,
        is_weak=any(f < limits.WEAK_F for f in sandwich.first_stage_f),
        first_stage=first_stage,
        control=control,
    )


def _references(model: Model, contrasts: Sequence[Contrast]) -> dict[str, tuple[str, ...]]:
    """Name the levels of the tested variables that the model's rows have and it leaves out."""
    found, (frame, rows, _), estimated = {}, model.rows, levels_among(model.names)
    for variable in {name: 0 for each in contrasts for name, level in each.variables if level}:
        if variable in frame and frame[variable].ndim == 1:
            levels = set(map(name_of, frame[variable].take(rows).dropna().unique()))
            if levels > estimated.get(variable, levels):
                found[variable] = tuple(sorted(levels - estimated[variable]))
    return found


def _untreated(model: Model, is_tested: np.ndarray) -> tuple[Factors, tuple[float, float]]:
    """Name the tested dummies, and give the outcome's mean and SD where all of them are zero.

    They are the tested columns that are no product, or failing any the products' own dummies.
    """
    factors, is_dummy = (
        list(map(factors_of, model.names)),
        np.array([((x == 0) | (x == 1)).all() for x in model.columns]),
    )
    is_alone = is_dummy & [len(x) == 1 for x in factors]
    is_alone[is_alone] = np.ptp(model.columns[is_alone], axis=1) > 0
    used = {each for own in itertools.compress(factors, is_tested) for each in own}
    chosen = is_alone & (
        is_tested if (is_alone & is_tested).any() else [x[0] in used for x in factors]
    )
    weights = model.weights * model.copies * ~model.columns[chosen].any(axis=0)
    if not chosen.any() or (n := model.copies[weights > 0].sum()) < 2:
        return (), (np.nan, np.nan)
    mean = np.average(model.values, weights=weights)
    variance = np.average((model.values - mean) ** 2, weights=weights) * n / (n - 1)
    levels = ((x, "" if level else "0") for ((x, level),) in itertools.compress(factors, chosen))
    return tuple(dict.fromkeys(levels)), (float(mean), float(np.sqrt(variance)))


def difference_of(later: Member, earlier: Member, units: Units) -> Member:
    """Subtract the `earlier` model's estimates from the `later` one's.

    Their hypotheses are paired by name, unless the caller listed other ones for each.
    """
    pair, ours, theirs = (later, earlier), later.study, earlier.study
    names = [each.study.outcomes[0] for each in pair]
    keys = [[x.factors or x.name for x in each.study.contrasts] for each in pair]
    by_position = later.test != earlier.test and all(len(x.test) == len(x.null) for x in pair)
    if later.null.any() or earlier.null.any():
        raise RobmeansError(
            "With contrasts=, give a difference's value in null=, and not in test=."
        )
    if len(keys[0]) != len(keys[1]) or not (by_position or set(keys[0]) == set(keys[1])):
        tested = [listing([x.name for x in each.contrasts]) for each in (ours, theirs)]
        raise RobmeansError(
            f"contrasts= cannot subtract the model {names[1]!r}, which tests {tested[1]}, from "
            f"{names[0]!r}, which tests {tested[0]}. Fit them with the same levels and reference, "
            "or list as many single coefficients for each in a dict for test=."
        )
    order = list(range(len(keys[0]))) if by_position else list(map(keys[1].index, keys[0]))
    paired = {x: vars(earlier.regression)[x][order] for x in ("contrasts", "influence", "compared")}
    terms = earlier.terms._replace(values=[each[order] for each in earlier.terms.values])
    kinds = dict.fromkeys(str(each.model) for each in (ours, theirs))
    vcov = dict.fromkeys(x.standard_errors.vcov for x in (ours, theirs) if x.standard_errors)
    study = Study(
        outcomes=[" - ".join(names)],
        contrasts=tuple(
            Contrast(f"{own.name} - {other.name}") if by_position and own != other else own
            for own, other in zip(ours.contrasts, theirs.contrasts, strict=True)
        ),
        model=" and ".join(kinds),
        minus=(names[0], names[1]),
        coefficients=ours.coefficients,
        adjusted=True,
        standard_errors=StandardErrors(vcov=" and ".join(vcov)),
        labels=ours.labels,
        verbatim=ours.verbatim,
        fixed_effects=ours.fixed_effects * (ours.fixed_effects == theirs.fixed_effects),
        weights=ours.weights if ours.weights == theirs.weights else None,
    )
    study, rows = _with_counts(study, units, names), [units.codes[name][0] for name in names]
    df = later.df + earlier.df
    if study.n_clusters or np.isin(rows[0], rows[1]).any():
        df = study.n_clusters - 1 if study.n_clusters else max(later.df, earlier.df)
    return Member(
        study,
        later.test,
        estimate=later.estimate - earlier.estimate[order],
        null=later.null,
        regression=later.regression.minus(replace(earlier.regression, **paired), rows),
        terms=_without_rounding(later.terms.plus(terms, -1.0), later.terms),
        df=float(df),
        is_linear=later.is_linear and earlier.is_linear,
        is_weak=later.is_weak or earlier.is_weak,
    )


def _without_rounding(difference: Terms, whole: Terms) -> Terms:
    """Remove the rounding error that is left where two models give the very same estimate."""
    differs = difference.variance()[0] > 1e-10 * whole.variance()[0]
    return difference._replace(values=[each * differs[:, None] for each in difference.values])


def _with_counts(study: Study, units: Units, names: Sequence[str]) -> Study:
    """Add to a `study` the rows and clusters that the models of these `names` used."""
    counts = units.count_clusters(names)
    return replace(
        study,
        n_rows=units.count_rows(names),
        cluster=" and ".join(counts) or None,
        n_clusters=min(counts.values(), default=None),
        two_way=counts if len(counts) > 1 else {},
    )


def _require_identified(regression: Regression, model: Model) -> None:
    """Refuse a hypothesis whose estimate depends on which collinear columns are dropped."""
    if model.effects and model.dropped_columns is None:  # The library has found none collinear.
        return
    if not model.effects and model.dropped_columns is None and _are_far_from_collinear(model):
        return
    # A group with no events has next to no precision, which is another fault.
    regression = replace(regression, precision=np.ones(len(model.precision)))
    if (dropped := model.dropped_columns) is not None:
        regression = replace(
            regression,
            columns=np.vstack([regression.columns, dropped]),
            contrasts=np.pad(regression.contrasts, ((0, 0), (0, len(dropped)))),
        )
    if not regression.fit.identified.all():
        raise Unusable(
            "does not identify a tested coefficient: its term is constant, or the other terms "
            "determine it. Drop one of those or name a reference level, and refit it."
        )


def _are_far_from_collinear(model: Model) -> bool:
    """Tell quickly whether all of a model's columns are independent, with a wide margin."""
    gram = (model.columns * (model.weights * model.copies)) @ model.columns.T
    lengths = np.sqrt(gram.diagonal())
    return bool(np.linalg.eigvalsh(ratio(gram, lengths * lengths[:, None]))[0] > 1e-4)
