"""What an adapter reads from another library's fit: n rows and k coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Unusable(Exception):
    """A fault of one model. Its text follows the model's name in the error."""


class Rows(NamedTuple):
    """The rows of a fit, as positions in the frame that it kept."""

    frame: pd.DataFrame
    at: np.ndarray
    outcome: np.ndarray | None = None  # its values, if the frame may lack them


class Sandwich(NamedTuple):
    """A library's robust covariance under some clusters, or under none."""

    vcov: str
    factors: Sequence[float]  # small-sample factors of V, or of V₁, V₂ and V₁₂
    covariance: np.ndarray | None = None  # k × k, if the library was asked for it
    n_absorbed: int = 0  # fixed effects that are not nested in the clusters
    first_stage_f: tuple[float, ...] = ()


class FirstStage(NamedTuple):
    """The regression of the only endogenous term on the instrument and the controls."""

    at: int  # that term's place among the coefficients
    residuals: np.ndarray
    scores: np.ndarray  # the model's, with these residuals in place of its own


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fit as weighted least squares, which a likelihood's last Newton step also is."""

    kind: str  # such as "logit"
    outcome: str
    values: np.ndarray  # the outcome's, by row
    names: list[str]
    coefficients: np.ndarray
    # A row's score is its row of `scores` times its `row_factor`, so the regressors can serve as
    # `scores` without a copy.
    scores: np.ndarray  # n × p. Any parameters beyond the k coefficients come last.
    row_factor: np.ndarray | float = 1.0
    bread: np.ndarray  # p × k, such that a row's score @ bread is its influence
    # The next six are those of `Regression`. A row's whole weight is the product of the last three.
    columns: np.ndarray
    residuals: np.ndarray
    effects: list[np.ndarray] = field(default_factory=list)
    weights: np.ndarray
    precision: np.ndarray
    copies: np.ndarray
    is_linear: bool
    rows: Rows
    # It takes the rows' codes in no partition, in one, or in two and in their intersection.
    sandwich: Callable[[list[np.ndarray]], Sandwich]
    covariance: np.ndarray | None  # k × k: the fit's own, unless that is the classical one
    clusters: list[np.ndarray]  # the fit's own: each row's label, in each dimension
    cluster_names: Sequence[str] = ()  # their columns, if the fit knows them
    dropped: Sequence[str] = ()  # coefficients that the library left out as collinear
    dropped_columns: np.ndarray | None = None  # their values: those × n
    first_stage: FirstStage | None = None  # if there is exactly one instrument
    remarks: Sequence[str] = ()  # for the call's warning; each follows the model's name
    facts: dict[str, Any] = field(default_factory=dict)  # further fields of its `Study`


NOT_CONVERGED = (
    "did not converge. If a regressor predicts the outcome perfectly, as in a group with no "
    "events, drop that term or fit a linear model. Otherwise refit it with more iterations."
)


def are_the_same_clusters(own: list[np.ndarray], partitions: list[np.ndarray]) -> bool:
    """Tell whether `partitions` that contain a fit's `own` clusters are just those."""
    counts = sorted(len(pd.unique(labels)) for labels in own)
    return counts == sorted(codes.max() + 1 for codes in partitions[:2])


def whole_copies(weights: np.ndarray) -> np.ndarray:
    """Return frequency weights, or refuse them if they are not counts of rows."""
    if not np.allclose(weights, np.round(weights), rtol=0, atol=1e-6):
        raise Unusable(
            "has frequency weights that are not whole numbers, so its standard errors count rows "
            "that do not exist. If they are sampling weights, refit it with var_weights= in "
            "statsmodels, or with weights_type='aweights' in pyfixest."
        )
    return np.round(weights)


def unsupported(covariance: str) -> Unusable:
    """Refuse a covariance that is no sum of squares over rows or clusters."""
    return Unusable(
        f"has the covariance {covariance!r}, which cannot be extended across models. Refit it with "
        "robust or ordinary clustered standard errors, or pass its estimates and their covariance "
        "to stepdown_estimates()."
    )
