"""Screen random designs with no true effect, rerun the worst, and write them into docs/."""

import argparse
import json
import warnings
from collections.abc import Sequence
from typing import Any

import joblib
import numpy as np
from scipy import stats
from tqdm import tqdm

import robmeans as rm
from benchmarks.pages import RESULTS, fill_page, markdown_table
from benchmarks.screen.designs import NullDesign

DESIGNS, SAMPLES, RERUNS, RERUN_SAMPLES = 300, 100, 24, 1000
TOO_HIGH = 0.065  # two simulation standard errors above 0.05, in a rerun


def error_rates(number: int, samples: range, **method: Any) -> tuple[float, float]:
    """The share of samples with a false rejection; and with one in a call that gave no warning."""
    design, errors = NullDesign.numbered(number), np.zeros(2)
    for sample in samples:
        formula, frame, options = design.sample(np.random.default_rng([2, number, sample]))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = rm.stepdown(formula, frame, rng=sample, progress=False, **options, **method)
        erred = result.tidy()["reject"].any()
        errors += erred, erred and not caught
    return tuple(errors / len(samples))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.screen", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first design")
    parser.add_argument("--designs", type=int, default=DESIGNS)
    parser.add_argument("--reruns", type=int, default=RERUNS, help="how many of the worst")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers; by default all cores")
    arguments = parser.parse_args()
    numbers = np.arange(arguments.designs) + arguments.first
    # The outcomes are independent, so Šidák's critical value is all but the bootstrap's.
    screened = _run(numbers, range(SAMPLES), arguments.jobs, method="sidak")[:, 0]
    worst = numbers[np.argsort(-screened, kind="stable")[: arguments.reruns]]
    # Fresh samples: a design was chosen for its bad luck too.
    rerun = _run(worst, range(SAMPLES, SAMPLES + RERUN_SAMPLES), arguments.jobs)
    RESULTS.mkdir(exist_ok=True)
    found = {"screened": screened.tolist(), "worst": worst.tolist(), "rerun": rerun.tolist()}
    (RESULTS / "screen.json").write_text(json.dumps(found))
    report = _report(screened, worst, rerun)
    print(report)
    if (arguments.first, arguments.designs, arguments.reruns) == (0, DESIGNS, RERUNS):
        fill_page("study.md", {"screen": report})


def _run(numbers: Sequence[int], samples: range, jobs: int, **method: Any) -> np.ndarray:
    tasks = (joblib.delayed(error_rates)(int(n), samples, **method) for n in numbers)
    results = joblib.Parallel(n_jobs=jobs, return_as="generator")(tasks)
    return np.array(list(tqdm(results, total=len(numbers), unit="design"))).reshape(-1, 2)


def _report(screened: np.ndarray, worst: np.ndarray, rerun: np.ndarray) -> str:
    by_chance = len(screened) * stats.binom.sf(0.1 * SAMPLES, SAMPLES, 0.05)
    rows = []
    for at in np.argsort(-rerun[:, 0], kind="stable")[: np.sum(rerun[:, 0] > TOO_HIGH)]:
        design = NullDesign.numbered(int(worst[at]))
        sizes = f"{design.rows:,}", f"{design.d:,}", f"{design.contamination:g}"
        rates = (f"{rate:.3f}" for rate in rerun[at])
        rows.append([str(design.number), design.law, design.in_words, *sizes, *rates])
    header = ["no.", "outcomes", "design", "n", "d", "η", "error", "with no warning"]
    return (
        f"Over {len(screened)} designs of {SAMPLES} samples each, the error rate averages "
        f"{screened.mean():.3f}. It is above 0.1 in {np.sum(screened > 0.1)} of them, where an exact "
        f"test would have {by_chance:.0f} by chance. Of the worst {len(worst)}, rerun on "
        f"{RERUN_SAMPLES:,} fresh samples, {len(rows)} stay above {TOO_HIGH}."
    ) + ("\n\n" + markdown_table(header, rows, 3)) * bool(rows)


if __name__ == "__main__":
    main()
