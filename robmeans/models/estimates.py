"""A family of estimates that come with their covariance matrix or their influence values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    EVENT_TIME,
    Caution,
    Contrast,
    Keyword,
    Options,
    RobmeansError,
    Study,
    as_tuple,
    incompatible,
    listing,
    name_of,
    ratio,
    require_memory,
    sum_of_squares,
    to_unit_length,
)
from robmeans.design import as_frame, for_outcomes
from robmeans.estimation import Covariances, Estimates, Estimator, Influence, Piece, Scale, Verdict
from robmeans.models.terms import read_tests

_ROUNDING = 1e-6  # how far a correlation may be off, as one stored in single precision is


class KeptInfluence(Influence):
    """Influence values whose correlation a result keeps at any size, having no data to reread."""

    @classmethod
    def of(cls, root: np.ndarray) -> "KeptInfluence":
        """Take any hypotheses × units matrix whose Gram matrix is the covariance."""
        size, units = root.shape
        require_memory(24 * size**2, f"The covariance of {size:,} estimates", "Test fewer")
        return cls([Piece(to_unit_length(root), np.arange(size), np.ones(size), np.arange(units))])

    def small_correlation(self) -> np.ndarray:
        return self.correlation(np.arange(len(self.pieces[0].weight)))


class FittedElsewhere(Estimator):
    """Estimates that another library made, with their counts of rows and any cautions."""

    kind = "estimates that were made elsewhere"

    def __init__(
        self,
        studies: Iterable[Study],
        estimates: Estimates,
        cautions: Iterable[Caution],
        counts: tuple[int, dict[str, int]],
        covariances: dict[tuple[int, ...], Covariances],
        columns: dict[str, list[float]],
    ) -> None:
        """Each of the further `columns` of the result has a value for each study."""
        super().__init__(studies, estimates)
        self._cautions, self._counts, self._covariances = list(cautions), counts, covariances
        self._columns = {name: self.hypotheses.gather(own) for name, own in columns.items()}

    def covariances(self) -> dict[tuple[int, ...], Covariances]:
        return self._covariances

    def count_units(self) -> tuple[int, dict[str, int]]:
        return self._counts

    def columns(self, verdict: Verdict) -> dict[str, np.ndarray]:
        n = self.hypotheses.gather(study.n_rows for study in self.hypotheses.studies)
        return self._columns | ({"n": n, "n_total": n} if n.all() else {})

    def cautions(self, verdict: Verdict) -> list[Caution]:
        return [*super().cautions(verdict), *self._cautions]


def estimator_of_estimates(
    estimates: Any,
    cov: Any,
    influence: Any,
    df: float | None,
    options: Options,
    events: tuple[Any, Any],
) -> Estimator:
    """Build the family of d `estimates` from `cov` (d × d) or from `influence` (units × d).

    `events` has the caller's `outcome` and `event_time`, which make the family an event study.
    """
    if (cov is None) == (influence is None):
        raise RobmeansError("Give either cov= or influence=, and not both.")
    named = pd.Series(estimates) if isinstance(estimates, dict) else estimates
    point = _numbers(named, "estimates", 1)
    labels = named.index if isinstance(named, pd.Series) else None
    labels = (
        getattr(influence if cov is None else cov, "columns", None) if labels is None else labels
    )
    names = list(map(name_of, range(len(point)) if labels is None else labels))
    if len(set(names)) != len(point):
        raise RobmeansError(f"Each of the {len(point)} estimates needs a name of its own.")
    if cov is None:
        root = _aligned(influence, "influence", names, (1,)).T
        variance, df = sum_of_squares(root), df or root.shape[1] - 1
        if not df or (root.sum(axis=1) ** 2 > min(25, root.shape[1] / 2) * variance).any():
            raise RobmeansError(
                "influence= needs a row for each independent unit, and columns that sum to about "
                "zero. Subtract each column's mean."
            )
    else:
        cov = _aligned(cov, "cov", names, (0, 1))
        root, variance = _checked_root(cov), np.diag(cov)
    null = np.zeros(len(point))
    if options.test is not None:
        contrasts, weights, null = read_tests(as_tuple(options.test), names)
        names, point, root = [each.name for each in contrasts], weights @ point, weights @ root
        # A difference of two copies of an estimate has only rounding error for a variance.
        variance = sum_of_squares(root) * (sum_of_squares(root) > 1e-14 * weights**2 @ variance)
    study = Study(
        outcomes=names,
        contrasts=(Contrast("estimate"),),
        model="",
        adjusted=True,
        n_rows=root.shape[1] if cov is None else 0,
        labels=options.labels or {},
    )
    null = null + for_outcomes(options.null, names, "null", float, 0.0)
    scale, studies, at = Scale(np.full(len(point), df or np.inf, dtype=float)), [study], slice(None)
    if any(each is not None for each in events):
        if options.test is not None:
            reason = "it has every estimate. Pass only those to test."
            raise incompatible(Keyword("test", ...), "an event study", reason)
        studies, at = _event_studies(study, *events)
    found = Estimates(point[at], np.sqrt(variance[at]), scale, KeptInfluence.of(root[at]), null[at])
    return FittedElsewhere(studies, found, (), (study.n_rows, {}), {}, {})


def _event_studies(study: Study, outcome: Any, event_time: Any) -> tuple[list[Study], Any]:
    """Split a `study` of single estimates by outcome, and give their positions in that order."""
    names = list(study.outcomes)

    def in_order(given: Any) -> list[Any]:
        """List a value for each estimate, by its name if the values have those names."""
        keyed = {name_of(key): x for key, x in given.items()} if hasattr(given, "items") else {}
        if keyed.keys() >= set(names):
            return [keyed[name] for name in names]
        return [] if isinstance(given, Mapping) else np.ravel(np.array(given, object)).tolist()

    is_one = outcome is None or isinstance(outcome, str)
    outcomes = [outcome or "estimate"] * len(names) if is_one else in_order(outcome)
    times = pd.to_numeric(pd.Series(in_order(event_time), dtype=object), errors="coerce")
    pairs = list(zip(map(name_of, outcomes), times.astype(float), strict=False))
    if {len(outcomes), len(times), len(set(pairs))} != {len(names)} or not np.isfinite(times).all():
        raise RobmeansError(
            f"event_time= needs a number for each of the {len(names)} estimates, and outcome= a "
            "name for each or one for all. No outcome may have the same event time twice."
        )
    # A single gap in the periods before treatment is the one from which the others are measured.
    gaps = set(range(int(max(min(times.min(), -1), -len(names) - 1)), 0)) - set(times)
    omitted: dict[str, tuple[str, ...]] = {EVENT_TIME: (str(*gaps),)} if len(gaps) == 1 else {}
    studies, order = [], []
    for name in dict.fromkeys(name for name, _ in pairs):
        own = sorted((time, at) for at, (whose, time) in enumerate(pairs) if whose == name)
        levels = [name_of(time) for time, _ in own]
        effects = [Contrast(f"{EVENT_TIME}[{x}]", factors=((EVENT_TIME, x),)) for x in levels]
        facts: dict[str, Any] = {"outcomes": [name], "contrasts": tuple(effects)}
        studies.append(replace(study, references=omitted, is_event_study=True, **facts))
        order += [at for _, at in own]
    return studies, order


def _numbers(values: Any, what: str, ndim: int) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != ndim or not array.size or not np.isfinite(array).all():
        raise RobmeansError(
            f"{what} must be a {'vector' if ndim == 1 else 'matrix'} of finite numbers. Leave out "
            "what was not estimated; a unit outside an estimate's sample has an influence of zero."
        )
    return array


def _aligned(matrix: Any, what: str, names: list[str], axes: tuple[int, ...]) -> np.ndarray:
    """Put these axes in the order of the estimates: by name for a frame, else as they are."""
    array = _numbers(matrix, f"{what}=", 2)
    matrix = as_frame(matrix) if hasattr(matrix, "columns") else matrix
    for axis in axes:
        if isinstance(matrix, pd.DataFrame):
            own = pd.Index(map(name_of, matrix.axes[axis]))
            if not own.is_unique or not set(names) <= set(own):
                raise RobmeansError(
                    f"{what}= must name each estimate once, but has {listing(list(own))} for "
                    f"{listing(names)}. Rename them, or pass an array in the estimates' order."
                )
            array = array.take(own.get_indexer(names), axis)
        elif array.shape[axis] != len(names):
            raise RobmeansError(
                f"{what}= has the shape {array.shape}, and needs a {('row', 'column')[axis]} for "
                f"each of the {len(names)} estimates."
            )
    return array


def _checked_root(cov: np.ndarray) -> np.ndarray:
    """Give a d × d root of `cov`, or refuse a matrix that is no covariance beyond rounding."""
    scale = np.sqrt(np.abs(np.diag(cov)))
    bound = np.outer(scale, scale)
    if (np.abs(cov - cov.T) > _ROUNDING * bound).any():
        raise RobmeansError("cov= is not symmetric. Pass the whole covariance matrix.")
    # These are the correlation's eigenvalues, so no estimate's unit of measure matters.
    values, vectors = np.linalg.eigh(ratio(cov, bound))
    if values[0] < -_ROUNDING * np.sqrt(len(cov)) or (np.abs(cov) > (1 + _ROUNDING) * bound).any():
        raise RobmeansError(
            "cov= is not positive semidefinite, so it is no covariance matrix. Rounding and "
            "two-way clusters can cause that. Pass all its digits, or only the estimates tested."
        )
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
