"""Reading a file, beside pandas."""

import functools
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import xlsxwriter
from pyarrow import csv

import robmeans as rm
from benchmarks.speed.measure import Measured, in_new_process, measured


@dataclass(frozen=True)
class File:
    rows: int
    columns: int
    suffix: str = ".csv"
    title: bool = False
    wanted: int | None = None  # so many columns alone
    missing: float = 0.0  # the share of the decimals that are empty


FILES = {
    "CSV": File(1_000_000, 50),
    "CSV, `columns=` five of them": File(1_000_000, 50, wanted=5),
    "CSV, 10% empty": File(200_000, 50, missing=0.1),
    "CSV, wide": File(100, 20_000),
    "Excel": File(20_000, 50, ".xlsx"),
    "Excel, with a merged title": File(20_000, 50, ".xlsx", title=True),
}


def reading_of(file: File) -> tuple[Measured, Measured]:
    """By `read_table`, and by pandas."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data" + file.suffix)
        _write(file, path)
        return in_new_process(_read, file, path, True), in_new_process(_read, file, path, False)


def _write(file: File, path: Path) -> None:
    rng, columns = np.random.default_rng(0), {}
    for at in range(file.columns):
        values = 10 * rng.standard_t(3, file.rows)
        columns[f"y{at}"] = values.round(4) if at % 4 else rng.integers(0, 50, file.rows)
    columns["y1"] = rng.choice(["control", "cash", "training"], file.rows)
    if file.suffix == ".csv":
        for name in (x for x in columns if file.missing and columns[x].dtype == float):
            columns[name] = pyarrow.array(columns[name], mask=rng.random(file.rows) < file.missing)
        csv.write_csv(pyarrow.table(columns), path, csv.WriteOptions(quoting_style="none"))
        return
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        if file.title:
            sheet.merge_range(0, 0, 0, file.columns - 1, "Survey")
        for at, (name, values) in enumerate(columns.items()):
            sheet.write_column(int(file.title), at, [name, *values.tolist()])


def _read(file: File, path: Path, ours: bool) -> Measured:
    warnings.simplefilter("ignore")
    names = file.wanted and [f"y{at}" for at in range(file.wanted)]
    if ours:
        return measured(functools.partial(rm.read_table, path, columns=names))
    read = pd.read_csv if file.suffix == ".csv" else pd.read_excel
    return measured(functools.partial(read, path, usecols=names, skiprows=int(file.title)))
