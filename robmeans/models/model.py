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


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fit as weighted least squares, which a likelihood's last Newton step also is."""

    kind: str  # such as "logit"
    outcome: str
    names: list[str]
    coefficients: np.ndarray
    scores: np.ndarray  # n × p. Any parameters beyond the k coefficients come last.
    bread: np.ndarray  # p × k, such that scores @ bread are the influence values
    regressors: np.ndarray  # n × k, each row times the root of its working weight
    is_linear: bool
    rows: Rows
    # It takes the rows' codes in no partition, in one, or in two and in their intersection.
    sandwich: Callable[[list[np.ndarray]], Sandwich]
    covariance: np.ndarray | None  # k × k: the fit's own, unless that is the classical one
    clusters: list[np.ndarray]  # the fit's own: each row's label, in each dimension
    cluster_names: Sequence[str] = ()  # their columns, if the fit knows them
    copies: np.ndarray | None = None  # frequency weights
    weights: np.ndarray | None = None  # other weights
    dropped: Sequence[str] = ()  # coefficients that the library left out as collinear
    facts: dict[str, Any] = field(default_factory=dict)  # further fields of its `Study`


NOT_CONVERGED = "did not converge. Refit it with more iterations or with fewer terms."


def unsupported(covariance: str) -> Unusable:
    """Refuse a covariance that is no sum of squares over rows or clusters."""
    return Unusable(
        f"has the covariance {covariance!r}, which cannot be extended across models. Refit it with "
        "robust or ordinary clustered standard errors, or pass its estimates and their covariance "
        "to stepdown_estimates()."
    )
