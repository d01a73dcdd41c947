"""Screen random designs with no true effect, rerun the worst, and write them into docs/."""

import argparse
import json
from collections.abc import Callable, Sequence
from functools import partial

import joblib
import numpy as np
from tqdm import tqdm

from benchmarks.pages import RESULTS, fill_page, markdown_table
from benchmarks.screen.rates import ALPHA, numbered, rerun, screened

DESIGNS, RERUNS, RERUN_SAMPLES = 400, 10, 1000
TOO_HIGH = 0.065  # two simulation standard errors above 0.05, in a rerun


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.screen", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first design")
    parser.add_argument("--designs", type=int, default=DESIGNS)
    parser.add_argument("--reruns", type=int, default=RERUNS, help="how many of the worst")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers; by default all cores")
    parser.add_argument("--resume", action="store_true", help="keep the designs already finished")
    arguments = parser.parse_args()
    run = partial(_run, jobs=arguments.jobs, resume=arguments.resume)
    numbers = np.arange(arguments.designs) + arguments.first
    rate, samples = run("screen", screened, numbers.tolist()).T
    excess = (rate - ALPHA) * np.sqrt(samples / (ALPHA * (1 - ALPHA)))  # in standard errors
    worst = numbers[np.argsort(-excess, kind="stable")[: arguments.reruns]].tolist()
    again = run("screen-reruns", partial(rerun, samples=RERUN_SAMPLES), worst)
    report = (
        f"Over {len(numbers)} designs the error rate averages {rate.mean():.3f}, and "
        f"{np.sum(excess > 2)} are more than two standard errors above 0.05. Of the worst "
        f"{len(worst)}, rerun on {RERUN_SAMPLES:,} fresh samples, it stays above {TOO_HIGH} "
        f"in {np.sum(again[:, 0] > TOO_HIGH)}.\n\n{_table(worst, again)}"
    )
    print(report)
    if (arguments.first, arguments.designs, arguments.reruns) == (0, DESIGNS, RERUNS):
        fill_page("study-tables.md", {"screen": report})


def _run(
    name: str, task: Callable[[int], tuple], numbers: Sequence[int], jobs: int, resume: bool
) -> np.ndarray:
    RESULTS.mkdir(exist_ok=True)
    store = RESULTS / f"{name}.json"
    found = json.loads(store.read_text()) if resume and store.exists() else {}
    wanted = [number for number in numbers if str(number) not in found]
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        results = joblib.Parallel(jobs, return_as="generator")(map(joblib.delayed(task), wanted))
    for number, result in zip(tqdm(wanted, name, unit="design"), results, strict=True):
        found[str(number)] = result
        store.write_text(json.dumps(found))
    return np.array([found[str(number)] for number in numbers]).reshape(-1, 2)


def _table(numbers: list[int], rates: np.ndarray) -> str:
    rows = []
    for at in np.argsort(-rates[:, 0], kind="stable")[: np.sum(rates[:, 0] > TOO_HIGH)]:
        design = numbered(numbers[at])
        sizes = f"{design.rows:,}", f"{design.d:,}", f"{design.contamination:g}"
        shown = (f"{rate:.3f}" for rate in rates[at])
        rows.append([str(design.number), design.law, design.in_words, *sizes, *shown])
    header = ["no.", "outcomes", "design", "n", "d", "η", "error", "with no warning"]
    return markdown_table(header, rows, 3) if rows else ""


if __name__ == "__main__":
    main()
