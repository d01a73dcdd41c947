"""The adapter for statsmodels: least squares, binary and count models, and GLM."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import ratio, sum_of_squares
from robmeans.models.model import (
    NOT_CONVERGED,
    Model,
    Rows,
    Sandwich,
    Unusable,
    unsupported,
    whole_copies,
)

# Subclasses, such as GEE and quantile regression, solve other equations, so classes go by name.
_KINDS = {
    "OLS": "OLS",
    "WLS": "WLS",
    "Logit": "logit",
    "Probit": "probit",
    "Poisson": "Poisson",
    "NegativeBinomial": "negative binomial",
    "NegativeBinomialP": "negative binomial",
    "GLM": "GLM",
}
_LEAST_PRECISION = 1e-12  # of the largest, so that a fitted probability of 0 or 1 can be divided by
_ROBUST = ("HC0", "HC1", "HC2", "HC3")


def read_statsmodels(fit: Any) -> Model:
    """Read a fit's scores, rows and choice of covariance."""
    model, kind = fit.model, _kind(fit)
    (n, k), is_linear = model.exog.shape, kind in ("OLS", "WLS")
    asked = fit.cov_type.upper()
    if asked not in ("NONROBUST", "CLUSTER", *_ROBUST):
        raise unsupported(fit.cov_type)
    copies, weights, ignored = _weights(model)
    if is_linear:
        bread, residuals = np.asarray(fit.normalized_cov_params), np.asarray(fit.resid)
        scores, factor, precision = model.wexog, np.asarray(fit.wresid), np.ones(n)
    else:
        scores, bread, information = _likelihood(fit, kind)
        # A score is the regressors times the row's working weight times its residual.
        precision = ratio(information, copies * weights)
        precision = np.maximum(precision, _LEAST_PRECISION * precision.max())
        products = ratio(
            np.einsum("nk,nk->n", scores[:, :k], model.exog), sum_of_squares(model.exog)
        )
        residuals = ratio(products, copies * weights * precision)
        scores, factor = (model.exog, products) if len(bread) == k else (scores, np.ones(n))
    settings = fit.cov_kwds if asked == "CLUSTER" else {}

    def sandwich(partitions: list[np.ndarray]) -> Sandwich:
        if partitions:
            if not settings.get("use_correction", True):
                return Sandwich("CR0", [1.0] * len(partitions))
            counts = np.array([codes.max() + 1 for codes in partitions])
            return Sandwich("CR1", list(counts / (counts - 1) * (n - 1) / (n - len(bread))))
        # For a likelihood, statsmodels computes HC0 whichever of the four is asked for.
        vcov = "HC0" if not is_linear else asked if asked in _ROBUST else "HC1"
        return Sandwich(vcov, [n / fit.df_resid if vcov == "HC1" else 1.0])

    return Model(
        kind=kind,
        outcome=str(np.ravel(model.endog_names)[0]),
        values=np.asarray(model.endog, dtype=float),
        names=list(map(str, model.exog_names[:k])),
        coefficients=np.asarray(fit.params)[:k],
        scores=scores,
        row_factor=factor,
        bread=bread[:, :k],
        columns=np.asarray(model.exog, dtype=float).T,
        residuals=residuals,
        weights=weights,
        precision=precision,
        copies=copies,
        is_linear=is_linear,
        rows=_rows(fit),
        sandwich=sandwich,
        covariance=None if asked == "NONROBUST" else np.asarray(fit.cov_params())[:k, :k],
        clusters=list(np.asarray(settings["groups"]).reshape(n, -1).T) if settings else [],
        remarks=[f"is not weighted: statsmodels ignores {x}= in this model." for x in ignored],
    )


def _weights(model: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Give the frequency weights, the sampling weights, and the keywords of any that were ignored.

    Every model stores the weights that it is given, but only GLM and WLS use them.
    """
    used = {"GLM": ("freq_weights", "var_weights"), "WLS": ("", "weights")}
    names, ones = used.get(type(model).__name__, ("", "")), np.ones(len(model.exog))
    copies, weights = (ones * np.ravel(getattr(model, name, 1)) for name in names)
    others = [x for x in ("freq_weights", "var_weights", "weights") if x in model._init_keys]
    ignored = [x for x in others if x not in names and len(np.unique(getattr(model, x, 1))) > 1]
    return whole_copies(copies), weights, ignored


def _kind(fit: Any) -> str:
    """Name the model, or refuse one whose estimates are not the root of known scores."""
    model, name = fit.model, type(fit.model).__name__
    is_penalized = re.match("L1|Regularized", type(fit).__name__) or hasattr(fit, "regularized")
    if name not in _KINDS or is_penalized:
        raise Unusable(
            f"is a {'penalized ' * (name in _KINDS)}{name}, which has no scores that robmeans can "
            f"use. It reads unpenalized {', '.join(_KINDS)}. For another model, pass its "
            "estimates and their covariance to stepdown_estimates()."
        )
    if model.exog is None:
        raise Unusable("has lost its data. Refit it, and do not call remove_data().")
    if np.ndim(model.endog) > 1 and name != "GLM":
        raise Unusable("has several columns as its outcome. Fit a model for each.")
    if hasattr(fit, "constraints"):
        raise Unusable("was fitted under constraints. Write them into its formula, and refit it.")
    if not getattr(fit, "mle_retvals", {}).get("converged", getattr(fit, "converged", True)):
        raise Unusable(NOT_CONVERGED)
    if name != "GLM":
        return _KINDS[name]
    family = re.sub("(?<=.)(?=[A-Z])", " ", type(model.family).__name__).lower()
    return f"GLM ({re.sub('poisson|gaussian|tweedie', lambda word: word[0].title(), family)})"


def _likelihood(fit: Any, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the scores, the inverse of minus the Hessian, and the rows' working weights."""
    model, params = fit.model, np.asarray(fit.params)
    if kind.startswith("GLM"):
        # The dispersion cancels in the sandwich, so any one value serves.
        scores, hessian = model.score_obs(params, scale=1.0), model.hessian(params, scale=1.0)
        information = model.hessian_factor(params, scale=1.0, observed=False)
    else:
        scores, hessian = model.score_obs(params), model.hessian(params)
        if kind == "negative binomial":
            information = fit.predict() ** 2 / fit.predict(which="var")
        else:
            information = model.hessian_factor(params)
    if not np.isfinite(hessian).all():
        raise Unusable("has no finite Hessian. Refit it without any rows whose weight is zero.")
    size = np.sqrt(np.abs(np.diag(hessian)))
    size = np.outer(size + (size == 0), size + (size == 0))
    bread = np.linalg.pinv(-hessian / size, 1e-14) / size
    return scores, bread, np.abs(information)


def _rows(fit: Any) -> Rows:
    """Find the rows in the formula's frame, or else give the regressors as the frame."""
    model, n = fit.model, len(fit.model.exog)
    labels, frame = model.data.row_labels, getattr(model.data, "frame", None)
    if labels is None:
        return Rows(pd.DataFrame(index=range(n)), np.arange(n), model.endog)
    if isinstance(frame, pd.DataFrame):
        if frame.index.is_unique:
            at = frame.index.get_indexer(labels)
        else:
            at = np.setdiff1d(np.arange(len(frame)), getattr(model.data, "missing_row_idx", []))
        if at.min() >= 0 and frame.index[at].equals(labels) and _is_unchanged(fit, frame, at):
            return Rows(frame, at)
    used = pd.DataFrame(model.exog, labels, model.exog_names[: model.exog.shape[1]])
    return Rows(used, np.arange(n), model.endog)


def _is_unchanged(fit: Any, frame: pd.DataFrame, at: np.ndarray) -> bool:
    """Tell whether the frame still has the fit's variables in these rows.

    statsmodels keeps the caller's own frame, which may since have been sorted in place.
    """
    model, outcome = fit.model, str(fit.model.endog_names)
    used = dict(zip(model.exog_names, model.exog.T, strict=False)) | {outcome: model.endog}
    if not all(np.array_equal(frame[x].to_numpy()[at], used[x]) for x in used if x in frame):
        return False
    if outcome in frame:
        return True
    # The outcome is a transform, so the regressors are built again and compared. A lag needs the
    # whole frame, and a level that only unused rows have needs those rows left out.
    fitted, renumbered = (
        model.predict(np.asarray(fit.params), model.exog),
        frame.reset_index(drop=True),
    )
    for rows, kept in ((frame.iloc[at], slice(None)), (frame, at), (renumbered, at)):
        with contextlib.suppress(Exception):  # patsy and formulaic raise several kinds
            if np.allclose(np.asarray(fit.predict(rows))[kept], fitted, atol=0):
                return True
    return False
