"""Reading the advice out of a call's warning."""

import warnings
from typing import Any

import robmeans as rm
from robmeans.core import Keyword, message_of


def advised(formula: Any, data: Any, **options: Any) -> tuple[rm.StepdownResult, dict[str, Any]]:
    """A result, and the keywords that the first line of its warning to name any says to use."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rm.stepdown(formula, data, progress=False, **options)
    advice: dict[str, Any] = {}
    for piece in (piece for each in caught for piece in message_of(each.message).pieces):
        if piece == "\n" and advice:
            break
        if isinstance(piece, Keyword) and piece.value not in (None, ...):
            advice[piece.name] = piece.value
    return result, advice
