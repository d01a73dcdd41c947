"""What is particular to randomized trials: their strata, and other assignments of the treatment."""

from robmeans.design.experiments.assignments import Assignments, by_instrument
from robmeans.design.experiments.placebo import Placebo
from robmeans.design.experiments.planned import PlannedTrial, Protocol
from robmeans.design.experiments.strata import stratified_designs
