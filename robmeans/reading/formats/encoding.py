"""Decoding a file's bytes to text, with a guess at the encoding if none is declared."""

import codecs
import re

from robmeans.core import RobmeansError
from robmeans.reading.doubts import Doubt, excerpt
from robmeans.reading.options import ReadOptions

# UTF-32 is tried first, because its little-endian byte-order mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257",
    "cp874", "cp932", "gb18030", "cp949", "cp950",
]  # fmt: skip
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_UTF8_LETTER = re.compile("[^\x00-\x7f\udc80-\udcff]")


def decode(data: bytes, options: ReadOptions) -> tuple[str, list[Doubt]]:
    """Give the text of a file, with a `Doubt` if its encoding had to be guessed."""
    declared = _declared_encoding(data, options)
    if declared:
        return _decode_as(data, declared, options), []
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), []
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    if _is_mostly_utf8(text):
        return _mend_stray_bytes(text, options)
    page = _likeliest_code_page(data, options)
    text = _decode_as(data, page, options)
    message = (
        f"The file is not UTF-8 and does not name its code page. Read as {page}, it holds "
        f"{_first_foreign_word(text)}. If that is right, {options.spell('encoding', page)} "
        "confirms it; if not, name another, such as cp1250, cp1251, gbk or mac_roman."
    )
    return text, [Doubt(message)]


def _declared_encoding(data: bytes, options: ReadOptions) -> str | None:
    """Give the encoding that the user named, or UTF-16 or UTF-32 if the bytes show it, or None."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if options.encoding:
        family = marked or ("utf-8" if data.startswith(codecs.BOM_UTF8) else "")
        if not codecs.lookup(options.encoding).name.startswith(family):
            raise RobmeansError(
                f"The file's byte-order mark says {family}. "
                f"Drop {options.spell('encoding', options.encoding)}."
            )
        return marked or options.encoding
    # Without a byte-order mark, UTF-16 shows itself by a zero byte beside each digit and separator.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and abs(even - odd) > min(len(data), 2000) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _decode_as(data: bytes, encoding: str, options: ReadOptions) -> str:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise RobmeansError(
            f"Line {line} is not valid {encoding}. Name the file's encoding, as in "
            f"{options.spell('encoding', 'cp1251')}, or save the file again as UTF-8."
        ) from None


def _is_mostly_utf8(text: str) -> bool:
    """Tell whether text is UTF-8 with a few invalid bytes, rather than in another encoding.

    `text` was decoded as UTF-8 with "surrogateescape", which keeps the invalid bytes.
    """
    # Parts of a file in an East Asian code page are valid UTF-8 by chance, but have invalid bytes
    # next to the letters. Where that is seen, ten times as many valid letters are required.
    amid_letters = re.search("[^\x00-\x7f][\udc80-\udcff]|[\udc80-\udcff][^\x00-\x7f]", text)
    letters, strays = len(_UTF8_LETTER.findall(text)), len(_STRAY_BYTE.findall(text))
    return letters >= strays * (10 if amid_letters else 1)


def _mend_stray_bytes(text: str, options: ReadOptions) -> tuple[str, list[Doubt]]:
    """Decode the invalid bytes in UTF-8 text as cp1252, and give the text and a `Doubt` about it.

    Such a file usually had a few Windows letters pasted in. Reading all of it in one encoding would
    give the same group's name two spellings.
    """
    start = next(_STRAY_BYTE.finditer(text)).start()
    text = _STRAY_BYTE.sub(
        lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text
    )
    line = text.count("\n", 0, start) + 1
    message = (
        f"The file mixes UTF-8 with another encoding, first on line {line}. The stray bytes were "
        f"read as cp1252, the first as {text[start]!r}. Retype them and save the file as UTF-8, "
        f"or name the one code page of all of it, as in {options.spell('encoding', 'gbk')}."
    )
    return text, [Doubt(message)]


def _likeliest_code_page(data: bytes, options: ReadOptions) -> str:
    """Guess the code page of a file that is not UTF-8, and raise an error if none fits."""
    from charset_normalizer import from_bytes

    # A table is mostly digits, which drown the few words that tell code pages apart.
    cells = (cell for cell in re.split(rb'[,;\t\r\n"]', data[:4_000_000]) if not cell.isascii())
    sample = b" ".join(list(dict.fromkeys(cells))[:500]) or data
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accents among plain letters fit every Latin page, and the Western one is commonest.
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not re.search(r"[^\x00-\x7f]{3}|\w[³¹¿£¥]\w", western):
        return "cp1252"
    if best is None:
        raise RobmeansError(
            "The file is not UTF-8, and its code page cannot be told. Name it, as in "
            f"{options.spell('encoding', 'cp1251')} (Cyrillic), cp1252 (Western) or gbk (Chinese), "
            "or save the file again as UTF-8."
        )
    return best.encoding


def _first_foreign_word(text: str) -> str:
    """Quote the first cell that is not ASCII, so that the user can check a guessed encoding."""
    start = next(re.finditer(r"[^\x00-\x7f]|\Z", text)).start()
    cells = re.split(r'[,;\t\r\n"]', text[max(start - 30, 0) : start + 30])
    return excerpt(next((cell for cell in cells if not cell.isascii()), ""))
