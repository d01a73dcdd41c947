"""Which hypotheses a table or plot shows, and in what order.

The choice is made on whole arrays, so that only what is shown is ever formatted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.report.numbers import count_or_none
from robmeans.report.options import Display

# On screen, a table of more than SCREEN_ROWS rows shows only the SCREEN_TOP strongest.
SCREEN_ROWS, SCREEN_TOP = 60, 20

Row = dict[str, Any]  # a row of Findings.rows, with its "position" there


@dataclass(frozen=True)
class Entry:
    """The hypotheses about one outcome of one equation in one panel, which are shown together."""

    outcome: str
    rows: list[Row]


@dataclass(frozen=True)
class Selection:
    """The hypotheses to show, in order, grouped by panel and then by outcome."""

    panels: list[list[Entry]]
    omission: str  # a sentence that says how many tests are left out, or "" if none is

    def entries(self) -> Iterator[Entry]:
        return (entry for panel in self.panels for entry in panel)

    def rows(self) -> Iterator[Row]:
        return (row for entry in self.entries() for row in entry.rows)


def select(
    rows: pd.DataFrame,
    display: Display,
    *,
    panel_by: Sequence[str] = ("by", "subgroup"),
    screen: tuple[int, int] | None = None,
    line: Sequence[str] = ("equation", "outcome"),
) -> Selection:
    """Choose and order the hypotheses to show, and group them into panels and table rows.

    The columns named in `panel_by` define the panels, and those in `line` define the table rows
    within a panel. If there are more than ``screen[0]`` table rows and the user gave no ``top=``,
    only the ``screen[1]`` with the strongest evidence are kept.
    """
    entry = pd.factorize(_panel_codes(rows, (*panel_by, *line)))[0]
    entries = _describe_entries(rows, entry, _panel_codes(rows, panel_by), display)
    entries = entries[entries["wanted"] & (entries["reject"] | (not display.only_rejected))]
    if screen and display.top is None and len(entries) > screen[0]:
        display = display.at_most(screen[1])
    cut = display.top is not None and len(entries) > display.top
    if cut:
        entries = _strongest_first(entries).iloc[: display.top].sort_index()
    entries = _ordered(entries, display)
    shown = np.flatnonzero(np.isin(entry, entries.index))
    omission = _omission(rows, shown, display, cut)
    return Selection(_gather(rows, shown, entry, entries), omission)


def _panel_codes(rows: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Give each row an integer that identifies its combination of values in `columns`."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        more, values = pd.factorize(rows[column])
        codes = codes * len(values) + more
    return codes


def _describe_entries(
    rows: pd.DataFrame, entry: np.ndarray, panel: np.ndarray, display: Display
) -> pd.DataFrame:
    """Give each table row's panel, evidence and priority, and whether ``outcomes=`` includes it.

    `entry` and `panel` have each hypothesis's table row and panel. An outcome that the user listed
    earlier has a higher priority, and one not listed has −1.
    """
    first = display.order if isinstance(display.order, tuple) else display.outcomes or ()
    parts = {
        "panel": panel,
        "wanted": display.outcomes is None or rows["outcome"].isin(display.outcomes).to_numpy(),
        "priority": pd.Index(first[::-1], dtype=object).get_indexer(rows["outcome"]),
        "reject": rows["reject"].to_numpy(dtype=bool),
        "score": rows["score"].to_numpy(dtype=float),
    }
    return pd.DataFrame(parts).groupby(entry).max()


def _strongest_first(entries: pd.DataFrame) -> pd.DataFrame:
    """Sort table rows with a rejection first, and then by falling strength of evidence."""
    score = entries["score"].fillna(-np.inf).to_numpy()
    return entries.iloc[np.lexsort((-score, ~entries["reject"].to_numpy()))]


def _ordered(entries: pd.DataFrame, display: Display) -> pd.DataFrame:
    """Sort table rows by panel, and within each panel in the order that the user asked for."""
    if display.order == "evidence":
        return _strongest_first(entries).sort_values("panel", kind="stable")
    return entries.iloc[np.lexsort((-entries["priority"], entries["panel"]))]


def _gather(
    rows: pd.DataFrame, shown: np.ndarray, entry: np.ndarray, entries: pd.DataFrame
) -> list[list[Entry]]:
    """Group the hypotheses at the positions `shown` into panels, in the order of `entries`."""
    members: dict[int, list[Row]] = {key: [] for key in entries.index}
    chosen = rows.iloc[shown].assign(position=shown)
    names, columns = list(chosen), (chosen[name].tolist() for name in chosen)
    for row in (dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)):
        members[entry[row["position"]]].append(row)
    panels: dict[int, list[Entry]] = {}
    for key, panel in entries["panel"].items():
        panels.setdefault(panel, []).append(Entry(members[key][0]["outcome"], members[key]))
    return list(panels.values())


def _omission(rows: pd.DataFrame, shown: np.ndarray, display: Display, cut: bool) -> str:
    """Write the sentence that says how many tests are left out, or "" if all are shown.

    `cut` says whether the table was shortened to its strongest rows.
    """
    hidden = len(rows) - len(shown)
    if not hidden:
        return ""
    rejected = rows["reject"].to_numpy(dtype=bool)
    hidden_rejections = int(rejected.sum() - rejected[shown].sum())
    which = "the chosen outcomes"
    if display.only_rejected:
        which = "rows with a rejection"
    if cut:
        which = f"the {display.top:,} strongest rows" if display.top != 1 else "the strongest row"
    return (
        f"Showing only {which}: {hidden:,} of {len(rows):,} tests left out, "
        f"{count_or_none(hidden_rejections)} of them rejected."
    )
