"""Run the study, and write its tables and figure into docs/."""

import argparse
import contextlib
import json
import time
from typing import Any

import joblib
from tqdm import tqdm

from benchmarks.pages import RESULTS
from benchmarks.study.cells import CELLS, SECTIONS, TRIALS
from benchmarks.study.data import GOLUB
from benchmarks.study.run import run_cell
from benchmarks.study.trials import Trial, run_trial

PUBLISHED_SAMPLES = 1000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--samples", type=int, default=PUBLISHED_SAMPLES, help="for each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers; by default all cores")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--resume", action="store_true", help="keep the cells already finished")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=SECTIONS,
        metavar="SECTION",
        help=f"rerun these sections, and keep the results of the others: {', '.join(SECTIONS)}",
    )
    arguments = parser.parse_args()
    started = time.perf_counter()
    store = RESULTS / f"study-{arguments.samples}.json"
    RESULTS.mkdir(exist_ok=True)
    stored = json.loads(store.read_text()) if store.exists() else {}
    every = sorted([*CELLS, *TRIALS], key=lambda cell: SECTIONS.index(cell.section))
    chosen = [cell for cell in every if cell.section in (arguments.only or SECTIONS)]
    stale = set() if arguments.resume else {cell.key for cell in chosen}
    found = {cell.key: stored[cell.key] for cell in every if cell.key in stored.keys() - stale}
    skipped = set()
    if not GOLUB.exists():
        print(f"Skipping Golub's data, as there is no {GOLUB}")
        skipped = {cell.key for cell in CELLS if cell.name.startswith("Golub")}
    cells = [cell for cell in chosen if cell.key not in found.keys() | skipped]
    with _backend(arguments.dask):
        for cell in tqdm(cells, unit="cell"):
            if isinstance(cell, Trial):
                found[cell.key] = run_trial(cell, arguments.samples, n_jobs=arguments.jobs)
            else:
                means = run_cell(cell, arguments.samples, n_jobs=arguments.jobs)
                found[cell.key] = {": ".join(key): mean for key, mean in means.items()}
            store.write_text(json.dumps(found, indent=1))
    print(f"Ran {len(cells)} cells in {(time.perf_counter() - started) / 60:.1f} minutes: {store}")
    unfinished = {cell.section for cell in every if cell.key not in found.keys() | skipped}
    if unfinished:
        print(f"The tables that need {len(unfinished)} sections without results stay as they are.")
    if arguments.samples >= PUBLISHED_SAMPLES:
        from benchmarks.study.page import write_page

        write_page(found, [section for section in SECTIONS if section not in unfinished])


def _backend(scheduler: str | None) -> Any:
    if scheduler is None:
        return joblib.parallel_config(backend="loky", inner_max_num_threads=1)
    from distributed import Client

    stack = contextlib.ExitStack()
    stack.enter_context(Client(scheduler))
    stack.enter_context(joblib.parallel_config(backend="dask"))
    return stack


if __name__ == "__main__":
    main()
