"""Running one question: some drawn columns of a data set, under several random assignments."""

import warnings
import zlib

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.audit.data import DataSet
from benchmarks.audit.questions import Kind, with_drawn_columns, with_treatments

ALPHA = 0.05
ASSIGNMENTS = 10  # for each question
LEAST_SQUARES = "OLS"
METHODS = {
    LEAST_SQUARES: {"contamination": 0, "winsorize": 0, "calibrate": False, "method": "sidak"},
    "1%": {"contamination": 0.01},
    "5%": {"contamination": 0.05},
}


def run_question(data: DataSet, kind: Kind, number: int) -> pd.DataFrame:
    """Give a row for each hypothesis that could be tested, under each assignment and method.

    Every null is true. A call that is refused, as when a drawn subgroup is tiny, adds no rows.
    """
    rng = np.random.default_rng([zlib.crc32(f"{data.name}: {kind.name}".encode()), number])
    frame, share, tables = with_drawn_columns(data.sample(rng), rng), rng.choice([0.5, 0.3]), []
    for assignment in range(ASSIGNMENTS):
        treated = with_treatments(frame, share, rng)
        for method, keywords in METHODS.items():
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    options = kind.options | keywords | {"rng": assignment, "progress": False}
                    table = rm.stepdown(kind.formula, treated, **options).tidy()
            except rm.RobmeansError:
                continue
            table = table[table["p_value"].notna() & (table["std_error"] > 0)]
            found = table[["estimate", "std_error", "p_value", "reject"]]
            tables.append(found.assign(warned=table["note"] != "", method=method, call=assignment))
    rows = pd.concat(tables or [pd.DataFrame()]).rename_axis("hypothesis").reset_index()
    return rows.assign(data=data.name, kind=kind.name, question=number)


def rates(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Summarize the `rows` of `run_question` for each combination of `by` and method.

    "error" is the share of tests that reject at 5%, and "unwarned" the share that do so with no
    caution. "noise" is the latter's simulation error, with the calls as independent. "familywise"
    is the share of calls with any rejection by the step-down. "spread" is the estimates' root mean
    square over that of their standard errors, taken for each hypothesis and then averaged.
    """
    keys, question = [*by, "method"], ["data", "kind", "question", "method"]
    rows = rows.assign(error=rows["p_value"] <= ALPHA, tests=1)
    rows["unwarned"] = rows["error"] & ~rows["warned"]
    calls = rows.groupby([*question, "call"])[["error", "unwarned", "tests", "reject"]].sum()
    totals = calls.groupby(keys).transform("sum")
    calls["deviation"] = calls["unwarned"] - calls["tests"] * totals["unwarned"] / totals["tests"]
    squares = rows.set_index([*question, "hypothesis"])[["estimate", "std_error"]] ** 2
    squares = squares.groupby([*question, "hypothesis"]).sum()
    sums = calls.groupby(keys).sum()
    return pd.DataFrame(
        {
            "tests": sums["tests"],
            "error": sums["error"] / sums["tests"],
            "unwarned": sums["unwarned"] / sums["tests"],
            "noise": (calls["deviation"] ** 2).groupby(keys).sum() ** 0.5 / sums["tests"],
            "familywise": (calls["reject"] > 0).groupby(keys).mean(),
            "spread": (squares["estimate"] / squares["std_error"]).groupby(keys).mean() ** 0.5,
        }
    ).unstack("method")
