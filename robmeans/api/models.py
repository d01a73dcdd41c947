"""The step-down test for models that other libraries fitted, and for bare estimates."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import checked_options, idle_options
from robmeans.core import (
    Options,
    Progress,
    RobmeansError,
    as_tuple,
    checks_keywords,
    given_keywords,
    name_of,
)
from robmeans.design import as_frame
from robmeans.estimation import Estimator
from robmeans.models import estimator_of_estimates, estimator_of_models
from robmeans.report import warn_once
from robmeans.results import StepdownResult, result_of

Test = str | Sequence[str]

_OF_STEPDOWN = {
    **dict.fromkeys(
        ("contamination", "winsorize", "tuning", "cuts", "cut_by", "share_of", "worst_case"),
        "needs winsorizing, and nothing estimated elsewhere is winsorized. Use stepdown().",
    ),
    **dict.fromkeys(
        (
            "weights",
            "where",
            "by",
            "baseline",
            "reference",
            "long",
            "missing",
            "missing_covariates",
        ),
        "would change the estimates, which are already made. Set it where you fit them.",
    ),
    **dict.fromkeys(("vcov", "pooled"), "is taken from the fits. Choose it where you fit them."),
    **dict.fromkeys(
        ("time", "lags"),
        "needs the rows in order of time. Use stepdown(), or pass a HAC covariance to "
        "stepdown_estimates().",
    ),
    "n_jobs": "serves only the methods that resample rows. Leave it out.",
}
_OF_MODELS = {
    **dict.fromkeys(
        ("cluster", "data", "id"),
        "needs the rows. Sum the influence values within clusters, as in "
        "influence.groupby(village).sum(), or use stepdown_models().",
    ),
    "contrasts": "compares groups or models. Name the differences in test=, such as 't1 - t2'.",
    "calibrate": "needs the regressors. Give the degrees of freedom in df=.",
}


@checks_keywords(_OF_STEPDOWN)
def stepdown_models(
    models: Any,
    *,
    test: Test | Mapping[Any, Test] | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    data: Any = None,
    id: Hashable | Sequence[Hashable] | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    alpha: float = 0.05,
    method: Literal["bootstrap", "sidak", "exact"] = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    labels: Mapping[Any, Any] | None = None,
    progress: bool | None = None,
) -> StepdownResult:
    """Test coefficients of several fitted models as one family. Nothing is winsorized.

    The models are correlated through the rows or clusters that they share. Each keeps its
    estimates and its own robust standard errors. Classical ones are replaced by the library's
    robust ones: HC1, or HC0 for a likelihood in statsmodels.

    Parameters
    ----------
    models : fit, list of fits or {name: fit}
        From statsmodels (OLS, WLS, Logit, Probit, Poisson, negative binomial, GLM) or pyfixest
        (``feols``, ``fepois``, ``feglm``, or a multiple estimation). They are never changed. In
        a list, each is named by its outcome.
    test : str, list of str or {model: either}
        Coefficients or linear combinations, such as ``["t1", "t1 - t2", "x = 1"]``. A categorical
        term stands for all its levels. It is required, and every model must have what it names.
    contrasts : {"reference", "pairwise"}, optional
        Test the differences between the models, in place of their own coefficients: each model
        minus the first, or minus every earlier one.
    data : pandas, polars or Arrow frame, optional
        A frame with the rows of all models. Clusters are then read from it. It is not needed if
        the fits' own frames have the columns of `id` and `cluster`, or if one has all the rows.
    id : column or list of columns, optional
        What identifies a row in every frame. It is asked for wherever a match is not certain.
    cluster : column or list of two columns, optional
        Clusters of dependent rows, one-way or two-way. By default, the fits' own.
    alpha, method, draws, rng, alternative, labels, progress
        As in `stepdown`. The methods that resample rows are refused.
    calibrate : bool
        The p-values and intervals are calibrated as in `stepdown`, for leverage, for few or
        unequal clusters, and for skew. False gives the ordinary t-tests and z-tests.
    null : float or {model: float}
        The value under the null; zero for models not named. A difference is named "B - A".

    Returns
    -------
    StepdownResult

    Raises
    ------
    RobmeansError
        If a fit has not converged, has no scores or has a covariance that they do not reproduce,
        or if its rows cannot be matched with certainty. The message names the cure.

    Warns
    -----
    RobmeansWarning
        At most once: for very few clusters, weak instruments, a negative two-way variance, or a
        model that lacks a level of a tested term.

    References
    ----------
    Pipper, C. B., C. Ritz and H. Bisgaard (2012). "A versatile method for confirmatory evaluation
    of the effects of a covariate in multiple models." Journal of the Royal Statistical Society C
    61, 315–326.

    Cameron, A. C., J. B. Gelbach and D. L. Miller (2011). "Robust inference with multiway
    clustering." Journal of Business and Economic Statistics 29, 238–249.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> people = people.assign(pays=1 * (people["plan"] == "95%"), stay=1 * (people["inpdol"] > 0))
    >>> models = {
    ...     "Hospital stay": smf.logit("stay ~ pays", people).fit(disp=0),
    ...     "Visits": smf.poisson("mdvis ~ pays", people).fit(disp=0),
    ... }
    >>> result = rm.stepdown_models(models, test="pays", rng=1)
    >>> result.tidy()[["outcome", "estimate", "std_error", "reject"]].round(2)
             outcome  estimate  std_error  reject
    0  Hospital stay     -0.38       0.16    True
    1         Visits     -0.46       0.08    True
    """
    options = checked_options(given_keywords(locals(), "models", "test", "data", "id", "cluster"))
    tests: Any
    if isinstance(test, Mapping):
        tests = {name_of(name): _texts(own, options) for name, own in test.items()}
    else:
        tests = _texts(test, options)
    key, by = _columns("id", id), _columns("cluster", cluster)
    if len(by) > 2:
        raise RobmeansError(f"cluster= takes one column or two; got {len(by)}.")
    frame = None if data is None else as_frame(data)
    return _result(options, *estimator_of_models(models, tests, frame, key, by, options))


@checks_keywords(_OF_STEPDOWN | _OF_MODELS)
def stepdown_estimates(
    estimates: Any,
    *,
    cov: Any = None,
    influence: Any = None,
    df: float | None = None,
    outcome: Any = None,
    event_time: Any = None,
    test: Test | None = None,
    alpha: float = 0.05,
    method: Literal["bootstrap", "sidak", "exact"] = "bootstrap",
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    labels: Mapping[Any, Any] | None = None,
    progress: bool | None = None,
) -> StepdownResult:
    """Test jointly normal estimates from any source as one family. Nothing is winsorized.

    Parameters
    ----------
    estimates : Series, dict or array of shape (d,)
        An array's are named by the columns of `cov` or `influence`, or by position from ``"0"``.
    cov : DataFrame or array of shape (d, d)
        Their covariance matrix. A frame is matched by name, and may hold further estimates.
    influence : DataFrame or array of shape (units, d)
        In place of `cov`: what each independent row or cluster adds to each estimate's error, so
        that the covariance is ``influence.T @ influence``. Divide an influence function by n.
    df : float, optional
        The degrees of freedom of the t statistics, such as one less than the number of clusters.
        By default they are infinite with `cov`, and one less than the units with `influence`.
    outcome, event_time : list or {estimate: value}, optional
        Each estimate's outcome, or one name for all, and its period counted from the first treated
        one. They give the table, the plot and the pre-trend test of an event study.
    test : str or list of str, optional
        Some of the estimates, or linear combinations such as ``"t1 - t2"``. By default, all.
    alpha, method, draws, rng, alternative, labels, progress
        As in `stepdown`. The methods that resample rows are refused.
    null : float or {estimate: float}
        The value under the null; zero for estimates not named.

    Returns
    -------
    StepdownResult

    Raises
    ------
    RobmeansError
        If names or shapes do not match, or `cov` is not symmetric and positive semidefinite.

    References
    ----------
    Hothorn, T., F. Bretz and P. Westfall (2008). "Simultaneous inference in general parametric
    models." Biometrical Journal 50, 346–363.

    Examples
    --------
    >>> import robmeans as rm
    >>> cov = [[0.010, 0.006], [0.006, 0.010]]
    >>> estimates = {"wage": 0.25, "hours": 0.15}
    >>> result = rm.stepdown_estimates(estimates, cov=cov, method="exact", rng=1)
    >>> result.tidy()[["outcome", "p_value", "p_adjusted"]].round(3)
      outcome  p_value  p_adjusted
    0    wage    0.012       0.023
    1   hours    0.134       0.134
    """
    own = "estimates", "cov", "influence", "df", "outcome", "event_time"
    options = checked_options(given_keywords(locals(), *own, "own"))
    if df is not None and (isinstance(df, bool) or not (isinstance(df, numbers.Real) and df >= 1)):
        raise RobmeansError(f"df must be a number of at least 1; got {df!r}.")
    return _result(
        options,
        estimator_of_estimates(estimates, cov, influence, df, options, (outcome, event_time)),
    )


def _texts(test: Any, options: Options) -> tuple[str, ...]:
    """Check `test` as `stepdown` does. Here it is required."""
    if test is None:
        raise RobmeansError("Name the coefficients to test, such as test='treat'.")
    return as_tuple(replace(options, test=test).test)


def _columns(option: str, value: Any) -> list[str]:
    names = () if value is None else as_tuple(value)
    if not all(isinstance(x, str | numbers.Integral) for x in names) or len({*names}) < len(names):
        raise RobmeansError(
            f"{option}= must name a column, or be a list of different columns. Put the values in a "
            "column of the data and pass its name."
        )
    return list(map(name_of, names))


def _result(options: Options, estimator: Estimator, remarks: Sequence[str] = ()) -> StepdownResult:
    """Run the step-down, and issue the call's one warning."""
    with Progress(options.progress) as progress:
        result = result_of(estimator, options, progress)
    warn_once([result._findings], *remarks, *idle_options(options))
    return result
