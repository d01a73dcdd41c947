"""The account of design and procedure that goes under a table."""

from collections.abc import Mapping

import numpy as np

from robmeans._errors import listing
from robmeans._findings import Procedure, Study
from robmeans._options import Options, Tuning, lambdas
from robmeans.design.layout import Description, Design
from robmeans.estimation.estimates import Estimates, Status
from robmeans.inference.decide import Decisions


def study_of(
    design: Design,
    description: Description,
    options: Options,
    estimates: Estimates,
    decisions: Decisions,
) -> Study:
    cells = estimates.cells
    unused, collinearity = _collinearity(design, description, estimates)
    remarks = [
        *_regression_remarks(design, description, estimates),
        *collinearity,
        *_two_valued_remarks(design, options),
        *_tie_remarks(estimates),
    ]
    return Study(
        formula=description.formula,
        group=description.group,
        levels=description.levels,
        pairwise=design.pairwise and design.n_arms > 2,
        by=description.by,
        subgroups=description.subgroups,
        covariates=tuple(
            t for t in dict.fromkeys(description.covariate_of_column) if t not in unused
        ),
        has_baseline=design.baseline is not None,
        fixed_effects=description.fixed_effects,
        cluster=description.cluster,
        n_clusters=None if design.cluster is None else int(design.cluster.max()) + 1,
        weights=description.weights,
        n_rows=len(design.arm),
        level_sizes=tuple(np.bincount(design.arm).tolist()) if description.levels else (),
        left_out=description.left_out,
        n_missing=int(design.outcomes.size - cells.ranks.n.sum())
        - sum(description.values_left_out.values()),
        n_winsorized=int(cells.n_changed.sum()),
        n_rows_winsorized=int(cells.row_changed.sum()),
        labels=description.labels,
        adjusted=design.adjusted,
        remarks=(*remarks, *filter(None, [decisions.effort.remark])),
    )


def procedure_of(
    design: Design,
    description: Description,
    options: Options,
    estimates: Estimates,
    decisions: Decisions,
) -> Procedure:
    by_level = dict(zip(description.levels, design.contamination.tolist(), strict=False))
    return Procedure(
        method=options.method,
        calibrate=bool(options.calibrate),
        alpha=float(options.alpha),
        alternative=options.alternative,
        pooled=bool(options.pooled),
        worst_case=bool(options.worst_case),
        contamination=(
            by_level if isinstance(options.contamination, Mapping) else float(options.contamination)
        ),
        tuning=_tuning_in_words(design, description, options.calibrate),
        family_size=estimates.cells.ranks.family_size,
        draws=decisions.effort.draws,
        enumerated=decisions.effort.enumerated,
        rank=decisions.effort.rank,
        numerical_error=decisions.effort.numerical_error,
        seed=options.seed,
    )


def _tuning_in_words(design: Design, description: Description, calibrate: bool) -> str | None:
    if (design.lambdas == lambdas(Tuning())).all():
        return None
    names = ("λ1", "λ2") if calibrate else ("λ1", "λ2", "λ1'", "λ2'")
    words = [
        ", ".join(f"{name} = {value:g}" for name, value in zip(names, row, strict=False))
        for row in design.lambdas
    ]
    if len(set(words)) == 1:
        return words[0]
    return "; ".join(f"{w} ({level})" for w, level in zip(words, description.levels, strict=True))


def _regression_remarks(
    design: Design, description: Description, estimates: Estimates
) -> list[str]:
    if estimates.regression is None:
        return []
    remarks = ["Standard errors are HC2."]
    if design.cluster is not None:
        remarks = [
            "Standard errors are CR1; p-values and intervals rest on CR2 with Satterthwaite's "
            "degrees of freedom."
        ]
    if lowered := int(estimates.regression.downweighted.sum()):
        remarks.append(f"Rows given less weight for an extreme covariate: {lowered:,}.")
    return remarks + [
        f"Outcome values left out for {reason}: {count:,}."
        for reason, count in description.values_left_out.items()
        if count
    ]


def _two_valued_remarks(design: Design, options: Options) -> list[str]:
    spared = options.calibrate and design.two_valued_gap.any()
    return ["Outcomes with only two values are not winsorized."] if spared else []


def _tie_remarks(estimates: Estimates) -> list[str]:
    if estimates.at_common_cuts is None:
        return []
    return ["Where a cut lies among ties, p is the larger of those at own and at common cuts."]


def _collinearity(
    design: Design, description: Description, estimates: Estimates
) -> tuple[set[str], list[str]]:
    """The terms that no regression used, and sentences on those and on the ones some did not."""
    never, sometimes = list(description.collinear), list[str]()
    if estimates.regression is not None:
        fitted = (estimates.status == Status.TESTED).reshape(design.shape).any(axis=1)
        terms = [*description.covariate_of_column, *["baseline"] * (design.baseline is not None)]
        dropped = estimates.regression.dropped_covariates
        dropped = dropped[..., dropped.shape[2] - len(terms) :].copy()
        if design.baseline is not None:
            dropped[..., -1] &= np.any(design.baseline, axis=1, keepdims=True)
        for term in dict.fromkeys(terms if fitted.any() else ()):
            lost = dropped[fitted][:, np.array(terms) == term].all(axis=1)
            if lost.any():
                (never if lost.all() else sometimes).append(term)
    sentences = [
        f"Left out{where} as collinear or constant: {listing(names)}."
        for where, names in (("", never), (" of some regressions", sometimes))
        if names
    ]
    return set(never), sentences
