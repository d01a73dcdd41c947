"""Every option of an analysis, validated once."""

import copy
import dataclasses
import math
import numbers
import secrets
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robmeans.core.errors import RobmeansError, require_choice, suggestion
from robmeans.core.messages import Keyword

ALTERNATIVES = ("two-sided", "greater", "less")
CONTRASTS = ("reference", "pairwise")
MISSING = ("outcome", "row", "raise")


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The four λ that set how much is winsorized.

    The mean clips a share ``lambda1 * contamination + lambda2 * log(d * n) / n`` of each tail.

    Parameters
    ----------
    lambda1 : float, optional
        Above 1. By default 1.01, or 2 with ``worst_case=True``.
    lambda2 : float
        Above 0.
    lambda1_cov, lambda2_cov : float
        The same for the covariance of the published procedure (``calibrate=False``), whose
        logarithm is of ``d**2 * n``.

    Raises
    ------
    RobmeansError
        If a value is out of range.
    """

    lambda1: float | None = None
    lambda2: float = 0.1
    lambda1_cov: float = 1.01
    lambda2_cov: float = 0.07

    def __post_init__(self) -> None:
        for name, floor in (("lambda1", 1), ("lambda2", 0), ("lambda1_cov", 1), ("lambda2_cov", 0)):
            value = getattr(self, name)
            if not (name == "lambda1" and value is None) and not (_finite(value) and value > floor):
                raise RobmeansError(
                    Keyword(name), f" must be a number above {floor}; got {value!r}."
                )


def lambdas(tuning: Tuning, worst_case: bool = False) -> tuple[float, float, float, float]:
    """The four λ with the default for the first filled in."""
    # At 1.01 the worst-case bound would rest on the most extreme observation.
    default = 2.0 if worst_case else 1.01
    return tuning.lambda1 or default, tuning.lambda2, tuning.lambda1_cov, tuning.lambda2_cov


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `stepdown`, with `rng` turned into a seed."""

    seed: int
    contamination: float | Mapping[Any, float] = 0.0
    alpha: float = 0.05
    method: str = "bootstrap"
    calibrate: bool = True
    draws: int = 10_000
    alternative: str = "two-sided"
    null: float | Mapping[Any, float] = 0.0
    reference: Hashable | None = None
    pooled: bool = False
    tuning: Tuning | Mapping[Any, Tuning] = field(default_factory=Tuning)
    missing: str = "outcome"
    long: tuple[Hashable, Hashable, Hashable] | None = None
    labels: Mapping[Any, Any] | None = None
    by: Hashable | None = None
    contrasts: str | None = None
    cluster: Hashable | None = None
    weights: Hashable | None = None
    baseline: str | Mapping[Any, Hashable] | None = None
    worst_case: bool = False
    progress: bool | None = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        _check_numbers(self)
        _check_choices(self)
        _check_columns(self)
        _check_combinations(self)

    def has(self, keyword: Keyword) -> bool:
        """Whether the option has that value; for ``...``, any."""
        value = getattr(self, keyword.name)
        return value is not None if keyword.value is ... else bool(value == keyword.value)


def read_options(keywords: Mapping[str, Any]) -> Options:
    """Options from a caller's keywords. Containers are copied, so later edits change nothing."""
    known = ["rng", *(item.name for item in dataclasses.fields(Options) if item.name != "seed")]
    for name in keywords:
        if name not in known:
            hint = "Pass it as rng=." if name == "seed" else suggestion(name, known)
            raise RobmeansError(f"There is no option {name!r}. {hint}")
    values: dict[str, Any] = {
        name: copy.deepcopy(dict(value)) if isinstance(value, Mapping) else value
        for name, value in keywords.items()
    }
    if isinstance(values.get("long"), list):
        values["long"] = tuple(values["long"])
    if values.get("tuning") is None:
        values["tuning"] = Tuning()
    return Options(seed=_seed_from(values.pop("rng", None)), **values)


def require_alpha(alpha: Any) -> None:
    if not (_finite(alpha) and 0 < alpha < 1):
        raise RobmeansError(
            Keyword("alpha"),
            f" must lie strictly between 0 and 1, such as 0.05 for 5%; got {alpha!r}.",
        )


def require_contamination(share: Any) -> None:
    if not (_finite(share) and 0 <= share < 0.5):
        raise RobmeansError(
            Keyword("contamination"),
            f" is a share of rows, at least 0 and below 0.5, such as 0.01 for 1%; got {share!r}.",
        )


def require_count(name: str, value: Any, least: int) -> None:
    if not (_whole(value) and value >= least):
        raise RobmeansError(
            Keyword(name), f" must be an integer of at least {least}; got {value!r}."
        )


def _seed_from(rng: object) -> int:
    if rng is None:
        return secrets.randbits(31)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if isinstance(rng, int | np.integer):
        require_count("rng", rng, least=0)
        return int(rng)
    raise RobmeansError(f"rng must be an integer, a numpy.random.Generator or None; got {rng!r}.")


def _check_numbers(options: Options) -> None:
    require_alpha(options.alpha)
    require_count("draws", options.draws, least=2)
    for share in _each(options.contamination):
        require_contamination(share)
    for null in _each(options.null):
        if not _finite(null):
            raise RobmeansError(
                Keyword("null"),
                f" must be a number, or a finite one for each outcome named; got {null!r}.",
            )
    if options.n_jobs is not None and not (_whole(options.n_jobs) and options.n_jobs):
        raise RobmeansError(
            Keyword("n_jobs"),
            f" must be a count of workers, or -1 for every core; got {options.n_jobs!r}.",
        )


def _check_choices(options: Options) -> None:
    require_choice("alternative", options.alternative, ALTERNATIVES)
    require_choice("missing", options.missing, MISSING)
    if options.contrasts is not None:
        require_choice("contrasts", options.contrasts, CONTRASTS)
    for name in ("calibrate", "pooled", "worst_case", "progress"):
        value = getattr(options, name)
        if not isinstance(value, bool | np.bool_) and not (name == "progress" and value is None):
            raise RobmeansError(Keyword(name), f" must be True or False; got {value!r}.")
    for tuning in _each(options.tuning):
        if not isinstance(tuning, Tuning):
            raise RobmeansError(f"tuning must be a Tuning or {{level: Tuning}}; got {tuning!r}.")
    if options.labels is not None and not isinstance(options.labels, Mapping):
        raise RobmeansError("labels must be a dict, such as {'profit': 'Monthly profit'}.")


def _check_columns(options: Options) -> None:
    for name in ("by", "cluster", "weights"):
        value = getattr(options, name)
        if value is not None and not isinstance(value, str | numbers.Integral):
            raise RobmeansError(
                Keyword(name),
                f" must be the name of one column; got a {type(value).__name__}. "
                "Put the values in a column of the data and pass its name.",
            )
    long = options.long
    if long is not None and not (isinstance(long, tuple) and len(set(map(str, long))) == 3):
        raise RobmeansError(
            Keyword("long"), f" must name three columns, (unit, name, value); got {long!r}."
        )
    baseline = options.baseline
    is_pattern = isinstance(baseline, str) and "{}" in baseline
    if not (baseline is None or is_pattern or isinstance(baseline, Mapping)):
        raise RobmeansError(
            Keyword("baseline"),
            " must name a column for each outcome, or be a pattern such as '{}_pre'; "
            f"got {baseline!r}. A covariate for all outcomes belongs in the formula.",
        )


def _check_combinations(options: Options) -> None:
    if options.calibrate and any(
        lambdas(tuning)[2:] != lambdas(Tuning())[2:] for tuning in _each(options.tuning)
    ):
        raise RobmeansError(
            Keyword("lambda1_cov"),
            " and ",
            Keyword("lambda2_cov"),
            " need ",
            Keyword("calibrate", False),
            ": the calibrated test winsorizes mean and variance at one level. Set the other two "
            "instead.",
        )


def _each(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
