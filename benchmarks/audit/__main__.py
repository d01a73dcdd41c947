"""Assign treatments at random in public data, test them, and write the error rates into docs/."""

import argparse

import joblib
import pandas as pd
from tqdm import tqdm

from benchmarks.audit.data import DATA_SETS
from benchmarks.audit.questions import KINDS
from benchmarks.audit.run import LEAST_SQUARES, METHODS, rates, run_question
from benchmarks.pages import RESULTS, fill_page, markdown_table

QUESTIONS = 4  # for each data set and kind of formula; three times as many for the few panels
TOO_HIGH = 0.065  # for a kind of formula, over all data sets
FAR_TOO_HIGH = 0.1  # in one data set
CUTS = [method for method in METHODS if method != LEAST_SQUARES]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("--questions", type=int, default=QUESTIONS, help="draws of the columns")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers; by default all cores")
    parser.add_argument("--resume", action="store_true", help="keep the kinds already finished")
    arguments = parser.parse_args()
    store = RESULTS / f"audit-{arguments.questions}.csv"
    RESULTS.mkdir(exist_ok=True)
    rows = pd.read_csv(store) if arguments.resume and store.exists() else pd.DataFrame()
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        for kind in tqdm(
            [x for x in KINDS if x.name not in set(rows.get("kind", ()))], unit="kind"
        ):
            found = joblib.Parallel(arguments.jobs)(
                joblib.delayed(run_question)(data, kind, number)
                for data in DATA_SETS
                if data.unit or not kind.needs_panel
                for number in range(arguments.questions * (3 if kind.needs_panel else 1))
            )
            rows = pd.concat([rows, *(each for each in found if len(each))], ignore_index=True)
            rows.to_csv(store, index=False)
    report = f"{_by_kind(rows)}\n\n{_by_data_set(rows)}"
    print(report)
    if arguments.questions >= QUESTIONS:
        fill_page("study-tables.md", {"audit": report})


def _by_kind(rows: pd.DataFrame) -> str:
    """Tabulate each kind of formula over all the data sets."""
    table, lines = rates(rows, ["kind"]), []
    for kind in KINDS:
        own = table.loc[kind.name]
        errors = [*own["error"][list(METHODS)], *own["familywise"][CUTS]]
        shown = [f"**{x:.3f}**" if x > TOO_HIGH else f"{x:.3f}" for x in errors]
        formula = kind.right.replace("|", r"\|")
        lines.append(
            [kind.name, f"`{formula}`", *shown, *(f"{own['spread'][x]:.2f}" for x in CUTS)]
        )
    header = [*METHODS, *(f"{name}, {cut}" for name in ("familywise", "spread") for cut in CUTS)]
    return markdown_table(["kind", "formula", *header], lines, 2)


def _by_data_set(rows: pd.DataFrame) -> str:
    """List where one data set has far too many rejections that come with no warning."""
    table, lines = rates(rows, ["kind", "data"]), []
    limit = table["error"][LEAST_SQUARES].clip(lower=FAR_TOO_HIGH)
    for cut in CUTS:
        excess = table["unwarned"][cut] - limit
        for (kind, data), own in table[excess > 2 * table["noise"][cut]].iterrows():
            shown = own["error"][LEAST_SQUARES], own["error"][cut], own["unwarned"][cut]
            lines.append([kind, data, cut, *(f"{x:.3f}" for x in shown)])
    text = (
        f"There are {len(table)} pairs of a kind and one of the {len(DATA_SETS)} data sets. In "
        f"{len(lines) or 'none'} of them, the rejections with no warning exceed both "
        f"{FAR_TOO_HIGH:.0%} and the rate of least squares by over two simulation standard errors. "
        f"Their highest rate is {table['unwarned'][CUTS].max().max():.2f}, and that of least "
        f"squares {table['error'][LEAST_SQUARES].max():.2f}."
    )
    header = ["kind", "data", "cut", LEAST_SQUARES, "error", "with no warning"]
    return f"{text}\n\n{markdown_table(header, lines, 3)}" if lines else text


if __name__ == "__main__":
    main()
