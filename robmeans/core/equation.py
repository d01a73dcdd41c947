"""One equation of a family, with options of its own."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from types import EllipsisType
from typing import Any, cast

from robmeans.core.checks import as_tuple
from robmeans.core.errors import RobmeansError, backticked
from robmeans.core.keywords import checks_keywords, given_keywords
from robmeans.core.options import Baseline, Options, Tuning, Winsorize, read_options

_OF_THE_FAMILY = (
    "rng",
    *(each.name for each in dataclasses.fields(Options) if each.name != "seed"),
)


class Equation:
    """A formula whose keywords override those of the call, for a family of several equations.

    Parameters
    ----------
    formula : str
        As for `stepdown`.
    test, where, weights, baseline, missing_covariates, missing, winsorize, cuts, share_of, vcov
        As for `stepdown`. One that is left out is the call's, and None switches the call's off.
    null, reference, contrasts, by, contamination, tuning, cluster, time, lags, cut_by
        The same. All equations must end up with the same `cluster` and `time`.

    Raises
    ------
    RobmeansError
        If a value is invalid, or a keyword belongs to the whole family, as `alpha` does.

    Examples
    --------
    >>> import robmeans as rm
    >>> rm.Equation("earnings ~ treat", where="age >= 18", weights="w")
    Equation('earnings ~ treat', where='age >= 18', weights='w')
    """

    @checks_keywords(
        dict.fromkeys(_OF_THE_FAMILY, "holds for the whole family: pass it to the call."),
        strict=True,
    )
    def __init__(
        self,
        formula: str,
        *,
        test: str | Sequence[str] | EllipsisType | None = ...,
        where: str | EllipsisType | None = ...,
        weights: Hashable | None = ...,
        baseline: Baseline | EllipsisType = ...,
        missing_covariates: str | EllipsisType = ...,
        missing: str | EllipsisType = ...,
        winsorize: Winsorize | EllipsisType = ...,
        vcov: str | EllipsisType | None = ...,
        null: float | Mapping[Any, float] | EllipsisType = ...,
        reference: Hashable | Sequence[Hashable] | Mapping[Any, Any] | None = ...,
        contrasts: str | EllipsisType | None = ...,
        by: Hashable | None = ...,
        contamination: float | Mapping[Any, float] | EllipsisType = ...,
        tuning: Tuning | Mapping[Any, Tuning] | EllipsisType | None = ...,
        cluster: Hashable | Sequence[Hashable] | None = ...,
        time: Hashable | None = ...,
        lags: int | EllipsisType | None = ...,
        cuts: str | EllipsisType = ...,
        share_of: str | EllipsisType = ...,
        cut_by: Hashable | Sequence[Hashable] | None = ...,
    ) -> None:
        given = given_keywords(locals(), "formula")
        if not isinstance(formula, str):
            raise RobmeansError(
                f"An equation needs a formula, such as 'y ~ treat'; got a {type(formula).__name__}."
            )
        self._formula = formula
        # Whether the covariance's λ may be set depends on the call.
        checked = read_options(
            {k: v for k, v in given.items() if v is not ...} | {"calibrate": False}
        )
        self._keywords = {k: getattr(checked, k) for k, v in given.items() if v is not ...}

    def __repr__(self) -> str:
        keywords = (f"{name}={value!r}" for name, value in self._keywords.items())
        return f"Equation({', '.join([repr(self._formula), *keywords])})"


Formulas = str | Equation | Sequence[str | Equation]


def equations_of(formulas: Formulas) -> list[tuple[str, dict[str, Any]]]:
    """Each formula, with the options that it overrides."""
    is_array = getattr(formulas, "ndim", 0) == 1  # such as a frame's columns
    items = as_tuple(list(cast(Any, formulas)) if is_array else formulas)
    if not items:
        raise RobmeansError("The list of formulas is empty. Give one, such as 'y1 + y2 ~ treat'.")
    is_list = is_array or isinstance(formulas, list | tuple)
    if is_list and not any(isinstance(item, Equation) or "~" in str(item) for item in items):
        names = [backticked(str(item)) for item in items]
        left = " + ".join(names if len(names) <= 12 else [*names[:3], "…"])
        raise RobmeansError(
            f"A list must hold formulas, not columns. Join the outcomes in one: '{left} ~ treat', "
            "with your group for treat, or with 1 for one sample."
        )
    return [(e._formula, e._keywords) if isinstance(e, Equation) else (e, {}) for e in items]
