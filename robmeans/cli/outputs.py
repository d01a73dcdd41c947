"""Turning a result into the content of each kind of file."""

import argparse
import io
from collections.abc import Sequence
from typing import Any

import pandas as pd

from robmeans.cli.display import PLOT_FLAGS, PLOTS, SHEETS, TABLE_FLAGS, chosen
from robmeans.cli.sheets import as_csv
from robmeans.report import LATEX_OPTIONS, Summary, footer, render_docx, render_workbook

# Without a date in it, a plot changes only when the results do.
_UNDATED: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}


def render_result(result: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    if suffix in PLOTS:
        return _plot(result, suffix, flags)
    summary = result.summary(**chosen(flags, TABLE_FLAGS))
    if suffix in SHEETS:
        frame = result.tidy()
        for method in flags.adjust or ():
            frame[method] = result.adjust(method)[method].to_numpy()
        return _sheets(frame, footer(result._findings), summary, suffix)
    return _table(summary, suffix, flags)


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


def _sheets(frame: pd.DataFrame, notes: Sequence[str], summary: Summary, suffix: str) -> bytes:
    if suffix == ".csv":
        return as_csv(frame)
    sheets: dict[str, Any] = {
        "results": [list(frame.columns), *frame.astype(object).to_numpy().tolist()],
        "notes": [[note] for note in notes],
        "table": summary._build(False),
    }
    return render_workbook({name: sheet for name, sheet in sheets.items() if sheet})


def _plot(result: Any, suffix: str, flags: argparse.Namespace) -> bytes:
    import matplotlib

    matplotlib.use("agg")  # a file needs no display
    from matplotlib import pyplot

    ax = result.plot_steps() if flags.plot == "steps" else result.plot(**chosen(flags, PLOT_FLAGS))
    content = io.BytesIO()
    try:
        with matplotlib.rc_context({"svg.hashsalt": "robmeans"}):
            ax.figure.savefig(content, format=suffix[1:], dpi=200, metadata=_UNDATED[suffix])
    finally:
        pyplot.close(ax.figure)
    return content.getvalue()
