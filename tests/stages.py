"""The package's inner stages, for tests that look between them."""

from robmeans.core.options import read_options
from robmeans.core.progress import Progress
from robmeans.estimation.winsorized import WinsorizedEstimator
from robmeans.inference.methods.table import request_for
from robmeans.results.call import Call


def designs(formula, frame, **keywords):
    return Call(formula, read_options(keywords)).designs(frame)


def estimator(formula, frame, **keywords):
    request = request_for(read_options(keywords))
    return WinsorizedEstimator(designs(formula, frame, **keywords), request, Progress(False))
