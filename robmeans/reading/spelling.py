"""How files spell numbers, missing values and names."""

import re
import string
import unicodedata
from collections.abc import Iterable, Sequence

# `MISSING_SIGNS` can only mean a missing value, whereas `MISSING_WORDS` could also name a group.
MISSING_SIGNS = frozenset(
    {"", ".", "..", "NaN", "nan", "NAN", "-nan", "<NA>", "#N/A", "#NA", "#NV", "#N/D", "#DIV/0!"}
    | {"#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)
MISSING_WORDS = frozenset({"NA", "na", "N/A", "n/a", "N.A.", "n.a.", "NULL", "null"})
MISSING = MISSING_SIGNS | MISSING_WORDS
TRUTH = {"true": True, "false": False}
LARGEST_EXACT = 2**53

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " "}
_CHOICES = re.compile(r"([1-9]|1\d)([.,](?!\1$)([1-9]|1\d))?")
SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?total(s|e|es)?\b.{0,30}|.{1,30} total"
    r"|(sum|mean|average|median|overall|gesamt|summe|insgesamt|somme|suma|totaal|razem"
    r"|итого|всего|合计|总计|合計|합계):?",
    re.I,
)
_UNIT = re.compile(r"[$€£¥₹%]")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Compile the pattern of a number written with this decimal mark and thousands separator."""
    # Digits may be grouped in threes, or in the Indian way (lakh and crore), as in 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])(?:(?:\d{{3}}(?P=gap))*|(?:\d\d(?P=gap))*)\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def clean(text: str) -> str:
    """Give text in Unicode's composed form, without invisible characters or surrounding spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip()


def number_in(text: str, decimal: str) -> int | float | None:
    """Parse text as a number with this decimal mark, or give None if it is not one."""
    if not text.isascii():
        # Only full-width digits and signs and thin spaces are normalized to ASCII, because
        # normalizing every character would turn 10² into 102.
        text = re.sub(
            "[\uff0b-\uff19\u2009\u202f]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text
        ).replace("−", "-")
    if len(text) > 400 or not _NUMBER[decimal].fullmatch(text):
        return None
    plain = text.translate(_TO_PYTHON[decimal])
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number, with either a decimal point or a decimal comma."""
    if not isinstance(cell, str):
        return cell is not None
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_word(cell: object) -> bool:
    """Tell whether a cell is text that is neither a number nor a missing value."""
    return isinstance(cell, str) and cell not in MISSING and not is_number(cell)


def proven_marks(columns: Iterable[Sequence[object]]) -> set[str]:
    """Give each decimal mark that is the only one with which some column reads as numbers.

    A column that may list multiple-choice answers, such as 1,3, is not taken as evidence.
    """
    proven = set[str]()
    for column in columns:
        texts = [cell for cell in column if isinstance(cell, str) and cell not in MISSING]
        fit = [m for m in ".," if all(number_in(text, m) is not None for text in texts)]
        proven.update(fit if len(fit) == 1 and not are_choices(texts) else ())
    return proven


def are_choices(texts: Iterable[object]) -> bool:
    """Tell whether all cells could be multiple-choice answers (2 or 1,3) or question numbers."""
    return all(_CHOICES.fullmatch(str(text)) for text in texts)


def units_in(text: str) -> set[str]:
    """Give the currency and percent signs that occur in the text."""
    return set(_UNIT.findall(text))


def without_unit(text: str) -> str:
    """Strip the currency or percent sign from an amount, and turn brackets into a minus sign.

    Text that is still not a number after that is given back unchanged.
    """
    bare = _UNIT.sub("", text).strip()
    if bare.startswith("(") and bare.endswith(")"):
        bare = "-" + bare[1:-1].strip()
    return bare if is_number(bare) else text
