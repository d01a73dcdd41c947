"""The syntax of flags' values."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from robmeans.core import RobmeansError, listing

T = TypeVar("T")
Named = tuple[str | None, T]  # NAME=VALUE, or a VALUE for every name


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.05") from None


def integer(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def named(convert: Callable[[str], T]) -> Callable[[str], Named[T]]:
    """[NAME=]VALUE. The name may hold an equals sign, as I(a == 1) does."""

    def parse(text: str) -> Named[T]:
        name, equals, value = text.rpartition("=")
        return (name if equals else None), convert(value)

    return parse


def pair(convert: Callable[[str], T]) -> Callable[[str], tuple[T, str]]:
    """NAME=TEXT. Here it is the text that may hold an equals sign."""

    def parse(text: str) -> tuple[T, str]:
        name, equals, value = text.partition("=")
        if not (equals and name):
            raise argparse.ArgumentTypeError(f"{text!r} needs two parts with '=' between them")
        return convert(name), value

    return parse


def several(convert: Callable[[str], T]) -> Callable[[str], list[T]]:
    return lambda text: [convert(item.strip()) for item in text.split(",")]


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {listing(choices, 30)}")
        return text

    return parse


def rows(text: str) -> range:
    """5, 40-50, or 40- for all rows from the 40th."""
    match = re.fullmatch(r"(\d+)(-(\d*))?", text)
    if match:
        last = int(match[3] or sys.maxsize - 1) if match[2] else int(match[1])
        if last >= int(match[1]):
            return range(int(match[1]), last + 1)
    raise argparse.ArgumentTypeError(f"{text!r} is not a row or a range such as 5, 40-50 or 40-")


def separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def one_or_each(keyword: str, given: Sequence[Named[Any]]) -> Any:
    """The value of a repeatable flag: one for all, or a dict with one for each name."""
    values = dict(given)
    if len(values) < len(given):
        raise RobmeansError(f"{flag_of(keyword)} sets the same thing twice. Keep one of the two.")
    if None in values and len(values) > 1:
        raise RobmeansError(
            f"{flag_of(keyword)} takes one value for all, or NAME=VALUE for each, but not both."
        )
    return values.get(None, values)
