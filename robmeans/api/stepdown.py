"""The step-down test, from a formula or from arrays."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import analyse, checked_options
from robmeans.core import Tuning
from robmeans.design import hypotheses_from_arrays, hypotheses_from_frame
from robmeans.results import StepdownResult, warn_once

_DEFAULT_TUNING = Tuning()


def stepdown(
    formula: str,
    data: Any,
    *,
    contamination: float | Mapping[Any, float] = 0.0,
    alpha: float = 0.05,
    method: Literal["bootstrap", "sidak", "exact", "permutation"] = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    reference: Hashable | None = None,
    pooled: bool = False,
    tuning: Tuning | Mapping[Any, Tuning] = _DEFAULT_TUNING,
    missing: Literal["outcome", "row", "raise"] = "outcome",
    long: tuple[Hashable, Hashable, Hashable] | None = None,
    labels: Mapping[Any, Any] | None = None,
    by: Hashable | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    baseline: str | Mapping[Any, Hashable] | None = None,
    worst_case: bool = False,
    progress: bool | None = None,
    n_jobs: int | None = None,
) -> StepdownResult:
    """Test which winsorized means differ from zero, or between groups.

    The chance of any false rejection is held at `alpha` by Kock and Preinerstorfer's step-down
    test, by default with a finite-sample calibration.

    Parameters
    ----------
    formula : str
        ``"a + b ~ 1"`` for one sample, ``"a + b ~ treat"`` for groups, and
        ``"a + b ~ treat + age | stratum"`` with covariates and fixed effects. A formula can call
        functions, so it is code: take none from a source that you do not trust.
    data : pandas, polars or Arrow frame
        It is never changed.
    contamination : float or {level: float}
        A bound on the share of corrupt rows, at least 0 and below 0.5.
    alpha : float
        The familywise error rate.
    method : {"bootstrap", "sidak", "exact", "permutation"}
        The source of the critical values.
    calibrate : bool
        False gives the published procedure to the letter, whose guarantee is asymptotic.
    draws : int
        The number of bootstrap draws or permutations, B.
    rng : int, Generator or None
        The seed. Otherwise one is drawn, and kept as ``result.seed``.
    alternative : {"two-sided", "greater", "less"}
        The side on which an estimate must lie from its null.
    null : float or {outcome: float}
        The mean or difference under the null; zero for outcomes not named.
    reference : level, optional
        Estimates are level minus reference. By default the first category, or the lowest value.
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
    cluster, weights : column, optional
        Clusters of dependent rows, and sampling weights.
    baseline : {outcome: column} or str, optional
        A covariate of each outcome's own; ``"{}_pre"`` pairs ``y`` with ``y_pre``.
    worst_case : bool
        Reject only what no `contamination` share of corrupt rows could have produced.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.
    n_jobs : int, optional
        joblib workers for ``method="permutation"``. The numbers do not depend on it.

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
    """
    keywords = {name: value for name, value in locals().items() if name not in ("formula", "data")}
    options = checked_options(keywords)
    result = analyse(hypotheses_from_frame(formula, data, options), options)
    warn_once([result._findings], stacklevel=2)
    return result


def stepdown_arrays(x: Any, y: Any = None, **options: Any) -> StepdownResult:
    """`stepdown` for arrays: test the means of `x`, or those of `x` minus those of `y`.

    Parameters
    ----------
    x, y : array-like
        A row for each observation and a column for each outcome; NaN where missing. Outcomes are
        named by their position, from ``"0"``, or by a frame's columns.
    **options
        Those of `stepdown` that name no column. The levels are ``"x"`` and ``"y"``.

    Returns
    -------
    StepdownResult

    Raises
    ------
    RobmeansError
        If an array or an option cannot be used.
    """
    checked = checked_options(options)
    result = analyse(hypotheses_from_arrays(x, y, checked), checked)
    warn_once([result._findings], stacklevel=2)
    return result
