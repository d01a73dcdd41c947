"""Winsorized means and step-down tests for many heavy-tailed or partly corrupt outcomes."""

from robmeans._errors import RobmeansError, RobmeansWarning
from robmeans._options import Tuning

__all__ = ["RobmeansError", "RobmeansWarning", "Tuning"]
