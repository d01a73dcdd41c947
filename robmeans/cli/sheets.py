"""Results as CSV, in which text is never a formula."""

from typing import Any

import pandas as pd

from robmeans.report import FORMULA_STARTS


def as_csv(frame: pd.DataFrame) -> bytes:
    """CSV has no types, so an apostrophe marks text that a spreadsheet would run."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    text = frame.astype(object).map(guarded).to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel garbles accents.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
