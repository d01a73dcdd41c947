"""What every stage shares: options, errors, progress, workers, memory and small numerics."""

from robmeans.core import limits
from robmeans.core.blocks import accumulate, outcome_blocks
from robmeans.core.checks import (
    as_tuple,
    fixed_shares,
    flag,
    is_automatic,
    is_whole,
    require_alpha,
    require_contamination,
    require_count,
    tail_shares,
)
from robmeans.core.equation import Equation, Formulas, equations_of
from robmeans.core.errors import (
    RobmeansError,
    RobmeansWarning,
    incompatible,
    listing,
    message_of,
    require_choice,
    suggestion,
    warn,
)
from robmeans.core.extras import import_extra
from robmeans.core.files import Destination, write_whole
from robmeans.core.keywords import checks_keywords, given_keywords
from robmeans.core.memory import require_memory
from robmeans.core.messages import Keyword, Message, Words
from robmeans.core.missing_codes import codes_in, may_hold_codes
from robmeans.core.names import MEAN, Contrast, name_of
from robmeans.core.numerics import count_true, length_of, ratio, sum_of_squares, to_unit_length
from robmeans.core.options import (
    ALTERNATIVES,
    CONTRASTS,
    CUTS,
    MISSING,
    MISSING_COVARIATES,
    SHARE_OF,
    VCOV,
    Baseline,
    Options,
    Winsorize,
    copied,
    read_options,
)
from robmeans.core.partition import Partition
from robmeans.core.printable import printable
from robmeans.core.progress import Progress
from robmeans.core.tuning import Tuning, lambdas
from robmeans.core.workers import run_tasks

__all__ = [
    "ALTERNATIVES",
    "CONTRASTS",
    "CUTS",
    "MEAN",
    "MISSING",
    "MISSING_COVARIATES",
    "SHARE_OF",
    "VCOV",
    "Baseline",
    "Contrast",
    "Destination",
    "Equation",
    "Formulas",
    "Keyword",
    "Message",
    "Options",
    "Partition",
    "Progress",
    "RobmeansError",
    "RobmeansWarning",
    "Tuning",
    "Winsorize",
    "Words",
    "accumulate",
    "as_tuple",
    "checks_keywords",
    "codes_in",
    "copied",
    "count_true",
    "equations_of",
    "fixed_shares",
    "flag",
    "given_keywords",
    "import_extra",
    "incompatible",
    "is_automatic",
    "is_whole",
    "lambdas",
    "length_of",
    "limits",
    "listing",
    "may_hold_codes",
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
    "tail_shares",
    "to_unit_length",
    "warn",
    "write_whole",
]
