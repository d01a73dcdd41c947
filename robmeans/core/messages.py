"""Text that knows which options it names, so that the command can name its flags instead."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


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
    """Wordss of text and keywords. As a string, it has Python's spelling of them."""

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
