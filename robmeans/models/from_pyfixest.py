"""The adapter for pyfixest: `feols` with or without instruments, `fepois` and `feglm`.

It reads private attributes, so every fit's influence values are checked against the robust
covariance that pyfixest itself computes.
"""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import listing, ratio
from robmeans.models.model import (
    NOT_CONVERGED,
    FirstStage,
    Model,
    Rows,
    Sandwich,
    Unusable,
    are_the_same_clusters,
    unsupported,
    whole_copies,
)

_KINDS = {
    **dict.fromkeys(("feols", "twfe", "saturated"), "OLS"),
    "fepois": "Poisson",
    "feglm-logit": "logit",
    "feglm-probit": "probit",
    "feglm-gaussian": "GLM (Gaussian)",
}


@contextlib.contextmanager
def _private_attributes() -> Iterator[None]:
    try:
        yield
    except AttributeError as error:
        raise Unusable(
            "lacks its scores or its data. Refit it without lean=True or store_data=False. If it "
            "had neither, robmeans cannot read this release of pyfixest: use pyfixest 0.60."
        ) from error


@_private_attributes()
def read_pyfixest(fit: Any) -> Model:
    """Read a fit's scores, rows and choice of covariance."""
    if getattr(fit, "_method", "") not in _KINDS or "Compressed" in type(fit).__name__:
        raise Unusable(
            "has no scores that robmeans can use. It reads feols without compression, fepois and "
            "feglm. For another model, pass its estimates and their covariance to "
            "stepdown_estimates()."
        )
    if fit._X_is_empty:
        raise Unusable("has no coefficients beside its fixed effects. Leave it out.")
    if not getattr(fit, "convergence", True):
        raise Unusable(NOT_CONVERGED)
    # IV_Diag() relabels a classical covariance as robust, but only in `_vcov_type_detail`.
    asked = "iid" if fit._vcov_type == "iid" else fit._vcov_type_detail
    kind, data = _KINDS[fit._method], fit._data
    if asked not in ("iid", "hetero", "HC1", "HC2", "HC3", "CRV1"):
        raise unsupported(asked)
    effects = fit._fixef.split("+") if fit._has_fixef else []
    facts = {"fixed_effects": tuple(each.strip().replace("^", ":") for each in effects)}
    ones, by_frequency = np.ones(len(data)), fit._weights_type == "fweights"
    weights = data[fit._weights_name].to_numpy(dtype=float) if fit._has_weights else ones
    root = np.sqrt(np.ravel(fit._weights))  # of the whole weight, by which pyfixest scales its rows
    scores, (columns, dropped_columns), first_stage = fit._scores, _columns(fit, root), None
    if fit._is_iv:
        # The endogenous regressors are replaced by their fitted values, Z(Z'Z)⁻¹Z'X.
        kind, coefficients = "two-stage least squares", fit._tZZinv @ fit._tZX
        scores, fitted = scores @ coefficients, fit._Z @ coefficients
        facts["endogenous"] = tuple(x for x in fit._coefnames if x not in fit._coefnames_z)
        facts["instruments"] = tuple(z for z in fit._coefnames_z if z not in fit._coefnames)
        for at in map(list(fit._coefnames).index, facts["endogenous"]):
            columns[at], rest = ratio(fitted[:, at], root), fit._X[:, at] - fitted[:, at]
            if len(facts["instruments"]) == 1:
                first_stage = FirstStage(at, ratio(rest, root), fitted * rest[:, None])
    # After vcov(data=), the clusters need not be in the fit's own frame.
    own_clusters = [fit._cluster_df[name].to_numpy() for name in fit._clustervar or ()]

    @_private_attributes()
    def sandwich(partitions: list[np.ndarray]) -> Sandwich:
        # pyfixest's own method knows its small-sample factors. It runs on a shallow copy.
        clusters = {f"robmeans_cluster_{at}": codes for at, codes in enumerate(partitions[:2])}
        vcov = "CR1" if clusters else asked if asked in ("HC2", "HC3") else "HC1"
        again = copy.copy(fit)
        again._data = data.assign(**clusters)
        with np.errstate(invalid="ignore"):  # A two-way variance can be negative.
            again.vcov({"CRV1": "+".join(clusters)} if clusters else vcov)
            if fit._is_iv:
                again.first_stage()
        strength = (float(again._f_stat_1st_stage),) if fit._is_iv else ()
        factors = np.abs(np.ravel(again._ssc))
        if own_clusters and are_the_same_clusters(own_clusters, partitions):
            # pyfixest's count of nested fixed effects varies between runs, so the fit's is kept.
            factors *= np.abs(fit._ssc).sum() / factors.sum()
        return Sandwich(vcov, list(factors), again._vcov, int(again._df_k - fit._k), strength)

    split, values = fit._sample_split_var, fit._Y_untransformed
    # Rows whose outcome a fixed effect predicts perfectly are gone from `data`, but not `values`.
    if len(values) > len(data):
        values = values.loc[data.index]
    return Model(
        kind="WLS" if kind == "OLS" and fit._has_weights else kind,
        outcome=fit._depvar + (f", {split} = {fit._sample_split_value}" if split else ""),
        values=np.ravel(values),
        names=list(map(str, fit._coefnames)),
        coefficients=fit._beta_hat,
        scores=scores,
        bread=fit._bread,
        columns=columns,
        residuals=ratio(fit._u_hat, root),
        effects=[pd.factorize(codes)[0] for codes in np.asarray(fit._fe).T] if effects else [],
        weights=ones if by_frequency else weights,
        precision=np.where(weights > 0, ratio(root**2, weights), 1.0),
        copies=whole_copies(weights) if by_frequency else ones,
        is_linear=_KINDS[fit._method] == "OLS",
        rows=Rows(data, np.arange(len(data))),
        sandwich=sandwich,
        covariance=None if asked == "iid" else fit._vcov,
        clusters=own_clusters,
        cluster_names=fit._clustervar or (),
        dropped_columns=dropped_columns,
        first_stage=first_stage,
        dropped=list(map(str, fit._collin_vars)),
        facts={**facts, "weights": fit._weights_name},
    )


def _columns(fit: Any, root: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Give the regressors, and any that were dropped as collinear. Both are columns × rows.

    pyfixest keeps only those that it used, net of the fixed effects and times the `root` of the
    weights. So the formula is evaluated again, which gives dummies back their zeros and ones.
    """
    columns, raw = ratio(fit._X.T, root), pd.DataFrame()
    if fit._has_fixef or len(fit._collin_vars):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            again = copy.copy(fit)
            again._data = fit._data.reset_index(drop=True)
            again.prepare_model_matrix()
            raw = again._X if len(again._X) == len(root) else raw
    for at, name in enumerate(fit._coefnames):
        # A transform such as scale(x) can come out otherwise on the rows that remain.
        used = fit._X[:, at]
        if name in raw and np.isclose(used @ (raw[name] * root), used @ used, atol=0):
            columns[at] = raw[name]
    # Least squares also keeps the dropped columns net of the fixed effects. A column that neither
    # frame has is a level that only dropped rows had.
    frames = getattr(fit, "_Xd", pd.DataFrame()), raw
    if len(fit._collin_vars) and all(each.empty for each in frames):
        raise Unusable(
            f"dropped {listing(list(map(str, fit._collin_vars)))} as collinear, and robmeans "
            "cannot tell whether the tested coefficients depend on that. Refit it without them."
        )
    dropped = {name: x[name] for x in frames for name in fit._collin_vars if name in x}
    return columns, np.array(list(dropped.values()), dtype=float) if dropped else None
