"""Text for a stream that may not know Greek, such as redirected output on Windows."""

import unicodedata
from typing import TextIO

_PLAIN = {
    "α": "alpha", "η": "eta", "λ": "lambda", "−": "-", "–": "-", "—": "-", "─": "-", "×": "x",
    "≤": "<=", "≥": ">=", "±": "+/-", "∞": "inf", "Š": "S", "á": "a", "’": "'",
}  # fmt: skip


def printable(text: str, stream: TextIO | None) -> str:
    """The text, with whatever the stream's encoding lacks spelt out."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for letter in set(text):
        if not letter.encode(encoding, "ignore"):
            plain = _PLAIN.get(letter) or unicodedata.normalize("NFKC", letter)
            text = text.replace(letter, plain.encode("ascii", "backslashreplace").decode())
    return text
