"""Running a cell. Every sample has its own seed, so the count of workers changes nothing."""

import warnings
import zlib
from collections import Counter
from collections.abc import Collection
from typing import Any

import joblib
import numpy as np

import robmeans as rm
from benchmarks.study import habits
from benchmarks.study.cells import DEFAULT_ONLY, Cell
from benchmarks.study.data import as_frame

OURS: dict[str, dict[str, Any]] = {
    "published sidak": {"calibrate": False, "method": "sidak"},
    "published bootstrap": {"calibrate": False},
    "exact": {"calibrate": False, "method": "exact"},
    "default": {},
    "permutation": {"method": "permutation", "draws": 199},
    "worst case": {"worst_case": True},
    "least squares": {"contamination": 0, "winsorize": 0},
    "textbook": {"contamination": 0, "winsorize": 0, "calibrate": False},
}
_ON_REQUEST = ("exact", "least squares", "textbook")
_CLUSTER_PERMUTATIONS = 59  # each is a full fit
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


def _run_batch(cell: Cell, numbers: range, methods: Collection[str]) -> Counter[tuple[str, str]]:
    totals: Counter[tuple[str, str]] = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for number in numbers:
            rng = np.random.default_rng([zlib.crc32(cell.key.encode()), number])
            for method, measures in _run_sample(cell, rng, methods).items():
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
    measures = {name: _errors(cell, reject) for name, reject in rejections.items()}
    for name in (name for name in OURS if name in methods):
        options = {"contamination": cell.contamination, "rng": seed, **cell.options, **OURS[name]}
        if name == "permutation" and "cluster" in options:
            options["draws"] = _CLUSTER_PERMUTATIONS
        result = rm.stepdown(cell.formula, frame, progress=False, **options)
        measures[name] = _measures(cell, result)
    return measures


def _errors(cell: Cell, reject: np.ndarray) -> dict[str, Any]:
    by_outcome = reject.reshape(cell.d, -1)
    power = {"power": by_outcome[: cell.false].mean()} if cell.false else {}
    return {"error": by_outcome[cell.false :].any(), **power}


def _measures(cell: Cell, result: rm.StepdownResult) -> dict[str, Any]:
    findings = result._findings
    rows = findings.rows
    reject = rows["reject"].to_numpy()
    has_effect = np.arange(len(rows)) < cell.false * len(rows) // cell.d
    measures = _errors(cell, reject)
    measures["silent error"] = (reject & ~has_effect & (rows["note"] == "").to_numpy()).any()
    measures["warning"] = any(each.warns for each in findings.diagnostics)
    measures |= {f"note {each.key}": True for each in findings.diagnostics}
    # A factor moves the winsorized mean by less than the mean, so there is no one truth to cover.
    if cell.factor == 1:
        truth = cell.shift * has_effect
        missed = (rows["conf_low"].to_numpy() > truth) | (rows["conf_high"].to_numpy() < truth)
        measures["coverage"] = not missed.any()
    return measures
