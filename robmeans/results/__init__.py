"""The result classes, how they are built, and all their wording."""

from robmeans.results.assemble import assemble
from robmeans.results.call import Call
from robmeans.results.cautions import warn_once
from robmeans.results.joined import table
from robmeans.results.placebo import PlaceboResult
from robmeans.results.rank_table import (
    PAPER_ALPHAS,
    PAPER_DRAWS,
    PAPER_SIZES,
    RankTable,
    rank_table,
)
from robmeans.results.sensitivity import SensitivityResult
from robmeans.results.stepdown import StepdownResult

__all__ = [
    "PAPER_ALPHAS",
    "PAPER_DRAWS",
    "PAPER_SIZES",
    "Call",
    "PlaceboResult",
    "RankTable",
    "SensitivityResult",
    "StepdownResult",
    "assemble",
    "rank_table",
    "table",
    "warn_once",
]
