"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from robmeans.core.errors import RobmeansError

PathLike = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.with_name(f".robmeans-{secrets.token_hex(8)}.tmp")
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cure = "Name a file in a folder that exists and that you may write to."
        if isinstance(error, PermissionError) and os.path.isfile(target):
            cure = "If it is open in Excel, Word or a PDF viewer, close it and try again."
        raise RobmeansError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. {cure}"
        ) from error
