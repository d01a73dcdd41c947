"""A .gz file, or the one file of a .zip."""

import gzip
import io
import zipfile
from pathlib import PurePath

from robmeans.core import RobmeansError, limits, listing, require_memory

_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def unpacked(name: PurePath, data: bytes) -> tuple[PurePath, bytes]:
    """The name and the bytes of what is inside. Any other file, a workbook too, is left whole."""
    if data.startswith(b"\x1f\x8b"):
        source, content = io.BytesIO(data), io.BytesIO()
        with gzip.open(source) as stream:
            while content.write(stream.read(2**24)):
                _require_room(content.tell(), source.tell())
        inner = name.with_suffix("") if name.suffix.lower() == ".gz" else name
        return unpacked(inner, content.getvalue())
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
        return unpacked(PurePath(files[0]), archive.read(files[0]))


def _require_room(size: int, packed: int) -> None:
    if size > max(limits.ANY_UNPACKED_BYTES, limits.MOST_UNPACKING * packed):
        raise RobmeansError(
            f"The file unpacks to over {limits.MOST_UNPACKING} times its size, which is the limit. "
            "If that is meant, unpack it first; save a workbook as CSV."
        )
    require_memory(2 * size, "The unpacked file", "Use a smaller file")
