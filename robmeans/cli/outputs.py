"""Turning a result into the content of each kind of file."""

import argparse
import io
from collections.abc import Sequence
from typing import Any

import pandas as pd

from robmeans.cli.display import PLOT_FLAGS, PLOTS, SHEETS, TABLE_FLAGS, chosen
from robmeans.cli.sheets import as_csv, as_xlsx
from robmeans.report import LATEX_OPTIONS, Summary, footer

# Without a date in it, a plot changes only when the results do.
_UNDATED: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}


def render_result(result: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    if suffix in PLOTS:
        return _plot(result, suffix, flags)
    if suffix in SHEETS:
        frame = result.tidy()
        for method in flags.adjust or ():
            frame[method] = result.adjust(method)[method].to_numpy()
        return _sheet(frame, footer(result._findings), suffix)
    return _table(result.summary(**chosen(flags, TABLE_FLAGS)), suffix, flags)


def render_ranks(table: Any, suffix: str, flags: argparse.Namespace) -> str | bytes:
    return _sheet(table.tidy(), (), suffix) if suffix in SHEETS else _table(table, suffix, flags)


def _table(summary: Summary, suffix: str, flags: argparse.Namespace) -> str:
    if suffix == ".tex":
        return summary.as_latex(**chosen(flags, LATEX_OPTIONS))
    return {".html": summary.as_html, ".md": summary.as_markdown, ".txt": summary.as_text}[suffix]()


def _sheet(frame: pd.DataFrame, notes: Sequence[str], suffix: str) -> bytes:
    return as_csv(frame) if suffix == ".csv" else as_xlsx(frame, notes)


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
