"""Running a cell. Every sample has its own seed, so the count of workers changes nothing."""

import warnings
import zlib
from collections import Counter
from collections.abc import Collection
from typing import Any

import joblib
import numpy as np

import robmeans as rm
from benchmarks.study import habits, truth
from benchmarks.study.cells import DEFAULT_ONLY, Cell
from benchmarks.study.data import as_frame

OURS: dict[str, dict[str, Any]] = {
    "published sidak": {"calibrate": False, "method": "sidak"},
    "published bootstrap": {"calibrate": False},
    "exact": {"calibrate": False, "method": "exact"},
    "default": {},
    "permutation": {"method": "permutation", "draws": 199},
    "romano-wolf": {"method": "romano-wolf", "draws": 199},
    "worst case": {"worst_case": True},
    "auto": {"worst_case": True, "winsorize": "auto"},
    "least squares": {"contamination": 0, "winsorize": 0},
    "textbook": {"contamination": 0, "winsorize": 0, "calibrate": False},
}
_ON_REQUEST = ("exact", "auto", "least squares", "textbook")
_BATCH = 25


def methods_of(cell: Cell) -> list[str]:
    if cell.section in DEFAULT_ONLY:
        return ["default", *cell.also]
    return ["habits", *(name for name in OURS if name not in _ON_REQUEST), *cell.also]


def run_cell(
    cell: Cell, samples: int, methods: Collection[str] | None = None, n_jobs: int | None = None
) -> dict[tuple[str, str], float]:
    """The mean of each measure, by (method, measure)."""
    batches = [range(samples)[i : i + _BATCH] for i in range(0, samples, _BATCH)]
    tasks = (joblib.delayed(_run_batch)(cell, b, methods or methods_of(cell)) for b in batches)
    totals: Counter[tuple[str, str]] = Counter()
    for batch in joblib.Parallel(n_jobs=n_jobs)(tasks):
        totals.update(batch)
    return {key: total / samples for key, total in totals.items()}


def seeded(cell: Cell, number: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(cell.key.encode()), number])


def _run_batch(cell: Cell, numbers: range, methods: Collection[str]) -> Counter[tuple[str, str]]:
    totals: Counter[tuple[str, str]] = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number in numbers:
            for method, measures in _run_sample(cell, seeded(cell, number), methods).items():
                totals.update({(method, name): float(value) for name, value in measures.items()})
    return totals


def _run_sample(
    cell: Cell, rng: np.random.Generator, methods: Collection[str]
) -> dict[str, dict[str, Any]]:
    outcomes, columns = cell.sample(rng)
    frame, seed = as_frame(outcomes, columns), int(rng.integers(2**31))
    x = outcomes[columns["g"] == 1]
    y = None if cell.right == "1" else outcomes[columns["g"] == 0]
    rejections = {}
    if "habits" in methods or "Welch" in methods:
        rejections["Welch + Holm"] = habits.welch_holm(x, y)
    if "habits" in methods:
        rejections["Romano–Wolf"] = habits.romano_wolf(x, y, rng)
        rejections["winsorize + Holm"] = habits.winsorize_then_holm(x, y)
    measures = {name: errors_of(cell, reject) for name, reject in rejections.items()}
    for name in (name for name in OURS if name in methods):
        options = {"contamination": cell.contamination, "rng": seed, **cell.options, **OURS[name]}
        if name == "romano-wolf" and cell.section == "power":
            options["draws"] = habits.RESAMPLES  # as many as on the raw means beside it
        if cell.section == "winsorized null":
            options["null"] = truth.winsorized_difference(cell.key, 0, truth.level_of(cell))
        result = rm.stepdown(cell.formula, frame, progress=False, **options)
        measures[name] = _measures(cell, result)
    return measures


def errors_of(cell: Cell, reject: np.ndarray) -> dict[str, Any]:
    by_outcome = reject.reshape(cell.d, -1)
    power = {"power": by_outcome[: cell.false].mean()} if cell.false else {}
    return {"error": by_outcome[cell.false :].any(), **power}


def _measures(cell: Cell, result: rm.StepdownResult) -> dict[str, Any]:
    rows = result._findings.rows
    reject = rows["reject"].to_numpy()
    has_effect = np.arange(len(rows)) < cell.false * len(rows) // cell.d
    measures = errors_of(cell, reject)
    if cell.section != "attacked":
        values = _true_values(cell, result, has_effect)
        missed = (rows["conf_low"].to_numpy() > values) | (rows["conf_high"].to_numpy() < values)
        measures["coverage"] = not missed.any()
    if rows["chosen_share"].notna().any():
        measures["share"] = rows["chosen_share"].mean()
    return measures


def _true_values(cell: Cell, result: rm.StepdownResult, has_effect: np.ndarray) -> np.ndarray:
    """A shift moves a winsorized mean as it moves the mean, but a factor moves it by less."""
    rows = result._findings.rows
    values = cell.shift * has_effect + rows["null"].to_numpy()
    usual = truth.level_of(cell, result._findings.procedure.worst_case) if cell.factor != 1 else 0
    for outcome in range(cell.false if cell.factor != 1 else 0):
        level = np.nan_to_num(rows["chosen_share"][outcome], nan=usual)
        values[outcome] = truth.winsorized_difference(cell.key, outcome, float(level))
    return values
