"""The files that the command writes: checking their names, and making their content."""

import argparse
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import robmeans
from robmeans.cli.display import PLOT_FLAGS, PLOTS, SHEETS, TABLE_FLAGS, chosen
from robmeans.core import RobmeansError, import_extra
from robmeans.report import (
    FORMULA_STARTS,
    LATEX_OPTIONS,
    ROW_OPTIONS,
    UNIT_NAMES,
    Findings,
    Summary,
    footer,
    render_docx,
    render_workbook,
)

_NEEDS = {".docx": "docx", **dict.fromkeys(PLOTS, "matplotlib")}


# Each kind of plot has its method, and the options that it takes.
_PLOTS = {
    "estimates": ("plot", PLOT_FLAGS),
    "steps": ("plot_steps", ()),
    "event-study": ("plot_event_study", ROW_OPTIONS),
}
# Without a date in it, a plot changes only when the results do.
_UNDATED: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}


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


class Joined(NamedTuple):
    """Several results for one table, with the two methods that the outputs call on a result."""

    named: dict[str, Any]
    is_beside: bool

    def summary(self, **options: Any) -> Summary:
        return robmeans.table(
            self.named, layout="columns" if self.is_beside else "panels", **options
        )

    def tidy(self, **options: Any) -> pd.DataFrame:
        frames = [each.tidy(**options).assign(name=name) for name, each in self.named.items()]
        return pd.concat(frames, ignore_index=True)


def runs_of(subject: Any) -> list[Findings]:
    """Give the findings of each analysis in a result, or in several."""
    return [each._findings for each in _results_in(subject)]


def _results_in(subject: Any) -> list[Any]:
    if isinstance(subject, Joined):
        return list(subject.named.values())
    return list(getattr(subject, "results", [subject]))


def render_result(result: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    """Give the content of a file with this suffix: a table, a sheet or a plot."""
    if suffix in PLOTS:
        return _plot(result, suffix, flags)
    summary = result.summary(**chosen(flags, TABLE_FLAGS))
    if suffix not in SHEETS:
        return _table(summary, suffix, flags)
    frame, members = result.tidy(**chosen(flags, ["units"])), _results_in(result)
    for method in flags.adjust or ():
        frame[method] = np.concatenate([each.adjust(method)[method] for each in members])
    notes = dict.fromkeys(note for run in runs_of(result) for note in footer(run))
    if flags.units:
        notes[f"Effects are in {UNIT_NAMES[flags.units]}."] = None
    return _sheets(frame, list(notes), summary, suffix)


def render_plan(plan: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    """Give a trial's plan as a table, a sheet or a plot."""
    summary = plan.summary(**chosen(flags, set(TABLE_FLAGS) - {"units"}))
    if suffix in PLOTS:
        return _plot(plan, suffix, argparse.Namespace(plot=flags.plot))
    return (
        _sheets(plan.tidy(), (), summary, suffix)
        if suffix in SHEETS
        else _table(summary, suffix, flags)
    )


def render_rows(frame: pd.DataFrame, suffix: str, flags: argparse.Namespace) -> str | bytes:
    """Give a list: of the values that were winsorized, or of joint tests."""
    if suffix not in (".txt", *SHEETS) or chosen(flags, TABLE_FLAGS):
        what = "--joint-test lists tests" if flags.joint_test else "--winsorized-rows lists data"
        raise RobmeansError(f"{what}, and takes no flag of a table. Write .csv, .xlsx or .txt.")
    return (
        frame.to_string(index=False) + "\n"
        if suffix == ".txt"
        else _sheets(frame, (), None, suffix)
    )


def render_ranks(table: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    if suffix in SHEETS:
        return _sheets(table.tidy(), (), table, suffix)
    return _table(table, suffix, flags)


def _table(summary: Summary, suffix: str, flags: argparse.Namespace) -> str | bytes:
    if suffix == ".tex":
        return summary.as_latex(**chosen(flags, LATEX_OPTIONS))
    if suffix == ".docx":
        return render_docx(summary._build(False))
    return {".html": summary.as_html, ".md": summary.as_markdown, ".txt": summary.as_text}[suffix]()


def _sheets(
    frame: pd.DataFrame, notes: Sequence[str], summary: Summary | None, suffix: str
) -> bytes:
    if suffix == ".csv":
        return as_csv(frame)
    sheets: dict[str, Any] = {
        "results": [list(frame.columns), *frame.astype(object).to_numpy().tolist()],
        "notes": [[note] for note in notes],
        "table": summary and summary._build(False),
    }
    return render_workbook({name: sheet for name, sheet in sheets.items() if sheet})


def _plot(result: Any, suffix: str, flags: argparse.Namespace) -> bytes:
    import matplotlib

    matplotlib.use("agg")  # a file needs no display
    from matplotlib import pyplot

    name, options = _PLOTS[flags.plot or "estimates"]
    if not hasattr(result, name):
        raise RobmeansError("This exhibit has no such plot. Write a table, or plot one analysis.")
    figure = getattr(result, name)(**chosen(flags, set(options) - {"labels"})).figure
    content = io.BytesIO()
    try:
        with matplotlib.rc_context({"svg.hashsalt": "robmeans"}):
            figure.savefig(content, format=suffix[1:], dpi=200, metadata=_UNDATED[suffix])
    finally:
        pyplot.close(figure)
    return content.getvalue()


def as_csv(frame: pd.DataFrame) -> bytes:
    """CSV has no types, so an apostrophe marks text that a spreadsheet would run."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    text = frame.astype(object).map(guarded).to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel garbles accents.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
