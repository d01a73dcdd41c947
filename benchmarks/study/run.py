"""Running a cell. Every sample has its own seed, so the count of workers changes nothing."""

import warnings
import zlib
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import joblib
import numpy as np

import robmeans as rm
from benchmarks.study import habits, truth
from benchmarks.study.cautions import advised
from benchmarks.study.cell import Cell
from benchmarks.study.data import as_frame
from benchmarks.study.measures import HOLDS, Measures, disagreement, error_and_power, measures_of

# These are the keywords that each method adds to the default's call.
OURS: dict[str, dict[str, Any]] = {
    "published": {"calibrate": False},
    "permutation": {"method": "permutation", "draws": 199},
    "romano-wolf": {"method": "romano-wolf", "draws": 199},
    "worst case": {"worst_case": True},
    "auto": {"worst_case": True, "winsorize": "auto"},
    "least squares": {"contamination": 0, "winsorize": 0},
    "residuals": {"cuts": "residuals"},
    "nonzero": {"share_of": "nonzero"},
}
ADVISED_SAMPLES = 200  # The advice of a warning is followed in this many of the first samples.
_BATCH = 10  # Small batches leave no worker idle for long at the end of a cell.


class Sample(NamedTuple):
    """One sample's measures by method, and the keywords that the default's warning advised."""

    measures: dict[str, Measures]
    advice: dict[str, Any]


def run_cell(
    cell: Cell, samples: int, methods: Collection[str] | None = None, n_jobs: int | None = None
) -> dict[tuple[str, str], float]:
    """Average each measure over the samples, by (method, measure).

    Without `methods` the cell's own run, and if the default errs often so does its advice.
    """
    chosen, true_values = methods or ("default", *cell.also), truth.true_values(cell)
    parallel = joblib.Parallel(n_jobs=n_jobs, batch_size=_BATCH)
    results = parallel(
        joblib.delayed(_run_sample)(cell, number, chosen, true_values) for number in range(samples)
    )
    totals: Counter[tuple[str, str]] = Counter()
    for result in results:
        for method, measures in result.measures.items():
            totals.update({(method, name): float(value) for name, value in measures.items()})
    means = {key: total / samples for key, total in totals.items()}
    if (
        not methods
        and cell.section != "winsorized null"
        and means.get(("default", "error"), 0) > HOLDS
    ):
        errors = parallel(
            joblib.delayed(_errs_after_advice)(cell, number, result)
            for number, result in enumerate(results[:ADVISED_SAMPLES])
        )
        means["cautions", "advised error"] = float(np.mean(errors))
    return means


def seeded(cell: Cell, number: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(cell.key.encode()), number])


def _run_sample(
    cell: Cell, number: int, methods: Collection[str], true_values: np.ndarray
) -> Sample:
    rng = seeded(cell, number)
    outcomes, columns = cell.sample(rng)
    frame, shared = as_frame(outcomes, columns), _shared_options(cell, rng)
    options = shared | cell.options
    if cell.section == "winsorized null":
        options["null"] = float(true_values[0])
    measures, advice = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in methods:
            if method in habits.BY_NAME:
                x = outcomes[columns["g"] == 1]
                y = None if cell.right == "1" else outcomes[columns["g"] == 0]
                measures[method] = error_and_power(cell, habits.BY_NAME[method](x, y, rng))
            elif method == "default":
                result, advice = advised(cell.formula, frame, **options)
                table = result.tidy()
                measures[method] = measures_of(cell, table, true_values)
                measures["cautions"] = _cautions(result, measures[method].get("error", False))
                if cell.restated:
                    second = rm.stepdown(data=frame, progress=False, **shared, **cell.restated)
                    measures["change"] = disagreement(cell, table, second.tidy())
            else:
                result = rm.stepdown(cell.formula, frame, progress=False, **options | OURS[method])
                measures[method] = measures_of(cell, result.tidy(), true_values)
    return Sample(measures, advice)


def _shared_options(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return {"contamination": cell.contamination, "rng": int(rng.integers(2**31))}


def _cautions(result: rm.StepdownResult, erred: float) -> Measures:
    """Record whether the call warned, which cautions it gave, and whether it erred with none."""
    keys = [each.key for each in result._findings.diagnostics]
    return {"warning": bool(keys), "unwarned error": erred and not keys, **dict.fromkeys(keys, 1)}


def _errs_after_advice(cell: Cell, number: int, first: Sample) -> bool:
    """Whether a sample has a false rejection once the keywords that its warning names are used."""
    if not first.advice:
        return bool(first.measures["default"]["error"])
    rng = seeded(cell, number)
    frame = as_frame(*cell.sample(rng))
    fewer_draws = OURS.get(first.advice.get("method", ""), {})
    options = _shared_options(cell, rng) | cell.options | first.advice | fewer_draws
    table = advised(cell.formula, frame, **options)[0].tidy()
    return bool(error_and_power(cell, table["reject"].to_numpy())["error"])
