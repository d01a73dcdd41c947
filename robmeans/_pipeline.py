"""The stages, joined: design → estimation → inference → result."""

from robmeans._assemble import assemble
from robmeans._errors import RobmeansError
from robmeans._options import Options
from robmeans._progress import Progress
from robmeans._result import StepdownResult
from robmeans.design.layout import Description, Design
from robmeans.estimation.estimate import estimate
from robmeans.estimation.estimates import Estimates
from robmeans.estimation.ranks import FEWEST_ROWS
from robmeans.estimation.request import Request
from robmeans.estimation.rules import rule_for
from robmeans.inference.decide import Decisions, decide, needs_influence


def analyse(design: Design, description: Description, options: Options) -> StepdownResult:
    estimates, decisions = run_test(design, options, describe=True)
    if decisions is None:
        raise RobmeansError(
            f"Nothing can be tested: every comparison has a group with fewer than {FEWEST_ROWS} "
            "values. Check the group column and the missing values."
        )
    return assemble(design, description, options, estimates, decisions)


def run_test(
    design: Design, options: Options, describe: bool
) -> tuple[Estimates, Decisions | None]:
    """Estimates and decisions; no decisions if the family is empty."""
    request = Request(
        rule=rule_for(options.calibrate),
        pooled=options.pooled,
        influence=needs_influence(options),
        # A permutation test is exact among ties without it.
        common_cuts=options.calibrate and options.method != "permutation",
        describe=describe or options.worst_case,
    )
    with Progress(options.progress) as progress:
        estimates = estimate(design, request, progress)
        if not estimates.cells.ranks.family_size:
            return estimates, None
        return estimates, decide(design, estimates, options, progress)
