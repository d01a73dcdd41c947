"""The package's own estimator: each equation is fitted, and the family takes its hypotheses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from robmeans.core import (
    Caution,
    Concern,
    Hypotheses,
    Keyword,
    Progress,
    RobmeansError,
    Scheme,
    Study,
    Words,
    incompatible,
    not_two_way,
)
from robmeans.design import Design, by_instrument
from robmeans.estimation.attrition import uneven_attrition
from robmeans.estimation.covariances import Covariances
from robmeans.estimation.diagnostics import diagnose
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.estimator import (
    Allowances,
    Denominators,
    Estimates,
    Estimator,
    Resampling,
    Status,
    Verdict,
)
from robmeans.estimation.fitting import fit_equation
from robmeans.estimation.groups import GroupFit
from robmeans.estimation.influence import Influence, listed_influence
from robmeans.estimation.regression import RegressionFit, can_keep_fits
from robmeans.estimation.resampled import (
    Permutations,
    RelabelledGroups,
    ResampledRows,
    ShuffledRegression,
    WildBootstrap,
    is_about_the_mean,
)
from robmeans.estimation.scale import Scale, sidak_critical_value
from robmeans.estimation.two_way import require_room_for_two_way, two_way_influence
from robmeans.estimation.winsorizing import (
    Request,
    Rule,
    by_contrast,
    family_size_of,
    observed_counts,
    ranks_of,
    rows_in_share,
    with_chosen_shares,
)

_WITHOUT_ERROR = Status.TOO_FEW_UNITS, Status.EXTREME_REGRESSORS  # Least squares has none either.


def prepared(designs: list[Design], request: Request) -> list[Design]:
    """Return the designs ready to fit, with the shares of winsorize="auto" filled in."""
    return with_chosen_shares([_simplest(design, request) for design in designs], request)


def _simplest(design: Design, request: Request) -> Design:
    """Drop equal weights and vcov="HC2" if that leaves plain groups, for the fast path."""
    # HC2 is the standard error of plain groups, except in the published procedure.
    is_default = design.vcov == "HC2" and request.rule is not Rule.PUBLISHED
    is_equal = design.weights is not None and design.weights.min() == design.weights.max()
    simpler = replace(
        design,
        vcov=None if is_default else design.vcov,
        weights=None if is_equal else design.weights,
    )
    return simpler if simpler.plain else design


class WinsorizedEstimator(Estimator):
    """The estimator of winsorized means and regressions, with every optional method."""

    def __init__(self, designs: list[Design], request: Request, progress: Progress) -> None:
        self.hypotheses = Hypotheses(design.study for design in designs)
        if request.influence and designs[0].two_way is not None:
            require_room_for_two_way(len(self.hypotheses))
        designs = prepared(designs, request)
        request = replace(request, keeps_fits=request.keeps_fits and can_keep_fits(designs))
        progress.start("Winsorizing", sum(design.outcomes.size for design in designs))
        counts = list(map(observed_counts, designs))
        size, self.fits = family_size_of(designs, counts), list[EquationFit]()
        # Empty groups give NaN along the way. `_require_finite` catches any in a result.
        with np.errstate(all="ignore"):
            for design, n in zip(designs, counts, strict=True):
                ranks = ranks_of(design, request.rule, size, n)
                self.fits.append(fit_equation(design, ranks, request, progress))
        for fit in self.fits:
            _require_finite(fit)
        self.estimates = _as_one_list(self.hypotheses, [fit.estimates for fit in self.fits])

    def permutations(self) -> Resampling:
        """Offer the statistics under shuffled labels, or refuse if the design forbids that."""
        fit, studies = self.fits[0], self.hypotheses.studies
        if studies[0].two_way:
            method = Keyword("method", "permutation")
            raise not_two_way(method, "no shuffle keeps the dependence along both")
        if any(study.time for study in studies):
            reason = "shuffling would ignore the order of the rows. Use "
            raise _cannot_permute(Keyword("time", ...), reason)
        if any(study.coefficients and not study.instruments for study in studies):
            reason = "it shuffles the labels of groups. Name the arms as one group, or use "
            raise _cannot_permute(Keyword("test", ...), reason)
        if len(studies) > 1:
            reason = "it shuffles the groups of one equation. Use "
            raise _cannot_permute("several equations", reason)
        resampler, observed = _permuted(fit, self.estimates)
        confounded = self.estimates.tested & resampler.assignments.ignores_covariates()
        return Resampling(
            resampler,
            observed,
            resampler.assignments.scheme,
            cures=dict.fromkeys((Concern.JUMP, Concern.FEW_CLUSTERS, Concern.FEW_DF), True),
            cautions=[Caution(Concern.CONFOUNDED_SHUFFLE, confounded)],
        )

    def bootstrap(self) -> Resampling:
        """Offer resampled rows for one equation of plain groups, and else the wild bootstrap."""
        fit, *others = self.fits
        if fit.design.study.two_way:
            method = Keyword("method", "romano-wolf")
            raise not_two_way(method, "the wild bootstrap needs independent clusters")
        if any(isinstance(x, RegressionFit) and x.facts.lone_cohort.any() for x in self.fits):
            raise incompatible(
                Keyword("method", "romano-wolf"),
                "estimates that rest on a cohort of one cluster",
                "it has no residuals to resample. Bin the event times, or use the default method.",
            )
        # No bootstrap sample of an exact fit varies, so its own t-test must also reject it.
        found, rule = self.estimates, fit.request
        score = np.abs(found.scale.score(found.studentize(found.estimate - found.null)))
        weak = found.separated & (score <= sidak_critical_value(rule.alpha, found.family_size))
        found = replace(found, std_error=np.where(weak, 0.0, found.std_error))
        cures, cautions = {Concern.SEPARATED: weak}, [Caution(Concern.CONSTANT, weak)]
        if others or not isinstance(fit, GroupFit):
            wild, cures[Concern.FEW_CLUSTERS] = WildBootstrap(self.fits, found.scale.df), np.True_
            return Resampling(wild, found, wild.scheme, cures, cautions)
        # Signs that are flipped at random cannot show a skew, but rows that are redrawn do.
        rows, about_the_mean = ResampledRows(fit), is_about_the_mean(fit.design)
        cures |= {Concern.SKEW: np.True_, Concern.MOVED: about_the_mean[self.hypotheses.outcome]}
        return Resampling(rows, rows.observed(found), Scheme("rows"), cures, cautions)

    def allowances(self) -> Allowances:
        """Bound how far below and above each estimate the one from uncorrupted data can lie."""
        return self._allowances

    def covariances(self) -> dict[tuple[int, ...], Covariances]:
        """Describe the covariance of each outcome's contrasts, keyed by their positions."""
        positions = self.hypotheses.scatter(np.arange(len(self.hypotheses)))
        return {
            tuple(at[outcome, :, subgroup].tolist()): own
            for fit, at in zip(self.fits, positions, strict=True)
            for (outcome, subgroup), own in fit.covariances.items()
        }

    def studies(self) -> tuple[Study, ...]:
        """Give each equation's facts for the table's note, including what was winsorized."""
        return tuple(fit.study() for fit in self.fits)

    def count_units(self) -> tuple[int, dict[str, int]]:
        """Count the distinct rows, and by column any clusters, that some estimate uses."""
        designs = [fit.design for fit in self.fits]
        used = np.concatenate([fit.units_used[0] for fit in self.fits])
        rows = np.count_nonzero(np.bincount(np.concatenate([each.row for each in designs])[used]))
        units = np.hstack([x.unit[None] if x.two_way is None else x.two_way for x in designs])
        names = designs[0].study.clusters
        counts = {x: np.bincount(units[sorted(names).index(x)][used]) for x in names}
        return int(rows), {x: int(np.count_nonzero(own)) for x, own in counts.items()}

    def columns(self, verdict: Verdict) -> dict[str, np.ndarray]:
        """Give by name the result's counts, means, raw estimates and measures of fragility."""
        hypotheses = self.hypotheses
        by_equation = list(map(_columns_of, self.fits))
        columns = {name: hypotheses.gather(x[name] for x in by_equation) for name in by_equation[0]}
        columns["fragile"] = self._fragile(verdict)
        # No bound is known for what corrupt rows do through a first stage, or pooled cohorts.
        if not any(study.instruments or study.staggering for study in hypotheses.studies):
            parts = zip(self.fits, *map(hypotheses.scatter, verdict), strict=True)
            rows = hypotheses.gather(fit.rows_to_overturn(*own) for fit, *own in parts)
            columns["rows_to_overturn"] = np.maximum(rows, 1) * verdict.reject
        return columns

    def cautions(self, verdict: Verdict) -> list[Caution]:
        """List the cautions that the fits and the decisions call for, as `diagnose` finds them."""
        fragile = self._fragile(verdict)
        uneven = (uneven_attrition(fit.design, fit.ranks.family_size) for fit in self.fits)
        return [
            *diagnose(self.fits, self.hypotheses, self.estimates, verdict.reject, fragile),
            Caution(Concern.ATTRITION, self.estimates.tested & self.hypotheses.gather(uneven)),
        ]

    @cached_property
    def _allowances(self) -> Allowances:
        """Join the equations' bounds for corrupt rows into flat arrays, once for all callers."""
        below, above = zip(*(fit.allowances() for fit in self.fits), strict=True)
        return Allowances(self.hypotheses.gather(below), self.hypotheses.gather(above))

    def _fragile(self, verdict: Verdict) -> np.ndarray:
        """Mark the rejections that the stated contamination could have made."""
        stated = self.hypotheses.gather(fit.design.contamination.any() for fit in self.fits)
        in_question = stated & verdict.reject & (not self.fits[0].request.worst_case)
        if not in_question.any():
            return in_question
        allowance = np.where(verdict.margin > 0, *self._allowances)
        return in_question & (allowance >= np.abs(verdict.margin))


def _permuted(fit: EquationFit, estimates: Estimates) -> tuple[Permutations, Estimates]:
    """Give the permutation test of one equation, and its `estimates` as that test scores them.

    With an instrument it is the test of the reduced form, whose groups are the instrument's values.
    """
    if not isinstance(fit, RegressionFit):
        return RelabelledGroups(fit), estimates
    design = fit.design
    if design.instruments is not None:
        sign = np.where(fit.facts.first_stage_sign[:, 0] < 0, -1.0, 1.0)
        design = _simplest(by_instrument(design, sign), fit.request)
    if not design.plain:
        return (resampler := ShuffledRegression(fit, design)), resampler.observed(fit, estimates)
    with np.errstate(all="ignore"):
        ranks = ranks_of(design, fit.request.rule, fit.ranks.family_size)
        groups = GroupFit(design, ranks, fit.request, Progress(False))
    own = _as_one_list(Hypotheses([design.study]), [groups.estimates])
    shown = replace(estimates, scale=own.scale)
    on_own_t = shown.null + own.studentize(own.estimate) * shown.std_error
    observed = replace(shown, label_blind=replace(shown, estimate=on_own_t))
    return RelabelledGroups(groups), observed


def _cannot_permute(feature: Words, reason: str) -> RobmeansError:
    """Build the error that refuses to permute a design with this feature, for this reason."""
    method = Keyword("method", "permutation")
    return incompatible(method, feature, reason, Keyword("method", "bootstrap"), ".")


def _as_one_list(hypotheses: Hypotheses, parts: Sequence[Estimates]) -> Estimates:
    """Join the equations' estimates, which each have their equation's shape, into flat arrays."""

    def joined(versions: Sequence[Estimates]) -> Estimates:
        """Flatten one version of each equation's estimates, without the influence values."""
        scales = zip(*(vars(each.scale).values() for each in versions), strict=True)
        return Estimates(
            estimate=hypotheses.gather(each.estimate for each in versions),
            std_error=hypotheses.gather(each.std_error for each in versions),
            scale=Scale(*map(hypotheses.gather, scales)),
            influence=None,
            null=hypotheses.gather(each.null for each in versions),
            status=hypotheses.gather(each.status for each in versions),
            separated=hypotheses.gather(each.separated for each in versions),
        )

    def influence_of(versions: Sequence[Estimates]) -> Influence | None:
        """Join the equations' influence values, if they have any."""
        if not (influences := [each.influence for each in versions if each.influence]):
            return None
        listed = listed_influence(hypotheses, influences)
        if hypotheses.studies[0].two_way:
            listed = two_way_influence(listed, flat.varies & ~np.asarray(flat.separated))
        return listed.with_independent(flat.separated & flat.varies)

    flat = joined(parts)
    if any(part.denominators for part in parts):
        noise = (
            (x.std_error, 0.0, 0.0) if x.denominators is None else x.denominators[:3] for x in parts
        )
        error, relative_error, correlation = map(hypotheses.gather, zip(*noise, strict=True))
        influence = influence_of([part.reported for part in parts])
        flat = replace(
            flat, denominators=Denominators(error, relative_error, correlation, influence)
        )
    if any(part.at_common_cuts for part in parts):
        flat = replace(flat, at_common_cuts=joined([part.versions[-1] for part in parts]))
    return replace(flat, influence=influence_of(parts))


def _require_finite(fit: EquationFit) -> None:
    """Raise an error that names an outcome whose estimate or standard error overflowed, if any."""
    found = fit.estimates
    overflowed = found.tested & ~(np.isfinite(found.estimate) & np.isfinite(found.std_error))
    if overflowed.any():
        name = fit.design.study.outcomes[overflowed.any(axis=(1, 2)).argmax()]
        raise RobmeansError(
            f"Outcome {name!r} has values too large for floating-point sums. Rescale it, or set "
            "codes for missing values to NaN."
        )


def _columns_of(fit: EquationFit) -> dict[str, np.ndarray]:
    """Give one equation's part of the result's columns, in arrays that broadcast to its shape."""
    design, ranks = fit.design, fit.ranks
    mean = fit.groups.mean if fit.groups else np.full(ranks.n.shape, np.nan)
    sd = np.where(np.isnan(mean), np.nan, fit.groups.sd if fit.groups else 0.0)
    allowed = rows_in_share(design.contamination[:, None, None], ranks.counted)
    in_all, columns = fit.rows_allowed_in_all(), {}
    for name, by_arm in (("n", ranks.n), ("mean", mean), ("sd", sd), ("rows_allowed", allowed)):
        columns[name], columns[f"{name}_reference"] = _of_group_and_reference(design, by_arm)
    columns["rows_allowed"] = np.where(in_all >= 0, in_all, columns["rows_allowed"])
    columns["rows_allowed_reference"][in_all >= 0] = np.nan
    control = np.array([mean[0], sd[0]]) * (1 if design.n_arms > 1 else np.nan)
    columns["first_stage_f"] = np.full(design.shape, np.nan)
    if isinstance(fit, RegressionFit) and design.tested is not None:
        control, columns["first_stage_f"] = fit.facts.untreated, fit.facts.first_stage_f
    return columns | {
        "control_mean": control[0][:, None],
        "control_sd": control[1][:, None],
        "n_clusters": fit.units_used[1][1:2].sum(axis=0)[:, None],
        **vars(fit.control_means),
        "n_total": ranks.n.sum(axis=0)[:, None],
        "n_winsorized": by_contrast(design, np.sum, fit.cuts.n_changed),
        **_unwinsorized(fit),
        "stated_null": design.null[:, None, None],
        "chosen_share": np.where(design.automatic, design.shares[:, 0], np.nan)[:, None, None],
    }


def _unwinsorized(fit: EquationFit) -> dict[str, np.ndarray]:
    """Give the least-squares estimates and standard errors, even where no test is possible.

    They are NaN where a group has too few rows, or least squares itself has none.
    """
    estimate, error, found = fit.raw_estimate, fit.raw_std_error, fit.estimates
    if (unused := found.has_status(Status.ALL_CLIPPED)).any():  # The fit left those groups out.
        design, rule, size = fit.design, fit.request.rule, fit.ranks.family_size
        whole = replace(
            design, shares=np.zeros(design.shares.shape), automatic=design.automatic & False
        )
        with np.errstate(all="ignore"):
            again = fit_equation(whole, ranks_of(whole, rule, size), fit.request, Progress(False))
        estimate = np.where(unused, again.raw_estimate, estimate)
        error = np.where(
            unused, np.where(again.estimates.tested, again.raw_std_error, np.nan), error
        )
    estimate = np.where(found.has_status(Status.TOO_FEW_ROWS), np.nan, estimate)
    has_error = ~np.isnan(estimate) & ~np.isin(found.status, _WITHOUT_ERROR)
    return {"raw_estimate": estimate, "raw_std_error": np.where(has_error, error, np.nan)}


def _of_group_and_reference(design: Design, by_arm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pick from arms × outcomes × subgroups the value of each hypothesis's group and reference.

    Both results are outcomes × contrasts × subgroups. A contrast that is no difference of two
    groups has no reference, which is NaN. For its own group it gets the total of a count, and no
    mean.
    """
    own, reference = by_contrast(design, np.sum, by_arm), np.full(design.shape, np.nan)
    levels = design.study.levels
    for at, contrast in enumerate(design.study.contrasts):
        if contrast.group:
            own[:, at] = by_arm[levels.index(contrast.level)]
            reference[:, at] = by_arm[levels.index(contrast.reference)]
        elif by_arm.dtype.kind == "f" and not contrast.is_mean:
            own[:, at] = np.nan
    return own, reference
