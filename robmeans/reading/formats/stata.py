"""Reading Stata files, with their variable labels and value labels."""

import io
import warnings

import pandas as pd
from pandas.io.stata import StataReader

from robmeans.core import RobmeansError
from robmeans.reading.dates import clock_of
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats.encoding import decode
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, typed_table

# In value labels, Stata's missing values (. and .a to .z) have codes from this number up.
_FIRST_MISSING_CODE = 2_147_483_621


def read_stata(data: bytes, options: ReadOptions) -> RawTable:
    with warnings.catch_warnings(record=True) as caught, StataReader(io.BytesIO(data)) as reader:
        warnings.simplefilter("always")
        labels = reader.variable_labels()
        # pandas has no public way to tell a variable's format, or which set of labels is its own.
        set_names = dict(zip(labels, reader._lbllist, strict=True))
        clocks = [clock_of("Stata", display_format) for display_format in reader._fmtlist]
        frame = reader.read(convert_dates=False, convert_categoricals=False)
        sets = reader.value_labels()
    codes = {
        name: {code: text for code, text in sets.get(own, {}).items() if code < _FIRST_MISSING_CODE}
        for name, own in set_names.items()
    }
    raw = typed_table(frame, labels, codes)
    raw.clocks = clocks
    if not data.startswith(b"<") or b"<release>117" in data[:40]:
        _decode(raw, options)
    elif options.encoding:
        raise RobmeansError(
            "Files of Stata 14 and later are UTF-8. "
            f"Drop {options.spell('encoding', options.encoding)}."
        )
    elif any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        message = (
            "Some text in the file is not valid UTF-8 and was read as Latin-1. If labels look "
            "wrong, run 'unicode translate' on the original file in Stata."
        )
        raw.doubts.append(Doubt(message))
    return raw


def _decode(raw: RawTable, options: ReadOptions) -> None:
    """Decode the names, labels and text of a file from before Stata 14 again, in place.

    Such a file is in its author's code page, but pandas reads it as Latin-1.
    """
    labels = [raw.variable_labels, *raw.value_labels.values()]
    columns = [at for at, c in raw.frame.items() if pd.api.types.infer_dtype(c) == "string"]
    texts = [*raw.names, *(text for each in labels for text in each.values())]
    texts += [text for at in columns for text in raw.frame[at].unique()]
    if foreign := [text for text in dict.fromkeys(texts) if not text.isascii()]:
        boundary = "\n\x1f\n"
        decoded, doubts = decode(boundary.join(foreign).encode("latin-1"), options)
        mended = dict(zip(foreign, decoded.split(boundary), strict=True))
        raw.doubts += doubts
        raw.names = [mended.get(name, name) for name in raw.names]
        for each in labels:
            each.update({key: mended.get(text, text) for key, text in each.items()})
        for at in columns:
            raw.frame[at] = raw.frame[at].map(lambda text: mended.get(text, text))
