"""Checks of single numbers that a caller gives."""

import math
import numbers
import sys
from typing import Any

import numpy as np

from robmeans.core.errors import Keyword, RobmeansError


def require_alpha(alpha: Any) -> None:
    if not (is_finite(alpha) and 0 < alpha < 1):
        raise RobmeansError(
            Keyword("alpha"),
            f" must lie strictly between 0 and 1, such as 0.05 for 5%; got {alpha!r}.",
        )


def require_contamination(share: Any) -> None:
    if not (is_finite(share) and 0 <= share < 0.5):
        raise RobmeansError(
            Keyword("contamination"),
            f" is a share of rows, at least 0 and below 0.5, such as 0.01 for 1%; got {share!r}.",
        )


def require_count(name: str, value: Any, least: int, most: float = math.inf) -> None:
    if is_whole(value) and value > most:
        raise RobmeansError(Keyword(name), f" is past the limit of {most:,}. Ask for fewer.")
    if not (is_whole(value) and value >= least):
        raise RobmeansError(
            Keyword(name), f" must be an integer of at least {least}; got {value!r}."
        )


def is_finite(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) <= sys.float_info.max)


def is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_automatic(shares: Any) -> bool:
    return isinstance(shares, str) and shares == "auto"


def fixed_shares(shares: Any) -> tuple[float, float]:
    """`tail_shares` where "auto" is allowed, which is NaN until the data are known."""
    if is_automatic(shares):
        return math.nan, math.nan
    return tail_shares(shares, other_choice='or "auto"; ')


def tail_shares(shares: Any, other_choice: str = "") -> tuple[float, float]:
    """The low and the high share that `winsorize` asks for; NaN for None."""
    if shares is None:
        return math.nan, math.nan
    pair = as_tuple(shares) if isinstance(shares, list | tuple) else (shares, shares)
    if len(pair) != 2 or not all(is_finite(share) and 0 <= share < 0.5 for share in pair):
        raise RobmeansError(
            Keyword("winsorize"),
            " is the share cut from each tail, at least 0 and below 0.5, such as 0.01 for 1%; or "
            "two shares, such as 0 and 0.01 for the top 1% only; "
            f"{other_choice}got {shares!r}.",
        )
    return float(pair[0]), float(pair[1])


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Of an option that takes one item or a list."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def flag(option: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise RobmeansError(Keyword(option), f" must be True or False; got {value!r}.")
    return bool(value)
