"""Every option of an analysis, validated once."""

import copy
import numbers
import secrets
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from robmeans.core import limits
from robmeans.core.checks import (
    as_tuple,
    fixed_shares,
    is_automatic,
    is_finite,
    is_whole,
    require_alpha,
    require_contamination,
    require_count,
)
from robmeans.core.errors import Keyword, RobmeansError, incompatible, require_choice
from robmeans.core.study import name_of

ALTERNATIVES = ("two-sided", "greater", "less")
CONTRASTS = ("reference", "pairwise")
CUTS = ("group", "residuals", "outcome")
SHARE_OF = ("rows", "nonzero")
MISSING = ("outcome", "row", "raise")
MISSING_COVARIATES = ("drop", "indicator")
VCOV = ("HC1", "HC2", "HC3", "CR1", "CR2", "CR3")

Shares = float | Sequence[float] | Literal["auto"] | None  # of each tail, or of (low, high)
Winsorize = Shares | Mapping[Any, Shares]
Baseline = str | Sequence[str] | Mapping[Any, Any] | None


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

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> deeper = rm.Tuning(lambda1=2)
    >>> result = rm.stepdown("outpdol ~ plan", people, contamination=0.01, tuning=deeper, rng=1)
    >>> result.tidy()["n_winsorized"].tolist()
    [55]
    """

    lambda1: float | None = None
    lambda2: float = 0.1
    lambda1_cov: float = 1.01
    lambda2_cov: float = 0.07

    def __post_init__(self) -> None:
        for name, floor in (("lambda1", 1), ("lambda2", 0), ("lambda1_cov", 1), ("lambda2_cov", 0)):
            value = getattr(self, name)
            if not (name == "lambda1" and value is None) and not (
                is_finite(value) and value > floor
            ):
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
    reference: Hashable | Sequence[Hashable] | Mapping[Any, Any] | None = None
    pooled: bool = False
    tuning: Tuning | Mapping[Any, Tuning] = field(default_factory=Tuning)
    missing: str = "outcome"
    long: tuple[Hashable, Hashable, Hashable] | None = None
    labels: Mapping[Any, Any] | None = None
    by: Hashable | None = None
    contrasts: str | None = None
    cluster: Hashable | Sequence[Hashable] | None = None
    weights: Hashable | None = None
    baseline: Baseline = None
    worst_case: bool = False
    progress: bool | None = None
    n_jobs: int | None = None
    test: str | Sequence[str] | None = None
    where: str | None = None
    winsorize: Winsorize = None
    vcov: str | None = None
    time: Hashable | None = None
    lags: int | None = None
    missing_covariates: str = "drop"
    cuts: str = "group"
    share_of: str = "rows"
    cut_by: Hashable | Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        _check_numbers(self)
        _check_choices(self)
        _check_columns(self)
        _check_texts(self)
        _check_reference(self.reference)
        _check_combinations(self)

    @property
    def tunes_covariance(self) -> bool:
        return any(lambdas(each)[2:] != lambdas(Tuning())[2:] for each in _each(self.tuning))

    @property
    def clusters(self) -> tuple[str, ...]:
        """The distinct names of the columns in `cluster`."""
        return column_names(self.cluster)

    @property
    def cut_columns(self) -> tuple[str, ...]:
        """The distinct names of the columns in `cut_by`."""
        return column_names(self.cut_by)

    def has(self, keyword: Keyword) -> bool:
        return getattr(self, keyword.name) is not None


def column_names(given: Any) -> tuple[str, ...]:
    """List the distinct names in an option that takes one column, a list of them or None."""
    return tuple(dict.fromkeys(map(name_of, () if given is None else as_tuple(given))))


def read_options(keywords: Mapping[str, Any]) -> Options:
    """Options from a caller's keywords. Containers are copied, so later edits change nothing."""
    values = {name: copied(value) for name, value in keywords.items()}
    if values.get("tuning") is None:
        values["tuning"] = Tuning()
    return Options(seed=_seed_from(values.pop("rng", None)), **values)


def copied(value: Any) -> Any:
    """An option's value, safe from later edits."""
    if isinstance(value, Mapping):
        return copy.deepcopy(dict(value))
    return tuple(value) if isinstance(value, list) else value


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
    require_count("draws", options.draws, least=2, most=limits.MOST_DRAWS)
    for share in _each(options.contamination):
        require_contamination(share)
    for null in _each(options.null):
        if not is_finite(null):
            raise RobmeansError(
                Keyword("null"),
                f" must be a number, or a finite one for each outcome named; got {null!r}.",
            )
    if options.lags is not None:
        require_count("lags", options.lags, least=0)
    for shares in _each(options.winsorize):
        fixed_shares(shares)
    if options.n_jobs is not None and not (is_whole(options.n_jobs) and options.n_jobs):
        raise RobmeansError(
            Keyword("n_jobs"),
            f" must be a count of workers, or -1 for every core; got {options.n_jobs!r}.",
        )


def _check_choices(options: Options) -> None:
    require_choice("alternative", options.alternative, ALTERNATIVES)
    require_choice("missing", options.missing, MISSING)
    require_choice("missing_covariates", options.missing_covariates, MISSING_COVARIATES)
    require_choice("cuts", options.cuts, CUTS)
    require_choice("share_of", options.share_of, SHARE_OF)
    if options.vcov is not None:
        require_choice("vcov", options.vcov, VCOV)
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


def require_columns(option: str, value: Any, or_more: str = "") -> None:
    """Refuse a value that is not None or a column's name. `or_more` words how many else may do."""
    names = as_tuple(value) if or_more else (value,)
    if value is not None and not (
        names and all(isinstance(x, str | numbers.Integral) for x in names)
    ):
        raise RobmeansError(
            Keyword(option),
            f" must be the name of one column{or_more}; got a {type(value).__name__}. "
            "Put the values in a column of the data and pass its name.",
        )


def _check_columns(options: Options) -> None:
    several = {"cluster": " or two", "cut_by": " or a list of them"}
    for name in ("by", "cluster", "weights", "time", "cut_by"):
        require_columns(name, getattr(options, name), several.get(name, ""))
    long = options.long
    if long is not None and not (isinstance(long, tuple) and len(set(map(str, long))) == 3):
        raise RobmeansError(
            Keyword("long"), f" must name three columns, (unit, name, value); got {long!r}."
        )
    baseline = options.baseline
    is_pattern = _are_texts(baseline) and all("{}" in each for each in as_tuple(baseline))
    if not (baseline is None or is_pattern or isinstance(baseline, Mapping)):
        raise RobmeansError(
            Keyword("baseline"),
            " must name a column for each outcome, or be a pattern such as '{}_pre'; "
            f"got {baseline!r}. A covariate for all outcomes belongs in the formula.",
        )


def _check_texts(options: Options) -> None:
    if options.test is not None and not _are_texts(options.test):
        raise RobmeansError(
            Keyword("test"),
            " must name a coefficient or a combination, such as 't1 - t2', or be a list of those; "
            f"got {options.test!r}.",
        )
    if options.where is not None and not (isinstance(options.where, str) and options.where.strip()):
        raise RobmeansError(
            Keyword("where"),
            " must be a condition as text, such as 'age >= 18'; got a "
            f"{type(options.where).__name__}.",
        )


def _check_reference(reference: object) -> None:
    lists = [as_tuple(levels) for levels in _each(reference)]
    if not (lists and all(lists) and all(isinstance(x, Hashable) for own in lists for x in own)):
        raise RobmeansError(
            Keyword("reference"),
            " must be a level, a list of levels of one variable, or a dict such as {'since': -1}; "
            f"got {reference!r}.",
        )


def _check_combinations(options: Options) -> None:
    fixed = options.winsorize is not None and not isinstance(options.winsorize, Mapping)
    if (
        fixed
        and not is_automatic(options.winsorize)
        and any(tuning != Tuning() for tuning in _each(options.tuning))
    ):
        raise incompatible(
            Keyword("winsorize", ...), Keyword("tuning", ...), "both set the share that is cut"
        )
    if options.calibrate and options.tunes_covariance:
        raise RobmeansError(
            Keyword("lambda1_cov"),
            " and ",
            Keyword("lambda2_cov"),
            " need ",
            Keyword("calibrate", False),
            ": the calibrated test winsorizes mean and variance at one level. Set the other two "
            "instead.",
        )


def _are_texts(value: Any) -> bool:
    items = as_tuple(value)
    return bool(items) and all(isinstance(item, str) and item.strip() for item in items)


def _each(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else [value]
