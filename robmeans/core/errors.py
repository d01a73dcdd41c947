"""The package's error and warning, and their text.

That text knows which options it names, so that the command can name its flags instead.
"""

import difflib
import importlib
import inspect
import keyword
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType

from robmeans.core.study import Caution

_PACKAGE_AND_EXTRA = {
    "docx": ("python-docx", "word"),
    "matplotlib": ("matplotlib", "plot"),
    "pyarrow": ("pyarrow", "files"),
    "pyreadstat": ("pyreadstat", "files"),
    "python_calamine": ("python-calamine", "files"),
}


@dataclass(frozen=True)
class Keyword:
    """An option in a message: ``Keyword("by")`` reads ``by``, and with a value, ``by='site'``.

    The value ``...`` stands for any, and reads ``by=``.
    """

    name: str
    value: object = None
    text: str | None = None  # what a Python user would write, if that is not the keyword

    def __str__(self) -> str:
        if self.text or self.value is None:
            return self.text or self.name
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


Words = str | Keyword


class Message(str):
    """Pieces of text and keywords. As a string, it has Python's spelling of them."""

    pieces: tuple[Words, ...]

    def __new__(cls, *pieces: Words) -> "Message":
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.pieces = tuple(part for piece in pieces for part in _parts(piece))
        return message

    @classmethod
    def joined(cls, separator: str, pieces: Iterable[Words]) -> "Message":
        return cls(*[part for piece in pieces for part in (separator, piece)][1:])

    def spelt(self, spell: Callable[[Keyword], str]) -> str:
        return "".join(spell(each) if isinstance(each, Keyword) else each for each in self.pieces)


def _parts(piece: Words) -> tuple[Words, ...]:
    return piece.pieces if isinstance(piece, Message) else (piece,)


class _Worded(Exception):
    def __init__(self, *pieces: Words, causes: Sequence[Caution] = ()) -> None:
        super().__init__(str(message := Message(*pieces)))
        self._message, self._causes = message, causes


class RobmeansError(_Worded, ValueError):
    """Input that robmeans cannot use. The message names the cause and the cure."""


class RobmeansWarning(_Worded, UserWarning):
    """A result that needs care. Its ``note`` column and footer give the details."""


def warn(*pieces: Words) -> None:
    """Issue a RobmeansWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "robmeans":
        frame, level = frame.f_back, level + 1
    warnings.warn(RobmeansWarning(*pieces), stacklevel=level)


def message_of(problem: BaseException | str) -> Message:
    """An error's or a warning's text, with the keywords that it names."""
    return problem._message if isinstance(problem, _Worded) else Message(str(problem))


def causes_of(error: RobmeansError) -> Sequence[Caution]:
    """The cautions that may explain an error, such as a large loss of rows."""
    return error._causes


def incompatible(first: Words, second: Words, *reason: Words) -> RobmeansError:
    """`reason` is a clause, and may go on to a cure. Otherwise the cure is to drop one."""
    cure = "" if str(reason[-1]).endswith(".") else ". Drop one of the two."
    return RobmeansError(first, " cannot be combined with ", second, ": ", *reason, cure)


def not_two_way(feature: Words, reason: str) -> RobmeansError:
    """Build the error that refuses a feature under two-way clusters, for this reason."""
    return incompatible(
        feature, "two-way clusters", f"{reason}. Do without it, or cluster by one column."
    )


def listing(names: Sequence[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to a misspelt one."""
    names = list(known)
    same_letters = [other for other in names if other.strip().lower() == name.strip().lower()]
    nearest = same_letters or difflib.get_close_matches(name, names, n=3, cutoff=0.6)
    if nearest:
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    return f"Choose from {listing(names, 12)}." if names else "There are none to choose from."


def require_choice(option: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    if not isinstance(value, str) or value not in choices:
        raise RobmeansError(
            Keyword(option), f" must be one of {listing(choices, 30)}; got {value!r}."
        )


def import_extra(module: str, needed_by: str) -> ModuleType:
    """`needed_by` is a plural, such as "Plots"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, extra = _PACKAGE_AND_EXTRA[module.partition(".")[0]]
        raise RobmeansError(
            f"{needed_by} need {package}, which comes with the {extra!r} extra. "
            f'In a clone of robmeans, run: pip install ".[{extra}]"'
        ) from error


def backticked(name: str) -> str:
    """Spell a column's name as code in a formula must: in backticks, unless Python can read it."""
    is_plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return name if is_plain and not keyword.iskeyword(name) else f"`{name}`"
