"""Formatting of numbers, with enough digits to be right and no more."""

import math
from collections.abc import Callable, Iterable, Sequence

STD_ERROR_DIGITS = 3
MOST_DECIMALS = 9  # A number that needs more decimals is written in scientific notation.
_LARGEST_FIXED = 1e15
_MOST_P_DECIMALS = 6


def decimals_for(std_errors: Iterable[float], values: Iterable[float]) -> int:
    """Count the decimals that show three significant digits of the smallest standard error.

    The count is negative if that error is 1,000 or more. If no standard error is positive and
    finite, count the decimals that show up to four significant digits of each of the `values`.
    """
    spreads = [error for error in std_errors if 0 < error < math.inf]
    if spreads:
        return STD_ERROR_DIGITS - 1 - _exponent(min(spreads), STD_ERROR_DIGITS)
    return max((_decimals_needed(value) for value in values if math.isfinite(value)), default=0)


def format_number(value: float, decimals: int) -> str:
    """Format a number with thousands separators, or in scientific notation if it is too long."""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if decimals > MOST_DECIMALS or abs(value) >= _LARGEST_FIXED:
        return _scientific(value, decimals)
    return f"{value:z,.{max(decimals, 0)}f}"


def format_visibly(value: float, decimals: int) -> str:
    """Format a number so that it reads as zero only if it is zero.

    A value that would round to zero at `decimals` keeps its sign and one significant digit.
    """
    if not 0 < abs(value) <= 0.5 * 10.0 ** -max(decimals, 0) or decimals > MOST_DECIMALS:
        return format_number(value, decimals)
    needed = -_exponent(abs(value), 1)
    return _scientific(value, needed) if needed > decimals + 2 else format_number(value, needed)


def format_share(share: float, digits: int = 12) -> str:
    """Format a share as a percentage with at most `digits` significant digits: 0.025 is "2.5%"."""
    return f"{float(f'{100 * share:.{digits}g}'):.12f}".rstrip("0").rstrip(".") + "%"


def format_exact(value: float) -> str:
    """Format a number that the user chose, such as a null value or a level, without rounding."""
    return f"{value:z,.15g}"


def format_p(p: float, thresholds: Sequence[float]) -> str:
    """Format a p-value with enough decimals to keep it on its own side of every threshold.

    A very small p-value is written as a bound, such as "<0.001". So is one too near a threshold for
    six decimals to tell them apart, such as ">0.05".
    """
    fewest = max(3, math.ceil(-math.log10(min(thresholds)) - 1e-9))
    floor = f"{10.0**-fewest:.{fewest}f}"
    if p < float(floor):
        return f"<{floor}"
    for decimals in range(fewest, max(fewest, _MOST_P_DECIMALS) + 1):
        text = f"{p:.{decimals}f}"
        crossed = [limit for limit in thresholds if _side(float(text), limit) != _side(p, limit)]
        if not crossed:
            return text
    nearest = min(crossed, key=lambda limit: abs(limit - p))
    return {-1: "<", 0: "", 1: ">"}[_side(p, nearest)] + format_exact(nearest)


def format_interval(low: float, high: float, written: Callable[[float], str]) -> str:
    """Format an interval, which is open at an infinite end. `written` formats each end."""
    opening, closing = "(" if math.isinf(low) else "[", ")" if math.isinf(high) else "]"
    return f"{opening}{written(low)}, {written(high)}{closing}"


def format_ratio(rank: int, draws: int, decimals: int) -> str:
    """Format rank / draws, adding decimals if a ratio below 1 would otherwise round to 1."""
    while rank < draws and round(rank / draws, decimals) == 1:
        decimals += 1
    return f"{rank / draws:.{decimals}f}"


def format_range(*counts: int) -> str:
    """Write one count, or the fewest to the most if they differ."""
    return " to ".join(dict.fromkeys(f"{n:,}" for n in (min(counts), max(counts))))


def counted(count: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun in the right number, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def count_or_none(count: int) -> str:
    return f"{count:,}" if count else "none"


def _side(value: float, limit: float) -> int:
    """Give −1, 0 or 1 for a value that is below, at or above the limit."""
    return int(value > limit) - int(value < limit)


def _exponent(value: float, digits: int) -> int:
    """Give a value's exponent in scientific notation, once rounded to `digits` digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _decimals_needed(value: float) -> int:
    """Count the decimals that show four significant digits of a value, less trailing zeros."""
    mantissa, _, exponent = f"{abs(value):.3e}".partition("e")
    return max(len(mantissa.rstrip("0")) - 2 - int(exponent), 0)


def _scientific(value: float, decimals: int) -> str:
    """Format a value in scientific notation, as precisely as `decimals` fixed decimals would."""
    if value == 0:
        return "0"
    places = min(max(_exponent(value, 17) + decimals, 0), 14)
    mantissa, _, exponent = f"{value:.{places}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"
