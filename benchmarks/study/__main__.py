"""Run the study, and write its tables and figure into docs/."""

import argparse
import contextlib
import json
from typing import Any

import joblib
from tqdm import tqdm

from benchmarks.pages import RESULTS
from benchmarks.study.cautions import SAMPLES, run_cautions
from benchmarks.study.cells import CELLS
from benchmarks.study.data import GOLUB
from benchmarks.study.run import run_cell

PUBLISHED_SAMPLES = 1000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--samples", type=int, default=PUBLISHED_SAMPLES, help="for each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers; by default all cores")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--resume", action="store_true", help="keep the cells already finished")
    arguments = parser.parse_args()
    store = RESULTS / f"study-{arguments.samples}.json"
    RESULTS.mkdir(exist_ok=True)
    found = json.loads(store.read_text()) if arguments.resume and store.exists() else {}
    cells = [cell for cell in CELLS if cell.key not in found]
    if not GOLUB.exists():
        print(f"Skipping Golub's data, as there is no {GOLUB}")
        cells = [cell for cell in cells if not cell.name.startswith("Golub")]
    with _backend(arguments.dask):
        for cell in tqdm(cells, unit="cell"):
            means = run_cell(cell, arguments.samples, n_jobs=arguments.jobs)
            found[cell.key] = {f"{method}: {name}": mean for (method, name), mean in means.items()}
            found[cell.key] |= run_cautions(cell, min(arguments.samples, SAMPLES))
            store.write_text(json.dumps(found, indent=1))
    print(f"Wrote {store}")
    if arguments.samples >= PUBLISHED_SAMPLES:
        from benchmarks.study.page import write_page

        write_page(found)


def _backend(scheduler: str | None) -> Any:
    if scheduler is None:
        return contextlib.nullcontext()
    from distributed import Client

    stack = contextlib.ExitStack()
    stack.enter_context(Client(scheduler))
    stack.enter_context(joblib.parallel_config(backend="dask"))
    return stack


if __name__ == "__main__":
    main()
