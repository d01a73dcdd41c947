"""Unpacking a file, telling its format, and reading it with the matching reader."""

import gzip
import io
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath

from robmeans.core import RobmeansError, limits, listing, require_memory
from robmeans.reading.formats.delimited import read_delimited
from robmeans.reading.formats.excel import read_excel
from robmeans.reading.formats.parquet import read_parquet
from robmeans.reading.formats.readstat import read_with
from robmeans.reading.formats.stata import read_stata
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable


@dataclass(frozen=True)
class _Format:
    """A file format, with its reader and the first bytes and suffixes by which it is recognised."""

    name: str
    read: Callable[[bytes, ReadOptions], RawTable]
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    refuses: tuple[str, ...]  # the options that do not apply to this format


_OF_CELLS = ("sheet", "separator", "header_row", "skip_rows", "keep_rows", "transpose")
_SPSS, _PORTABLE = (partial(read_with, f"read_{x}", "SPSS") for x in ("sav", "por"))
_SAS, _XPORT = (partial(read_with, f"read_{x}", "SAS") for x in ("sas7bdat", "xport"))
_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TEXT = _Format("text", read_delimited, (), (), ("sheet",))
_BINARY = (
    _Format("Stata", read_stata, (b"<stata_dta>",), (".dta",), _OF_CELLS),
    _Format("SPSS", _SPSS, (b"$FL2", b"$FL3"), (".sav", ".zsav"), _OF_CELLS),
    _Format("SPSS portable", _PORTABLE, (), (".por",), ("encoding", *_OF_CELLS)),
    _Format("SAS", _SAS, (bytes(12) + b"\xc2\xea\x81\x60",), (".sas7bdat",), _OF_CELLS),
    _Format("SAS", _XPORT, (b"HEADER RECORD*******LIB",), (".xpt",), _OF_CELLS),
    # Excel is recognised by its content alone, since many programs export text under the name .xls.
    _Format("Excel", read_excel, _WORKBOOK, (), ("encoding", "separator")),
    _Format("Parquet", read_parquet, (b"PAR1\x15",), (".parquet", ".pq"), ("encoding", *_OF_CELLS)),
)
_UNSUPPORTED = frozenset(
    ".7z .bz2 .feather .htm .html .json .numbers .pdf .pickle .pkl .rda .rdata .rds .tar .tgz "  # noqa: SIM905
    ".sas7bcat .xml .xz .zst".split()
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}  # A zip file with either is a workbook.


def read_raw(path: str | os.PathLike[str], options: ReadOptions) -> RawTable:
    """Read a file of any supported format, without yet interpreting its values."""
    data, kind = _bytes_of(path), "Excel or a packed file"
    try:
        name, inside = _unpacked(file := Path(path).expanduser(), data)
        is_on_disk, data = inside is data and file.is_file(), inside
        form = _format_of(name, data)
        for option in form.refuses:
            if (value := getattr(options, option)) != getattr(ReadOptions(), option):
                raise RobmeansError(
                    f"{options.spell(option, value)} does not apply to {form.name} files. Drop it."
                )
        kind = form.name
        if form is _TEXT and is_on_disk:
            raw = read_delimited(data, options, file)
        else:
            raw = form.read(data, options)
    except (RobmeansError, MemoryError):
        raise
    except Exception as error:  # Each library raises its own kinds of error for a damaged file.
        raise RobmeansError(
            f"Cannot read {os.fspath(path)!r} as {kind}: it may be damaged, cut short or "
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


def _unpacked(name: PurePath, data: bytes) -> tuple[PurePath, bytes]:
    """Give the name and bytes of the file inside a .gz or .zip. A workbook is left whole."""
    if data.startswith(b"\x1f\x8b"):
        source, content = io.BytesIO(data), io.BytesIO()
        with gzip.open(source) as stream:
            while content.write(stream.read(2**24)):
                _require_room(content.tell(), source.tell())
        inner = name.with_suffix("") if name.suffix.lower() == ".gz" else name
        return _unpacked(inner, content.getvalue())
    if not data.startswith(b"PK\x03\x04"):
        return name, data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_room(sum(each.file_size for each in archive.infolist()), len(data))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return name, data
        # macOS adds files of its own to an archive.
        files = [n for n in archive.namelist() if n[-1] != "/" and PurePath(n).name[0] != "."]
        if len(files) != 1:
            raise RobmeansError(
                f"{name.name!r} must hold one file, and holds {listing(files) or 'none'}. Unpack "
                "the one that you need."
            )
        return _unpacked(PurePath(files[0]), archive.read(files[0]))


def _require_room(size: int, packed: int) -> None:
    """Raise an error if a file of `packed` bytes unpacks to an excessive `size` in bytes."""
    if size > max(limits.ANY_UNPACKED_BYTES, limits.MOST_UNPACKING * packed):
        raise RobmeansError(
            f"The file unpacks to over {limits.MOST_UNPACKING} times its size, which is the limit. "
            "If that is meant, unpack it first; save a workbook as CSV."
        )
    require_memory(2 * size, "The unpacked file", "Use a smaller file")


def _format_of(path: PurePath, data: bytes) -> _Format:
    """Identify a file's format by its first bytes, or else by its suffix. The default is text."""
    suffix = path.suffix.lower()
    if suffix == ".xlsb" or (data.startswith(b"PK") and b"xl/workbook.bin" in data):
        raise RobmeansError(
            f"{path.name!r} is a binary Excel workbook (.xlsb), whose merged cells would pass for "
            "missing values. Open it in Excel and save it as .xlsx."
        )
    if suffix in _UNSUPPORTED:
        raise RobmeansError(
            f"Cannot read {suffix} files. Unpack or save {path.name!r} as CSV, Stata, SPSS, SAS, "
            "Excel or Parquet."
        )
    by_content = [form for form in _BINARY if data.startswith(form.signatures)]
    by_name = [form for form in _BINARY if suffix in form.suffixes]
    return (by_content or by_name or [_TEXT])[0]
