"""Estimates become decisions and p-values."""

from dataclasses import dataclass, replace

import numpy as np

from robmeans.core import Caution, Concern, Options, Progress, Simulation, one_blas_thread
from robmeans.estimation import Allowances, Estimates, Estimator, Resampling, Status, Verdict
from robmeans.inference.methods import METHODS
from robmeans.inference.stepdown import Family, Problem, Sides, Source, Step, step_down


@dataclass(frozen=True)
class GlobalTest:
    """The test that every null hypothesis holds.

    Attributes
    ----------
    statistic : float
        The largest statistic: in absolute value if two-sided, and as a normal score if calibrated.
    critical_value : float
        What it must exceed.
    pvalue : float
        The smallest level at which it does.
    reject : bool
        Whether it does at the level of the analysis.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.stepdown("outpdol + inpdol ~ plan", people, contamination=0.01, rng=1)
    >>> result.global_test().reject
    True
    """

    statistic: float
    critical_value: float
    pvalue: float
    reject: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Decisions:
    """The outcome of the step-down. Arrays have an entry for each hypothesis, in listed order."""

    evidence: np.ndarray  # the normal score, as `Sides.evidence` turns it; NaN if untestable
    p_value: np.ndarray  # not adjusted for multiple testing
    p_adjusted: np.ndarray
    reject: np.ndarray
    step: np.ndarray  # the step that decided it, counted from 0
    steps: list[Step]
    interval_scores: tuple[float, float]  # the least and the greatest score inside an interval
    pointwise_scores: np.ndarray  # the evidence at which the unadjusted p-value equals α
    n_inert: int  # the members of the family that cannot be rejected
    global_test: GlobalTest
    simulation: Simulation
    allowances: Allowances  # zeros, unless decisions allow for the worst case
    estimates: Estimates  # on the scale on which they were tested
    resampling: Resampling | None


def decide(estimator: Estimator, options: Options, progress: Progress) -> Decisions:
    """Run the step-down on an estimator's family, by the method that the options name."""
    method, sides = METHODS[options.method], Sides(options.alternative)
    resampling = None
    if method.resampling:
        # BLAS's threads spin for a while after a product, and would take cores from the draws.
        with one_blas_thread():
            resampling = method.resampling(estimator)
    estimates = resampling.observed if resampling else estimator.estimates
    allowances = estimator.allowances() if options.worst_case else Allowances()
    evidence = sides.least_evidence([_score(each, allowances) for each in estimates.versions])
    candidates = np.flatnonzero(estimates.varies)
    order = candidates[np.argsort(evidence[candidates], kind="stable")]
    family = Family(order, evidence[order], estimates.family_size, sides, options.alpha)
    source = method.source(Problem(family, estimates, resampling, options, progress))
    steps = step_down(source)
    rejected = np.arange(len(order)) >= steps[-1].kept
    p_adjusted = _consistent_p(source.p_adjusted(steps), rejected, options.alpha)
    step = np.searchsorted([-each.kept for each in steps], -np.arange(len(order)), side="left")
    tested = estimates.tested

    def in_list_order(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Write `values`, which are weakest first, into their hypotheses' places in `otherwise`."""
        otherwise[order] = values
        return otherwise

    return Decisions(
        evidence=in_list_order(family.evidence, np.where(tested, 0.0, np.nan)),
        p_value=in_list_order(source.p_values(), np.where(tested, 1.0, np.nan)),
        p_adjusted=in_list_order(p_adjusted, np.where(tested, 1.0, np.nan)),
        reject=in_list_order(rejected, np.zeros_like(tested)),
        step=in_list_order(np.minimum(step, len(steps) - 1), np.full(len(tested), len(steps) - 1)),
        steps=steps,
        interval_scores=_interval_scores(source, steps[0], estimates),
        pointwise_scores=in_list_order(source.pointwise_scores(), np.zeros(len(tested))),
        n_inert=family.n_inert,
        global_test=_global_test(source, steps[0], p_adjusted),
        simulation=source.simulation,
        allowances=allowances,
        estimates=estimates,
        resampling=resampling,
    )


def _score(estimates: Estimates, allowances: Allowances) -> np.ndarray:
    """Compute each hypothesis's normal score, as near to the null as its allowances reach."""
    distance = estimates.estimate - estimates.null
    with np.errstate(invalid="ignore"):
        nearest = np.clip(0.0, distance - allowances.below, distance + allowances.above)
    return estimates.scale.score(estimates.studentize(nearest))


def _interval_scores(source: Source, first: Step, estimates: Estimates) -> tuple[float, float]:
    """Give the least and the greatest score inside a simultaneous interval.

    The correlation of the tests of ratios holds only at their nulls. With any, the scores are
    therefore at least those that hold under every correlation.
    """
    (least, greatest), family, own = (
        source.interval_scores(first),
        source.family,
        estimates.denominators,
    )
    if own is None or not own.relative_error.any() or family.size == 1:
        return least, greatest
    bound = family.bound(len(family.order))
    return min(least, -bound), max(greatest, bound)


def _global_test(source: Source, first: Step, p_adjusted: np.ndarray) -> GlobalTest:
    """Test that all nulls hold, by the strongest evidence. `p_adjusted` is weakest first."""
    family = source.family
    if not len(family.order):
        return GlobalTest(0.0, source.global_test(first, 1.0)[0], 1.0, False)
    critical_value, p = source.global_test(first, float(p_adjusted[-1]))
    reject = family.evidence[-1:] > critical_value
    p = float(_consistent_p(np.array([p]), reject, family.alpha)[0])
    return GlobalTest(float(family.evidence[-1]), critical_value, p, bool(reject[0]))


def _consistent_p(p: np.ndarray, reject: np.ndarray, alpha: float) -> np.ndarray:
    """Return the p-values, moved within rounding so that p ≤ alpha just where `reject` holds."""
    settled = np.where(reject, np.minimum(p, alpha), np.maximum(p, np.nextafter(alpha, 1)))
    if not np.allclose(settled, p, rtol=1e-6, atol=0):
        raise AssertionError("Adjusted p-values contradict the decisions. This is a bug.")
    return settled


def cautions_of(estimator: Estimator, decisions: Decisions, verdict: Verdict) -> list[Caution]:
    """List the cautions of the estimator and of the method, less those that the method cures."""
    estimates, resampling = estimator.estimates, decisions.resampling
    found = [
        *(Caution(Concern[x.name], estimates.has_status(x)) for x in Status if x != Status.TESTED),
        *estimator.cautions(verdict),
        *(resampling.cautions if resampling else ()),
        Caution(
            Concern.FEW_ASSIGNMENTS, estimates.tested & np.isinf(decisions.steps[0].critical_value)
        ),
    ]
    cures = resampling.cures if resampling else {}
    return [replace(x, where=x.where & np.logical_not(cures.get(x.key, False))) for x in found]
