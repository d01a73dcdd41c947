"""The one place that chooses how an equation is fitted."""

from robmeans.core import Progress
from robmeans.design import Design
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.groups import GroupFit
from robmeans.estimation.regression import RegressionFit
from robmeans.estimation.winsorizing import Ranks, Request


def fit_equation(design: Design, ranks: Ranks, request: Request, progress: Progress) -> EquationFit:
    """Fit the equation as a regression, or by the faster path if it only compares plain groups."""
    kind = GroupFit if design.plain else RegressionFit
    return kind(design, ranks, request, progress)
