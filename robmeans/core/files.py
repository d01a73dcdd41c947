"""Writing a file whole or not at all, or writing to a buffer, a pipe or a terminal."""

import os
import re
import secrets
import shutil
import sys
import unicodedata
from pathlib import Path
from typing import IO, Any, TextIO

from robmeans.core.errors import RobmeansError

Destination = str | os.PathLike[str] | IO[str] | IO[bytes]

_STANDARD_STREAMS = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}


_PLAIN = {
    "α": "alpha", "η": "eta", "λ": "lambda", "−": "-", "–": "-", "—": "-", "─": "-", "×": "x",
    "≤": "<=", "≥": ">=", "±": "+/-", "∞": "inf", "Š": "S", "á": "a", "’": "'",
}  # fmt: skip


def write_whole(path: Destination, content: str | bytes) -> None:
    """Write to a path or an open buffer. If that fails, an existing file stays as it was."""
    if not isinstance(path, str | os.PathLike):
        _write_to_buffer(path, content)
        return
    target = Path(path).expanduser()
    data = content.encode() if isinstance(content, str) else content
    name = _STANDARD_STREAMS.get(str(target), str(target))
    try:
        if descriptor := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
            # Opening it anew would overwrite what the shell has already redirected to a file.
            getattr(sys.stdout, "flush", lambda: None)()
            with open(int(descriptor[1]), "wb", closefd=False) as stream:
                stream.write(data)
        elif target.exists() and not target.is_file():
            target.write_bytes(data)  # A pipe or a device must not be replaced by a file.
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        cure = "Name a file in a folder that exists and that you may write to."
        if isinstance(error, PermissionError) and os.path.isfile(target):
            cure = "If it is open in Excel, Word or a PDF viewer, close it and try again."
        raise RobmeansError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. {cure}"
        ) from error


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".robmeans-{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(data)
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _write_to_buffer(buffer: Any, content: str | bytes) -> None:
    """Write text to a buffer of either kind, or bytes to a binary one, and leave it open."""
    try:
        try:
            buffer.write(content)
        except TypeError:
            if isinstance(content, bytes):
                raise
            buffer.write(content.encode())
    except (AttributeError, TypeError, ValueError, OSError) as error:
        kind = "io.BytesIO() or a file opened with 'wb'"
        if isinstance(content, str):
            kind = "io.StringIO() or a file opened with 'w' and encoding='utf-8'"
        raise RobmeansError(
            f"Cannot write to this {type(buffer).__name__}: {error}. Give a path, {kind}."
        ) from error


def printable(text: str, stream: TextIO | None) -> str:
    """The text, with whatever the stream's encoding lacks spelt out."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for letter in set(text):
        if not letter.encode(encoding, "ignore"):
            plain = _PLAIN.get(letter) or unicodedata.normalize("NFKC", letter)
            text = text.replace(letter, plain.encode("ascii", "backslashreplace").decode())
    return text
