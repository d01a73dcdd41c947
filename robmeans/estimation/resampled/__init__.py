"""The same statistics under many reassignments of the labels, or in many bootstrap samples."""

from robmeans.estimation.resampled.permutations import Permutations
from robmeans.estimation.resampled.relabelled import RelabelledGroups
from robmeans.estimation.resampled.rows import ResampledRows, is_about_the_mean
from robmeans.estimation.resampled.shuffled import ShuffledRegression
from robmeans.estimation.resampled.wild import WildBootstrap
