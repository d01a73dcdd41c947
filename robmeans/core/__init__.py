"""What every stage shares: options, errors, progress, workers, memory and small numerics."""

from robmeans.core.blocks import accumulate, outcome_blocks
from robmeans.core.errors import (
    RobmeansError,
    RobmeansWarning,
    incompatible,
    listing,
    message_of,
    require_choice,
    suggestion,
)
from robmeans.core.files import PathLike, write_whole
from robmeans.core.memory import require_memory
from robmeans.core.messages import Keyword, Message, Words
from robmeans.core.names import MEAN, Contrast, name_of
from robmeans.core.numerics import length_of, ratio, sum_of_squares, to_unit_length
from robmeans.core.options import (
    ALTERNATIVES,
    CONTRASTS,
    MISSING,
    Options,
    Tuning,
    lambdas,
    read_options,
    require_alpha,
    require_contamination,
    require_count,
)
from robmeans.core.partition import Partition
from robmeans.core.printable import printable
from robmeans.core.progress import Progress
from robmeans.core.workers import run_tasks

__all__ = [
    "ALTERNATIVES",
    "CONTRASTS",
    "MEAN",
    "MISSING",
    "Contrast",
    "Keyword",
    "Message",
    "Options",
    "Partition",
    "PathLike",
    "Progress",
    "RobmeansError",
    "RobmeansWarning",
    "Tuning",
    "Words",
    "accumulate",
    "incompatible",
    "lambdas",
    "length_of",
    "listing",
    "message_of",
    "name_of",
    "outcome_blocks",
    "printable",
    "ratio",
    "read_options",
    "require_alpha",
    "require_choice",
    "require_contamination",
    "require_count",
    "require_memory",
    "run_tasks",
    "suggestion",
    "sum_of_squares",
    "to_unit_length",
    "write_whole",
]
