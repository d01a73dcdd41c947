"""From other libraries' fitted models, or from bare estimates, to an `Estimator`.

Each library has one adapter, which turns a fit into a `Model`. Nothing here is winsorized.
"""

from robmeans.models.estimates import estimator_of_estimates
from robmeans.models.family import estimator_of_models
