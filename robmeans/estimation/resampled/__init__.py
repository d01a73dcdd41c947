"""The same statistics under many reassignments of the labels."""

from robmeans.estimation.resampled.scores import ReassignedScores

__all__ = ["ReassignedScores"]
