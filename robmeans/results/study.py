"""The facts of design and procedure that a table's note reports."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from robmeans.core import Options, Tuning, lambdas, listing, ratio
from robmeans.design import Description, Design, Hypotheses
from robmeans.estimation import Estimates, FitRecord, Published, Status
from robmeans.inference import METHODS, Decisions
from robmeans.report import Procedure, Study
from robmeans.results.remarks import cell_remarks, regression_remarks

_CHOSEN_SHARES = (
    "The share winsorized in each tail was chosen, blind to the groups, to give the shortest "
    "interval. Where it is large, the estimate compares the centres of the distributions."
)


def studies_of(
    hypotheses: Hypotheses, options: Options, estimates: Estimates, decisions: Decisions
) -> tuple[Study, ...]:
    tested = hypotheses.scatter(estimates.status == Status.TESTED)
    shared = list(filter(None, [decisions.effort.remark]))
    parts = zip(hypotheses.designs, hypotheses.descriptions, estimates.records, tested, strict=True)
    return tuple(_study(*part, options, shared) for part in parts)


def procedure_of(options: Options, estimates: Estimates, decisions: Decisions) -> Procedure:
    effort = decisions.effort
    return Procedure(
        method=options.method,
        title=METHODS[options.method].title,
        source=METHODS[options.method].rests_on,
        calibrate=bool(options.calibrate),
        published=not options.calibrate and METHODS[options.method].uncalibrated is Published,
        alpha=float(options.alpha),
        alternative=options.alternative,
        pooled=bool(options.pooled),
        worst_case=bool(options.worst_case),
        family_size=estimates.family_size,
        draws=effort.draws,
        depends_on_alpha=effort.depends_on_alpha,
        enumerated=effort.enumerated,
        rank=effort.rank,
        numerical_error=effort.numerical_error,
        seed=options.seed,
    )


def _study(
    design: Design,
    description: Description,
    record: FitRecord,
    tested: np.ndarray,
    options: Options,
    shared_remarks: list[str],
) -> Study:
    cuts, bounds = record.cuts, design.contamination.tolist()
    unused, collinearity = _collinearity(design, description, record, tested)
    by_level = isinstance(options.contamination, Mapping) or len(set(bounds)) > 1
    return Study(
        formula=description.formula,
        group=description.group,
        levels=description.levels,
        contrasts=description.contrasts,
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
        left_out=description.left_out,
        n_missing=int(design.outcomes.size - cuts.ranks.n.sum())
        - sum(description.values_left_out.values()),
        n_winsorized=int(cuts.n_changed.sum()),
        cut=_cut_by_level(design, record),
        cuts=_kind_of_cuts(design, record),
        share_of=design.share_of,
        cell_remarks=cell_remarks(design, description, record, tested),
        contamination=dict(zip(description.levels, bounds, strict=True))
        if by_level and description.levels
        else bounds[0],
        tuning=_tuning_in_words(design, description, options),
        adjusted=design.adjusted,
        where=description.where,
        time=description.time,
        endogenous=description.endogenous,
        instruments=description.instruments,
        references=description.references,
        first_stage_f=_first_stage_range(record, tested),
        shares=_fixed_shares(design, description),
        plain=design.plain,
        remarks=(
            *regression_remarks(design, description, record, tested, options.calibrate),
            *collinearity,
            *_two_valued_remarks(design, options),
            *[_CHOSEN_SHARES] * bool(design.automatic.any()),
            *shared_remarks,
        ),
    )


def _tuning_in_words(design: Design, description: Description, options: Options) -> str | None:
    if (design.lambdas == lambdas(Tuning(), options.worst_case)).all():
        return None
    names = ("λ1", "λ2") if options.calibrate or not design.plain else ("λ1", "λ2", "λ1'", "λ2'")
    words = [
        ", ".join(f"{name} = {value:g}" for name, value in zip(names, row, strict=False))
        for row in design.lambdas
    ]
    if len(set(words)) == 1:
        return words[0]
    return "; ".join(f"{w} ({level})" for w, level in zip(words, description.levels, strict=True))


def _first_stage_range(record: FitRecord, tested: np.ndarray) -> tuple[float, ...]:
    values = record.regression.first_stage_f[tested] if record.regression else np.zeros(0)
    values = values[~np.isnan(values)]
    return (float(values.min()), float(values.max())) if len(values) else ()


def _fixed_shares(
    design: Design, description: Description
) -> dict[tuple[float, float], tuple[str, ...]]:
    fixed = np.flatnonzero(~np.isnan(design.shares[:, 0]) & ~design.automatic)
    outcomes = defaultdict(list)
    for at, (low, high) in zip(fixed.tolist(), design.shares[fixed].tolist(), strict=True):
        outcomes[low, high].append(description.outcomes[at])
    everyone = len(outcomes) == 1 and len(fixed) == len(design.shares)
    return {shares: () if everyone else tuple(names) for shares, names in outcomes.items()}


def _two_valued_remarks(design: Design, options: Options) -> list[str]:
    would_be_cut = (design.two_valued_gap > 0) & (
        (design.shares != 0).any(axis=1) | design.automatic
    )
    spared = (options.calibrate or not design.plain) and would_be_cut.any()
    return ["Binary outcomes are not winsorized."] if spared else []


def _cut_by_level(design: Design, record: FitRecord) -> tuple[float, ...]:
    """The least and the greatest share of a tail that the contamination bound had cut."""
    ranks = record.cuts.ranks
    if record.regression:
        shares = np.array(record.regression.shares)[:, :, 0]
    else:
        shares = np.where(ranks.usable, ratio(ranks.k[..., 0] - 1.0, ranks.n), np.nan)
    is_whole = (design.two_valued_gap > 0)[:, None] & (shares == 0)
    shares = shares[~np.isnan(shares) & ~is_whole & np.isnan(design.shares[:, :1])]
    return (float(shares.min()), float(shares.max())) if len(shares) else ()


def _kind_of_cuts(design: Design, record: FitRecord) -> str:
    """Name the cuts that were made. A slope has one cell, and small cells share their cuts."""
    facts = record.regression
    if facts is None or not design.adjusted or design.cuts == "outcome":
        return "outcome" if design.cuts == "outcome" else "group"
    if not facts.own_cells.any():
        return "residuals"
    return "cell" if any(cells.traits for cells in facts.cells) else "group"


def _collinearity(
    design: Design, description: Description, record: FitRecord, tested: np.ndarray
) -> tuple[set[str], list[str]]:
    """The terms that no regression used, and sentences on those and on the ones some did not."""
    never, sometimes = list(description.collinear), list[str]()
    if record.regression is not None:
        fitted = tested.any(axis=1)
        terms, dropped = list(description.covariate_of_column), record.regression.dropped_covariates
        n_own = 0 if design.baseline is None else design.baseline.shape[1]
        shared, own = np.split(
            dropped[..., dropped.shape[2] - len(terms) - n_own :], [len(terms)], axis=2
        )
        dropped = shared
        if design.baseline is not None:
            real = np.any(design.baseline[:, None, : description.n_baselines], axis=3)
            lost_own = (own[..., : description.n_baselines] & real).any(axis=2, keepdims=True)
            terms, dropped = [*terms, "baseline"], np.concatenate([shared, lost_own], axis=2)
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
