"""Reading SPSS and SAS files with their labels. Values that a file declares missing become NaN."""

import codecs
import re
import tempfile
from pathlib import Path

from robmeans.core import RobmeansError, import_extra
from robmeans.reading.dates import clock_of
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, typed_table

# ReadStat decodes with iconv, which knows encodings by Python's names for them, except for these.
_ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}


def read_with(function: str, program: str, data: bytes, options: ReadOptions) -> RawTable:
    """Read a file's bytes with the named `function` of pyreadstat. `program` is "SPSS" or "SAS"."""
    pyreadstat = import_extra("pyreadstat", "SPSS and SAS files")
    read, encoding = getattr(pyreadstat, function), {}
    if options.encoding:
        name = codecs.lookup(options.encoding).name.replace("_", "-")
        encoding = {"encoding": _ICONV_NAMES.get(name, name)}
    # Older releases of pyreadstat take only a path.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        try:
            wanted = options.subset_of(read(path, metadataonly=True, **encoding)[1].column_names)
            frame, about = read(path, usecols=wanted, disable_datetime_conversion=True, **encoding)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not re.search("codec|encoding|character set", str(error)):
                raise
            raise RobmeansError(
                f"The file's text cannot be read as {options.encoding or 'Unicode'}. Name its "
                f"encoding, as in {options.spell('encoding', 'cp1252')} (Western), cp1251 "
                f"(Cyrillic) or gbk (Chinese), or save it again from {program} as UTF-8."
            ) from error
    raw = typed_table(frame, about.column_names_to_labels, about.variable_value_labels)
    raw.clocks = [clock_of(program, about.original_variable_types.get(name)) for name in frame]
    return raw
