"""The public functions, and the one pipeline that joins the stages."""

from robmeans.api.attrition import attrition
from robmeans.api.estimators import winsorized_cov, winsorized_mean
from robmeans.api.habit import winsorize
from robmeans.api.index import summary_index
from robmeans.api.models import stepdown_estimates, stepdown_models
from robmeans.api.pipeline import checked_options
from robmeans.api.placebo import placebo
from robmeans.api.power import power
from robmeans.api.sensitivity import sensitivity
from robmeans.api.stepdown import stepdown, stepdown_arrays
