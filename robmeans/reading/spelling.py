"""How files spell numbers, missing values and names."""

import re
import string
import unicodedata
from collections.abc import Iterable, Sequence

# These can be nothing but missing. The words below them could also name a group.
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
    # Groups of two before the last three are the Indian lakh and crore.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’])(?:(?:\d{{3}}(?P=gap))*|(?:\d\d(?P=gap))*)\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def clean(text: str) -> str:
    """Text without the differences that nobody can see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip()


def number_in(text: str, decimal: str) -> int | float | None:
    """The number that a cell spells with this decimal mark, if any."""
    if not text.isascii():
        # Only wide digits and thin spaces are folded: folding all would make 10² into 102.
        text = re.sub(
            "[\uff0b-\uff19\u2009\u202f]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text
        ).replace("−", "-")
    if len(text) > 400 or not _NUMBER[decimal].fullmatch(text):
        return None
    plain = text.translate(_TO_PYTHON[decimal])
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return cell is not None
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_word(cell: object) -> bool:
    """Whether a cell is neither a number nor missing."""
    return isinstance(cell, str) and cell not in MISSING and not is_number(cell)


def proven_marks(columns: Iterable[Sequence[object]]) -> set[str]:
    """The decimal marks without which some column of plain numbers would not be numbers."""
    proven = set[str]()
    for column in columns:
        texts = [cell for cell in column if isinstance(cell, str) and cell not in MISSING]
        fit = [m for m in ".," if all(number_in(text, m) is not None for text in texts)]
        proven.update(fit if len(fit) == 1 and not are_choices(texts) else ())
    return proven


def are_choices(texts: Iterable[object]) -> bool:
    """Whether cells such as 2 and 1,3 could all list the boxes ticked, or number questions."""
    return all(_CHOICES.fullmatch(str(text)) for text in texts)


def units_in(text: str) -> set[str]:
    return set(_UNIT.findall(text))


def without_unit(text: str) -> str:
    """An amount without its currency or percent sign. Accountants bracket negative ones."""
    bare = _UNIT.sub("", text).strip()
    if bare.startswith("(") and bare.endswith(")"):
        bare = "-" + bare[1:-1].strip()
    return bare if is_number(bare) else text
