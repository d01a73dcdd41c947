"""The step-down test, from a formula or from arrays."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import DEFAULT_TUNING, MethodName, checked_options, run_call
from robmeans.core import (
    Baseline,
    Formulas,
    Tuning,
    Winsorize,
    checks_keywords,
    copied,
    given_keywords,
)
from robmeans.results import Call, StepdownResult

_NEED_A_FRAME = (
    "long",
    "by",
    "cluster",
    "weights",
    "baseline",
    "test",
    "where",
    "time",
    "lags",
    "cut_by",
)


@checks_keywords()
def stepdown(
    formula: Formulas,
    data: Any,
    *,
    contamination: float | Mapping[Any, float] = 0.0,
    alpha: float = 0.05,
    method: MethodName = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    reference: Hashable | Sequence[Hashable] | Mapping[Any, Any] | None = None,
    pooled: bool = False,
    tuning: Tuning | Mapping[Any, Tuning] = DEFAULT_TUNING,
    missing: Literal["outcome", "row", "raise"] = "outcome",
    long: tuple[Hashable, Hashable, Hashable] | None = None,
    labels: Mapping[Any, Any] | None = None,
    by: Hashable | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    weights: Hashable | None = None,
    baseline: Baseline = None,
    worst_case: bool = False,
    progress: bool | None = None,
    n_jobs: int | None = None,
    test: str | Sequence[str] | None = None,
    where: str | None = None,
    winsorize: Winsorize = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    time: Hashable | None = None,
    lags: int | None = None,
    missing_covariates: Literal["drop", "indicator"] = "drop",
    cuts: Literal["group", "residuals", "outcome"] = "group",
    share_of: Literal["rows", "nonzero"] = "rows",
    cut_by: Hashable | Sequence[Hashable] | None = None,
) -> StepdownResult:
    """Test which winsorized means differ from zero, or between groups.

    The chance of any false rejection is held at `alpha` by Kock and Preinerstorfer's step-down
    test, by default with a finite-sample calibration.

    Parameters
    ----------
    formula : str, Equation, or a list of those
        ``"a + b ~ 1"`` for one sample, ``"a + b ~ treat"`` for groups,
        ``"a + b ~ treat + age | stratum"`` with covariates and fixed effects, and
        ``"a + b ~ age | stratum | takeup ~ offer"`` with an instrument. A list is one family. A
        formula can call functions, so it is code: take none from a source that you do not trust.
    data : pandas, polars or Arrow frame
        It is never changed.
    contamination : float or {level: float}
        A bound on the share of corrupt rows, at least 0 and below 0.5.
    alpha : float
        The familywise error rate.
    method : {"bootstrap", "sidak", "exact", "permutation", "romano-wolf"}
        The source of the critical values. The first three rest on a normal approximation.
        ``"romano-wolf"`` resamples: rows for plain groups, which holds under skew, and else by a
        wild bootstrap.
    calibrate : bool
        False gives the published procedure to the letter, whose guarantee is asymptotic. For a
        regression, clusters or weights, and for the last two methods, it gives the ordinary t-test.
    draws : int
        The number of bootstrap draws or permutations, B.
    rng : int, Generator or None
        The seed. Otherwise one is drawn, and kept as ``result.seed``.
    alternative : {"two-sided", "greater", "less"}
        The side on which an estimate must lie from its null.
    null : float or {outcome: float}
        The mean or difference under the null; zero for outcomes not named.
    reference : level, list of levels or {variable: level}, optional
        Estimates are level minus reference. By default the first category, or the lowest value.
        With ``test=``, the levels that a categorical term leaves out: one, or a list for one
        variable. A dict names the variable, as it must if two terms have that level.
    pooled : bool
        The groups' covariances are known to be equal.
    tuning : Tuning or {level: Tuning}
        The constants that set how much is winsorized.
    missing : {"outcome", "row", "raise"}
        Let each outcome use its own rows, use complete rows only, or refuse missing values.
    long : (unit, name, value), optional
        The columns of a long frame. The formula then reads as for the wide one.
    labels : dict, optional
        Display names of outcomes and levels.
    by : column, optional
        Test within each of its subgroups, all as one family.
    contrasts : {"reference", "pairwise"}, optional
        Compare each group with the reference (the default), or every pair.
    cluster : column or list of two, optional
        Clusters of dependent rows. ``["firm", "year"]`` clusters both ways.
    weights : column, optional
        Sampling weights.
    baseline : str, list or dict, optional
        Covariates of each outcome's own. ``"{}_pre"`` pairs ``y`` with ``y_pre``, and
        ``{"{}1": "{}0"}`` pairs ``y1`` with ``y0``. Use a list for several.
    worst_case : bool
        Reject only what no `contamination` share of corrupt rows could have produced. Use it with
        ``winsorize="auto"``, or it will find little in heavy tails.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.
    n_jobs : int, optional
        joblib workers for permutation and Romano–Wolf. Without them, those methods run on the
        threads that NumPy may use. The numbers depend on neither.
    test : str or list of str, optional
        Coefficients or linear combinations, such as ``["t1", "t1 - t2", "cash:female"]``. The
        right side is then an ordinary regression. A categorical term stands for all its levels.
    where : str, optional
        Keep the rows where this is true, such as ``"age >= 18"``.
    winsorize : float, (float, float), "auto" or {outcome: any of these}, optional
        The share cut from each tail, in place of the one that `contamination` implies:
        ``(0, 0.01)`` is the top 1% only, and ``0`` is least squares. ``"auto"`` takes the share, up
        to 25%, with the shortest interval, and does not look at which rows are treated.
    vcov : {"HC1", "HC2", "HC3", "CR1", "CR2", "CR3"}, optional
        The standard errors. By default HC2, CR1 with clusters, and HC1 with `time`.
    time : column, optional
        The dates or periods of a series or a panel, for Newey–West standard errors.
    lags : int, optional
        Their lags. By default ⌊1.3√T⌋ for T periods.
    missing_covariates : {"drop", "indicator"}
        Leave out a row with a missing covariate or baseline, or keep it with a dummy.
    cuts : {"group", "residuals", "outcome"}
        What is winsorized. ``"group"`` cuts each group, or each cell of an interaction, at its own
        quantiles, with or without controls. ``"residuals"`` cuts all residuals at one pair of
        points, which takes most from the widest group. ``"outcome"`` cuts the outcome once over
        all rows and takes the cuts as known, as Stata's ``winsor2`` followed by ``regress`` does.
    share_of : {"rows", "nonzero"}
        What `contamination` and `winsorize` are shares of. Use ``"nonzero"`` for outcomes that
        are mostly zeros. It cuts fewer values, and so guards against fewer corrupt ones.
    cut_by : column or list of columns, optional
        Give each of its levels, such as a site or a year, its own cuts. Use it where the levels
        differ much in scale, as the cuts would otherwise fall on the largest alone.

    Returns
    -------
    StepdownResult

    Raises
    ------
    RobmeansError
        If the formula, the data or an option cannot be used. The message names the cure.

    Warns
    -----
    RobmeansWarning
        At most once, if a diagnostic finds the test in a case where it is known to slip.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Romano, J. P. and M. Wolf (2005). "Exact and approximate stepdown methods for multiple
    hypothesis testing." Journal of the American Statistical Association 100, 94–108.

    Westfall, P. H. and S. S. Young (1993). Resampling-Based Multiple Testing. Wiley.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.stepdown("outpdol + inpdol ~ plan", people, contamination=0.01, rng=1)
    >>> result.tidy()[["outcome", "estimate", "std_error", "reject"]].round(2)
       outcome  estimate  std_error  reject
    0  outpdol    -25.76       2.88    True
    1   inpdol    -24.63      11.10    True

    With a covariate and fixed effects:

    >>> result = rm.stepdown("outpdol + inpdol ~ plan + xage | site", people, rng=1)
    >>> result.tidy()["estimate"].round(1).tolist()
    [-22.5, -32.8]
    """
    call = Call(copied(formula), checked_options(given_keywords(locals(), "formula", "data")))
    return run_call(call, data)


@checks_keywords(dict.fromkeys(_NEED_A_FRAME, "names columns of a frame. Use stepdown() for it."))
def stepdown_arrays(
    x: Any,
    y: Any = None,
    *,
    contamination: float | Mapping[Any, float] = 0.0,
    alpha: float = 0.05,
    method: MethodName = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    reference: Hashable | None = None,
    pooled: bool = False,
    tuning: Tuning | Mapping[Any, Tuning] = DEFAULT_TUNING,
    missing: Literal["outcome", "row", "raise"] = "outcome",
    labels: Mapping[Any, Any] | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    worst_case: bool = False,
    progress: bool | None = None,
    n_jobs: int | None = None,
    winsorize: Winsorize = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    missing_covariates: Literal["drop", "indicator"] = "drop",
    cuts: Literal["group", "residuals", "outcome"] = "group",
    share_of: Literal["rows", "nonzero"] = "rows",
) -> StepdownResult:
    """`stepdown` for arrays: test the means of `x`, or those of `x` minus those of `y`.

    Parameters
    ----------
    x, y : array-like
        A row for each observation and a column for each outcome; NaN where missing. Outcomes are
        named by their position, from ``"0"``, or by a frame's columns.
    contamination, alpha, method and the other keywords
        Those of `stepdown` that name no column. The levels are ``"x"`` and ``"y"``.

    Returns
    -------
    StepdownResult

    Raises
    ------
    RobmeansError
        If an array or an option cannot be used.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import numpy as np
    >>> import robmeans as rm
    >>> x, y = np.random.default_rng(0).standard_t(3, (2, 500, 3))
    >>> result = rm.stepdown_arrays(x + [1, 0, 0], y, rng=1)
    >>> result.tidy()["reject"].tolist()
    [True, False, False]
    """
    options = checked_options(given_keywords(locals(), "x", "y"))
    return run_call(Call((), options, takes_arrays=True), (x, y))
