"""What every stage shares: options, errors, progress, workers, memory and small numerics."""

from robmeans.core.checks import (
    as_tuple,
    fixed_shares,
    flag,
    is_automatic,
    is_finite,
    is_whole,
    require_alpha,
    require_contamination,
    require_count,
    tail_shares,
)
from robmeans.core.equation import Equation, Formulas, equations_of
from robmeans.core.errors import (
    Keyword,
    Message,
    RobmeansError,
    RobmeansWarning,
    Words,
    backticked,
    causes_of,
    import_extra,
    incompatible,
    listing,
    message_of,
    not_two_way,
    require_choice,
    suggestion,
    warn,
)
from robmeans.core.files import Destination, printable, write_whole
from robmeans.core.hypotheses import Hypotheses
from robmeans.core.keywords import checks_keywords, given_keywords
from robmeans.core.memory import require_memory
from robmeans.core.missing_codes import codes_in, may_hold_codes
from robmeans.core.numerics import (
    COLLINEAR,
    Partition,
    accumulate,
    blocks_of,
    count_true,
    fieller_limit,
    has_three_values,
    independent_columns,
    length_of,
    ratio,
    stable_order,
    sum_of_squares,
    to_unit_length,
)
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
    Tuning,
    Winsorize,
    column_names,
    copied,
    lambdas,
    read_options,
    require_columns,
)
from robmeans.core.progress import Progress
from robmeans.core.study import (
    EVENT_TIME,
    MEAN,
    SINGLETON,
    Caution,
    Concern,
    Contrast,
    Factors,
    Scheme,
    Simulation,
    Staggering,
    StandardErrors,
    Study,
    Winsorizing,
    name_of,
)
from robmeans.core.workers import one_blas_thread, run_tasks, share_with_idle_threads
