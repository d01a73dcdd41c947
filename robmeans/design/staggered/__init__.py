"""Staggered adoption: the cohorts of `sunab(cohort, period)`, and the regression that it means."""

from robmeans.design.staggered.cohorts import Adoption, read_adoption
from robmeans.design.staggered.effects import with_cohort_effects
from robmeans.design.staggered.two_way_effects import already_treated_comparisons
