"""Telling a file's format, and reading it with the matching reader."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from robmeans.core import RobmeansError
from robmeans.reading.formats.delimited import read_delimited
from robmeans.reading.formats.excel import read_excel
from robmeans.reading.formats.parquet import read_parquet
from robmeans.reading.formats.stata import read_stata
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable


@dataclass(frozen=True)
class _Format:
    name: str
    read: Callable[[bytes, ReadOptions], RawTable]
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    refuses: tuple[str, ...]  # options that mean nothing for it


_ROW_OPTIONS = ("header_row", "skip_rows", "keep_rows")
_TEXT = _Format("text", read_delimited, (), (), ("sheet",))
_BINARY = (
    _Format(
        "Stata", read_stata, (b"<stata_dta>",), (".dta",), ("sheet", "separator", *_ROW_OPTIONS)
    ),
    # No suffixes: many programs export text under the name .xls.
    _Format(
        "Excel", read_excel, (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (), ("encoding", "separator")
    ),
    _Format(
        "Parquet",
        read_parquet,
        (b"PAR1\x15",),
        (".parquet", ".pq"),
        ("sheet", "encoding", "separator", *_ROW_OPTIONS),
    ),
)
_UNSUPPORTED = frozenset(
    ".7z .bz2 .feather .gz .htm .html .json .numbers .ods .pdf .pickle .pkl .rda .rdata .rds "  # noqa: SIM905
    ".sas7bdat .sav .xlsb .xml .xpt .xz .zip .zst".split()
)


def read_raw(path: str | os.PathLike[str], options: ReadOptions) -> RawTable:
    data = _bytes_of(path)
    form = _format_of(Path(path), data)
    for option in form.refuses:
        if (value := getattr(options, option)) not in (None, ()):
            raise RobmeansError(
                f"{options.spell(option, value)} does not apply to {form.name} files. Drop it."
            )
    try:
        raw = form.read(data, options)
    except (RobmeansError, MemoryError):
        raise
    except Exception as error:  # each library fails on a damaged file in ways of its own
        raise RobmeansError(
            f"Cannot read {os.fspath(path)!r} as {form.name}: it may be damaged, cut short or "
            f"protected by a password ({error}). Save or download it again."
        ) from error
    if not len(raw.rows):
        raise RobmeansError(f"{os.fspath(path)!r} has no rows of data.")
    return raw


def _bytes_of(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise RobmeansError(f"path must name a file; got a {type(path).__name__}.")
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise RobmeansError(
            f"Cannot read {os.fspath(path)!r}: {error.strerror}. Give the path of a data file on "
            "this computer."
        ) from error
    if not data:
        raise RobmeansError(f"{os.fspath(path)!r} is empty. Export or download it again.")
    return data


def _format_of(path: Path, data: bytes) -> _Format:
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise RobmeansError(
            f"Cannot read {suffix} files. Unpack or save {path.name!r} as CSV, TSV, Stata (.dta), "
            "Excel (.xlsx, .xls) or Parquet."
        )
    by_content = [form for form in _BINARY if data.startswith(form.signatures)]
    by_name = [form for form in _BINARY if suffix in form.suffixes]
    return (by_content or by_name or [_TEXT])[0]
