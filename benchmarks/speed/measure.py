"""Timing one call, each in a fresh process so that its memory can be read."""

import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy import stats
from threadpoolctl import threadpool_limits

import robmeans as rm
from benchmarks.speed.peers import Reported, Timed

DRAWS = 10_000
_PATIENCE_SECONDS = 25


@dataclass(frozen=True)
class Job:
    """Two equal groups of t(3) outcomes, at contamination 0.01."""

    rows: int
    outcomes: int
    options: dict[str, Any] = field(default_factory=dict)
    missing: float = 0.0
    staircase: bool = False  # each statistic just above its own step's critical value
    right: str = "g"
    treated: int | None = None  # so many rows, in place of every second one
    name: str = ""
    threads: int | None = None  # of the matrix products; by default, one for each core

    def frame(self) -> pd.DataFrame:
        rng, row = np.random.default_rng(0), np.arange(self.rows)
        values = np.empty((self.outcomes, self.rows))
        for block in np.array_split(values, min(100, self.outcomes)):
            block[:] = rng.standard_t(3, block.shape)
            block[rng.random(block.shape) < self.missing] = np.nan
        if self.staircase:
            values[:, 1::2] += self._steps(values[:, 1::2].T, values[:, ::2].T)[:, None]
        names = [f"y{j}" for j in range(self.outcomes)]
        frame = pd.DataFrame(values.T, columns=names, copy=False)
        design = {"g": row % 2, "cl": row % 100, "x": rng.normal(size=self.rows), "s": row // 10}
        design |= {"t": row % 10, "did": (row // 10 % 2) * (row % 10 >= 5)}
        design |= {"x2": rng.normal(size=self.rows), "w": rng.uniform(0.5, 2, self.rows)}
        design |= {"block": 50 * row // self.rows, "part": row // 2 % 100}
        design["arm"] = pd.Categorical(row % 30)
        if self.treated:
            design["g"] = 1 * (row < self.treated)
        if "long" not in self.options:
            return pd.concat([frame, pd.DataFrame(design)], axis=1)
        return frame.assign(id=row, g=row % 2).melt(["id", "g"])

    def _steps(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        table = rm.stepdown_arrays(x, y, contamination=0.01, method="sidak", **self.options).tidy()
        wanted = stats.norm.isf(0.015 / np.arange(1, self.outcomes + 1))
        return (wanted * table["std_error"] - table["estimate"]).to_numpy()


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float  # the peak, beyond the process with the caller's frame in it
    steps: int = 0


def ours(job: Job) -> Measured:
    return in_new_process(_measure_ours, job)


def in_turn(timers: Iterable[Callable[[], float]]) -> list[float]:
    """Give each timer's median over seven rounds, so that a slow minute does not decide a ratio."""
    timers = list(timers)
    return np.median([[timer() for timer in timers] for _ in range(7)], axis=0).tolist()


def time_of_peer(prepare: Callable[[pd.DataFrame], Timed], job: Job) -> tuple[float, bool]:
    """Time a peer on the job's data at B = 10,000, and say whether that is scaled from fewer."""
    return in_new_process(_measure_peer, prepare, job)


def export_seconds(outcomes: int) -> dict[str, float]:
    result = rm.stepdown("starts_with('y') ~ g", Job(60, outcomes).frame(), method="sidak")
    seconds = {"pandas' `to_latex` on `tidy()`": _typical(lambda: result.tidy().to_latex())}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("to_latex", "to_html", "to_markdown", "to_text", "to_excel", "to_docx"):
            seconds[f"`{name}`"] = _typical(partial(getattr(result, name), Path(folder, name)))
    return seconds


def import_seconds() -> np.ndarray:
    """Of pandas and scipy.stats, and then of robmeans: in one process, so that drift cancels."""
    code = (
        "from time import perf_counter as now; start = now(); import pandas, scipy.stats; "
        "middle = now(); import robmeans; print(middle - start, now() - middle)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(11)]
    return np.median(np.array(runs, dtype=float), axis=0)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def _measure_ours(job: Job) -> Measured:
    warnings.simplefilter("ignore")
    options = {"contamination": 0.01, "rng": 1, "progress": False, **job.options}
    formula, frame = f"starts_with('y') ~ {job.right}", job.frame()
    rm.stepdown("y0 ~ g", Job(40, 1).frame())
    threadpool_limits(job.threads)
    steps = []
    found = measured(lambda: steps.append(len(rm.stepdown(formula, frame, **options).steps)))
    return replace(found, steps=steps[0])


def measured(call: Callable[[], Any]) -> Measured:
    process, samples, done = psutil.Process(), [], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            samples.append(process.memory_info().rss)

    before, watcher = process.memory_info().rss, threading.Thread(target=watch)
    watcher.start()
    call()
    done.set()
    watcher.join()
    return Measured(_typical(call), (max(samples, default=before) - before) / 1e6)


def _measure_peer(prepare: Callable[[pd.DataFrame], Timed], job: Job) -> tuple[float, bool]:
    warnings.simplefilter("ignore")
    run = prepare(job.frame())
    threadpool_limits(job.threads)
    run(20)
    few, more = (_typical(lambda draws=draws: run(draws), 1) for draws in (100, 500))
    # A line through two points, so that fixed costs are not multiplied.
    projected = more + (more - few) * (DRAWS - 500) / 400
    if projected > _PATIENCE_SECONDS and more > 1.5 * few:
        return projected, True
    return _typical(lambda: run(DRAWS)), False


def _typical(call: Callable[[], Any], budget: float = 3) -> float:
    """The median of as many calls as fit in the budget of seconds, and at least one."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        own = call()
        times.append(own if isinstance(own, Reported) else time.perf_counter() - start)
    return float(np.median(times))
