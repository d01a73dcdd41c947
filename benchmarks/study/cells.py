"""All cells of the study, and the sections that they fall into."""

from benchmarks.study import (
    adaptive,
    clipping,
    experiments,
    instruments,
    interactions,
    joint,
    models,
    planning,
    sites,
    slopes,
    staggered,
    two_way,
)
from benchmarks.study.cell import Cell
from benchmarks.study.cut_cells import CUT_CELLS
from benchmarks.study.general_cells import GENERAL_CELLS

CELLS = GENERAL_CELLS + CUT_CELLS
TRIALS = [
    *adaptive.TRIALS,
    *clipping.TRIALS,
    *interactions.TRIALS,
    *slopes.TRIALS,
    *instruments.TRIALS,
    *sites.TRIALS,
    *staggered.TRIALS,
    *experiments.TRIALS,
    *joint.TRIALS,
    *planning.TRIALS,
    *models.TRIALS,
    *two_way.TRIALS,
]

# The sections run in this order: plain groups, and then those with controls, weights or clusters.
SECTIONS = (
    "clean", "sparse", "skewed", "winsorized null", "corrupt", "power", "attacked", "unequal",
    "deep",
    "zeros", "scales", "effects", "event study", "noise control", "subgroups", "designs",
    "regression", "equations", "time", "attacked regression", "failures",
    *dict.fromkeys(trial.section for trial in TRIALS),
)  # fmt: skip


def cells_of(section: str) -> list[Cell]:
    return [cell for cell in CELLS if cell.section == section]
