"""Time the whole call beside other tools, and write the tables into docs/speed.md."""

import argparse
import functools
import os
import platform
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil

from benchmarks.pages import fill_page, markdown_table
from benchmarks.speed import gaps, peers
from benchmarks.speed.files import FILES, reading_of
from benchmarks.speed.measure import (
    Job,
    export_seconds,
    import_seconds,
    in_new_process,
    in_turn,
    ours,
    time_of_peer,
)

PERMUTATION = {"method": "permutation"}
LONG = {"long": ("id", "variable", "value")}
MNE, PRODUCT = "MNE `permutation_t_test`", "the bare float32 product"
WIDE = [(MNE, peers.mne_permutation), (PRODUCT, peers.bare_product)]
MULTTEST = [("multtest `mt.maxT`", peers.multtest)]
PANEL = Job(100_000, 20, {"test": "did", "cluster": "s"}, right="did | s + t", name="panel")
PANEL_WITH_GAPS = replace(PANEL, missing=0.1, name="panel, 10% missing")
ROMANO_WOLF, VILLAGES = {"method": "romano-wolf"}, {"cluster": "cl", "weights": "w"}


def _genes(name: str = "", **options: object) -> Job:
    """Give a permutation test in the shape of Golub's data: 11 and 27 rows of 3,051 genes."""
    return Job(38, 3051, {**PERMUTATION, "contamination": 0, **options}, treated=11, name=name)


RACES = [
    (
        Job(5000, 20),
        [
            ("pyfixest `rwolf`", peers.pyfixest_rwolf),
            ("arch `StepM`", peers.arch_stepm),
            (MNE, peers.mne_permutation),
            ("NumPy multiplier bootstrap", peers.numpy_multiplier),
        ],
    ),
    (Job(1000, 1000), WIDE),
    (Job(100, 20_000), WIDE),
    (Job(1_000_000, 100), [("sorting every column", peers.sort_columns)]),
    *((each, [("pyfixest `feols`", peers.pyfixest_panel)]) for each in (PANEL, PANEL_WITH_GAPS)),
    (
        Job(2000, 50, PERMUTATION, name="permutation"),
        [
            ("winsorizing anew", peers.winsorize_anew),
            ("SciPy `permutation_test`", peers.scipy_permutation),
        ],
    ),
    (_genes("permutation, `winsorize=0`", winsorize=0), MULTTEST),
    (_genes("the same, `calibrate=False`", winsorize=0, calibrate=False), MULTTEST),
    (
        Job(7000, 6, ROMANO_WOLF | VILLAGES, right="g + x + x2", name="wild cluster bootstrap"),
        [("pyfixest `rwolf`", peers.pyfixest_wild_clusters)],
    ),
    (Job(5000, 20, ROMANO_WOLF, name="Romano–Wolf"), [("arch `StepM`", peers.arch_stepm)]),
]
# Each job, and how many times as fast as nilearn's permutation it is meant to be, if that is set.
NILEARN = [
    (Job(5000, 20, PERMUTATION, right="g + x", name="permutation"), 1.3),
    (Job(1000, 500, PERMUTATION, right="g + x", name="permutation"), 2.5),
    (Job(1000, 500, PERMUTATION, right="g + x | block", name="permutation, 50 strata"), 2.5),
    (Job(1000, 500, ROMANO_WOLF, right="g + x", name="wild bootstrap"), 2.0),
    (Job(5000, 20, PERMUTATION, 0.05, right="g + x", name="permutation, 5% missing"), 0),
]
SUBGROUPS, ARMS = Job(20_000, 10, {"by": "part"}), Job(60_000, 5, right="arm + x")
GROWTH = {
    "plain": {},
    "30% missing": {"missing": 0.3},
    "100 clusters": {"options": {"cluster": "cl"}},
    "clusters, 30% missing": {"options": {"cluster": "cl"}, "missing": 0.3},
    "a covariate, strata of 10": {"right": "g + x | s"},
    "long format": {"options": LONG},
}
LARGE = [
    ("default", Job(100, 10_000)),
    ("default", Job(100, 100_000)),
    ("default", Job(100, 1_000_000)),
    ("default", Job(1_000_000, 100)),
    ("the panel above", PANEL),
    ("the same, 10% missing", PANEL_WITH_GAPS),
    ("default, many steps", Job(1000, 1000, staircase=True)),
    ("`calibrate=False`, many steps", Job(1000, 1000, {"calibrate": False}, staircase=True)),
    ("`exact`", Job(5000, 20, {"method": "exact"})),
    ("`exact`", Job(100, 2000, {"method": "exact"})),
    ("`exact`", Job(2000, 2000, {"method": "exact"})),
    ("permutation, 5% cut", Job(2000, 50, {**PERMUTATION, "contamination": 0.05})),
    ("permutation, winsorized genes", _genes()),
    ("permutation, clusters, covariates", Job(7000, 6, PERMUTATION | VILLAGES, right="g + x + x2")),
    ("permutation, a covariate", Job(5000, 20, PERMUTATION, right="g + x")),
    ("permutation, clusters, 30% missing", Job(200_000, 20, PERMUTATION | VILLAGES, missing=0.3)),
    ("Romano–Wolf, B = 500", Job(100, 20_000, {**ROMANO_WOLF, "draws": 500})),
    ("Romano–Wolf, B = 100", Job(1_000_000, 20, {**ROMANO_WOLF, "draws": 100})),
    ("wild bootstrap, a covariate", Job(5000, 20, ROMANO_WOLF, right="g + x")),
    ('worst case, `winsorize="auto"`', Job(5000, 200, {"worst_case": True, "winsorize": "auto"})),
]


def races() -> str:
    rows = []

    @functools.cache
    def peer(prepare: Callable, n: int, d: int, treated: int | None, missing: float) -> tuple:
        return time_of_peer(prepare, Job(n, d, treated=treated, missing=missing))

    for job, rivals in RACES:
        seconds = ours(job).seconds
        for name, prepare in rivals:
            theirs, scaled = peer(prepare, job.rows, job.outcomes, job.treated, job.missing)
            shape = ", ".join(filter(None, [_shape(job), job.name]))
            times = _time(seconds), name, _time(theirs) + " (scaled)" * scaled
            rows.append(_shown([shape, *times, _ratio(theirs / seconds)]))
    header = ["rows × outcomes", "robmeans", "against", "its time", "ratio"]
    return markdown_table(header, rows, 5)


def nilearn() -> str:
    """Tabulate the races with a covariate: on one thread each, and then on all cores each."""
    rows = []
    for threads in sorted({1, os.cpu_count() or 1}):
        timers = {
            job.name + _shape(job): _timer(replace(job, threads=threads)) for job, _ in NILEARN
        }
        timers |= {_shape(job): functools.partial(_of_nilearn, job, threads) for job, _ in NILEARN}
        times = dict(zip(timers, in_turn(timers.values()), strict=True))
        for job, target in NILEARN:
            seconds, theirs = times[job.name + _shape(job)], times[_shape(job)]
            verdict = _marked(f"{target:g}×", theirs / seconds >= target) if target else "none"
            row = [f"{_shape(job)}, {job.name}", str(threads), _time(seconds), _time(theirs)]
            rows.append(_shown([*row, _ratio(theirs / seconds), verdict]))
    header = ["rows × outcomes", "threads", "robmeans", "nilearn", "ratio", "target"]
    return markdown_table(header, rows, 1)


def _timer(job: Job) -> Callable[[], float]:
    return lambda: ours(job).seconds


def _of_nilearn(job: Job, threads: int) -> float:
    return time_of_peer(peers.nilearn_permutation, Job(job.rows, job.outcomes, threads=threads))[0]


def scaling() -> str:
    """Tabulate the calls whose time is held to a multiple of a simpler call's."""
    from benchmarks.speed.models import fit_and_adjust
    from benchmarks.speed.planning import PLANNED, plan_and_analyse

    def row(work: str, seconds: float, against: str, theirs: float, most: float) -> list[str]:
        verdict = _marked(f"at most {most:g}", seconds <= most * theirs)
        times = _time(seconds), against, _time(theirs), f"{seconds / theirs:.2f}"
        return _shown([work, *times, verdict])

    wide, pairwise = (
        replace(SUBGROUPS, outcomes=100),
        replace(ARMS, options={"contrasts": "pairwise"}),
    )
    many, few, pairs, with_reference = in_turn(map(_timer, (wide, SUBGROUPS, pairwise, ARMS)))
    gappy_many, gappy_few = (ours(replace(x, missing=0.1)).seconds for x in (wide, SUBGROUPS))
    memory = ours(pairwise).megabytes
    fitting, adjusting = np.median([in_new_process(fit_and_adjust) for _ in range(3)], axis=0)
    planning, analysing = in_new_process(plan_and_analyse)
    rows = [
        row(f"`by=` of 100 subgroups, {_shape(wide)}", many, "10 outcomes", few, 12),
        row("the same, 10% missing", gappy_many, "10 outcomes", gappy_few, 12),
        row(
            f"30 arms pairwise with a covariate, {_shape(ARMS)}",
            pairs,
            "the 29 contrasts with the reference",
            with_reference,
            3,
        ),
        row("adjusting 20 models on 100,000 rows", adjusting, "fitting them", fitting, 1),
        row(f"`power` at five sizes, {_shape(PLANNED)}", planning, "one analysis", analysing, 50),
    ]
    header = ["work", "its time", "against", "its time", "times as long", "target"]
    bound = _marked(f"{_allowed(ARMS):,.0f} MB", memory <= _allowed(ARMS))
    memory = f"The pairwise call's peak memory is {memory:,.0f} MB, and its bound {bound}."
    return f"{markdown_table(header, rows, 4)}\n\n{memory}"


def with_gaps() -> str:
    """Tabulate the races on surveys with missing values and on unbalanced panels."""
    rows = []
    for number, race in enumerate(gaps.RACES):
        own, theirs = in_new_process(gaps.run_race, number)
        verdict = _marked(f"at most {race.most:.2g}", own.seconds <= race.most * theirs)
        times = race.against, _time(theirs), f"{own.seconds / theirs:.2f}", verdict
        rows.append(_shown([race.work, f"{_time(own.seconds)}, {own.megabytes:,.0f} MB", *times]))
    header = ["work", "its time and memory", "against", "its time", "times as long", "target"]
    return markdown_table(header, rows, 4)


def growth() -> str:
    rows = []
    for name, setting in GROWTH.items():
        cells = []
        for n, d, draws in ((5000, 200, 1), (50_000, 200, 1), (5000, 2000, 1), (5000, 200, 10)):
            options = {**setting.get("options", {}), "draws": 10_000 * draws}
            found = ours(Job(n, d, **{**setting, "options": options}))
            over = " **over**" * (found.megabytes > _allowed(Job(n, d)))
            cells.append(f"{_time(found.seconds)}, {found.megabytes:,.0f} MB{over}")
        rows.append(_shown([name, *cells]))
    header = ["design", "5,000 × 200", "10× rows", "10× outcomes", "10× draws"]
    return markdown_table(header, rows, 1)


def large() -> str:
    rows = []
    for name, job in LARGE:
        found = ours(job)
        memory = f"{found.megabytes:,.0f} MB", f"{_allowed(job):,.0f} MB"
        rows.append(_shown([name, _shape(job), str(found.steps), _time(found.seconds), *memory]))
    return markdown_table(["call", "rows × outcomes", "steps", "time", "memory", "bound"], rows, 1)


def exports() -> str:
    seconds = export_seconds(20_000)
    return markdown_table(list(seconds), [_shown([_time(each) for each in seconds.values()])], 0)


def reading() -> str:
    rows = []
    for name, file in FILES.items():
        own, theirs = reading_of(file)
        times = _time(own.seconds), _time(theirs.seconds), _ratio(theirs.seconds / own.seconds)
        memory = f"{own.megabytes:,.0f} MB", f"{theirs.megabytes:,.0f} MB"
        rows.append(_shown([name, f"{file.rows:,} × {file.columns:,}", *times, *memory]))
    header = ["file", "rows × columns", "`read_table`", "pandas", "ratio", "memory", "pandas'"]
    return markdown_table(header, rows, 1)


def imports() -> str:
    others, own = import_seconds()
    return (
        f"Importing pandas and `scipy.stats` takes {_time(others)}. Importing robmeans after them "
        f"adds {own / others:.0%}."
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = ("numpy", "scipy", "pandas", "pyfixest", "arch", "mne", "nilearn")
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, Python "
        f"{platform.python_version()}; {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def _allowed(job: Job) -> float:
    return 3 * 8 * job.rows * job.outcomes / 1e6 + 300


def _shape(job: Job) -> str:
    return f"{job.rows:,} × {job.outcomes:,}"


def _time(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:,.0f} s"


def _ratio(ratio: float) -> str:
    times = max(ratio, 1 / ratio)
    return f"{times:,.{0 if times >= 10 else 1}f}× {'faster' if ratio >= 1 else 'slower'}"


def _marked(target: str, is_met: bool) -> str:
    """Give the words of a target, and flag it if it was missed."""
    return target if is_met else f"{target} **missed**"


def _shown(row: list[str]) -> list[str]:
    print(" | ".join(row), file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    parts = {
        "races": races,
        "nilearn": nilearn,
        "scaling": scaling,
        "gaps": with_gaps,
        "growth": growth,
        "large": large,
        "exports": exports,
        "reading": reading,
        "imports": imports,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="a part; by default all")
    for part in parser.parse_args().only or parts:
        fill_page("speed.md", {part: parts[part](), "machine": machine()})
