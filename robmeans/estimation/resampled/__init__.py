"""The same statistics under many reassignments of the labels, or in many bootstrap samples."""

from robmeans.estimation.resampled.choice import (
    bootstrap_of,
    for_bootstrap,
    for_shuffling,
    resamples_rows,
    shuffles_of,
)
from robmeans.estimation.resampled.resampler import Resampler, Wanted
from robmeans.estimation.resampled.rows import is_about_the_mean

__all__ = [
    "Resampler",
    "Wanted",
    "bootstrap_of",
    "for_bootstrap",
    "for_shuffling",
    "is_about_the_mean",
    "resamples_rows",
    "shuffles_of",
]
