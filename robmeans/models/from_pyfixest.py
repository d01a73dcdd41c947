"""The adapter for pyfixest: `feols` with or without instruments, `fepois` and `feglm`.

It reads private attributes, so every fit's influence values are checked against the robust
covariance that pyfixest itself computes.
"""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from robmeans.models.model import NOT_CONVERGED, Model, Rows, Sandwich, Unusable, unsupported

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
    if fit._method not in _KINDS or "Compressed" in type(fit).__name__:
        raise Unusable(
            "has no scores that robmeans can use. It reads feols without compression, fepois and "
            "feglm. For another model, pass its estimates and their covariance to "
            "stepdown_estimates()."
        )
    if fit._X_is_empty:
        raise Unusable("has no coefficients beside its fixed effects. Leave it out.")
    if not getattr(fit, "convergence", True):
        raise Unusable(NOT_CONVERGED)
    asked, kind, data = fit._vcov_type_detail, _KINDS[fit._method], fit._data
    if asked not in ("iid", "hetero", "HC1", "HC2", "HC3", "CRV1"):
        raise unsupported(asked)
    scores, regressors = fit._scores, fit._X
    effects = fit._fixef.split("+") if fit._has_fixef else []
    facts = {"fixed_effects": tuple(each.strip().replace("^", ":") for each in effects)}
    weights = data[fit._weights_name].to_numpy(dtype=float) if fit._has_weights else None
    if fit._is_iv:
        # The regressors are replaced by their fitted values, Z(Z'Z)⁻¹Z'X.
        kind, first_stage = "two-stage least squares", fit._tZZinv @ fit._tZX
        scores, regressors = scores @ first_stage, fit._Z @ first_stage
        facts["endogenous"] = tuple(x for x in fit._coefnames if x not in fit._coefnames_z)
        facts["instruments"] = tuple(z for z in fit._coefnames_z if z not in fit._coefnames)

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
        factors = list(np.abs(np.ravel(again._ssc)))
        return Sandwich(vcov, factors, again._vcov, int(again._df_k - fit._k), strength)

    by_frequency, split = fit._weights_type == "fweights", fit._sample_split_var
    return Model(
        kind="WLS" if kind == "OLS" and fit._has_weights else kind,
        outcome=fit._depvar + (f", {split} = {fit._sample_split_value}" if split else ""),
        names=list(map(str, fit._coefnames)),
        coefficients=fit._beta_hat,
        scores=scores,
        bread=fit._bread,
        regressors=regressors,
        is_linear=_KINDS[fit._method] == "OLS",
        rows=Rows(data, np.arange(len(data))),
        sandwich=sandwich,
        covariance=None if asked == "iid" else fit._vcov,
        clusters=[data[name].to_numpy() for name in fit._clustervar or ()],
        cluster_names=fit._clustervar or (),
        copies=weights if by_frequency else None,
        weights=None if by_frequency else weights,
        dropped=list(map(str, fit._collin_vars)),
        facts={**facts, "weights": fit._weights_name},
    )
