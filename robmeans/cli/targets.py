"""The files to write, checked before the work starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from robmeans.cli.display import PLOTS
from robmeans.core import RobmeansError, import_extra

_NEEDS = {".docx": "docx", **dict.fromkeys(PLOTS, "matplotlib")}


def check_targets(names: Sequence[str], suffixes: Sequence[str], source: str | None) -> None:
    for at, name in enumerate(names):
        if suffix_of(name) not in suffixes:
            raise RobmeansError(
                f"Cannot tell a format from {name!r}. End the name in one of {', '.join(suffixes)}."
            )
        if source is not None and _same_file(name, source):
            raise RobmeansError(f"{name!r} is the data file. Name another file for the output.")
        if any(_same_file(name, earlier) for earlier in names[:at]):
            raise RobmeansError(f"{name!r} is named twice as output. Name it once.")
        _require_writable(name)
        if (suffix := suffix_of(name)) in _NEEDS:
            import_extra(_NEEDS[suffix], f"{suffix} files")


def suffix_of(name: str) -> str:
    return Path(name).suffix.lower()


def _resolved(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def _same_file(first: str, second: str) -> bool:
    """Also through links, and on disks that ignore capitals."""
    one, other = _resolved(first), _resolved(second)
    return one == other or (os.path.exists(one) and os.path.exists(other) and one.samefile(other))


def _require_writable(name: str) -> None:
    path = _resolved(name)
    exists = os.path.lexists(path)
    if not os.path.isdir(path.parent):
        raise RobmeansError(f"Cannot write {name!r}: its folder does not exist. Create it first.")
    if name.endswith(("/", os.sep)) or (exists and not (path.is_file() or path.is_fifo())):
        raise RobmeansError(f"Cannot write {name!r}: it is a folder or a device. Name a file.")
    if not os.access(path.parent, os.W_OK) or (exists and not os.access(path, os.W_OK)):
        raise RobmeansError(
            f"Cannot write {name!r}: permission denied. If it is open in another program, "
            "close it; or name another file."
        )
