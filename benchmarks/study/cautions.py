"""How often the default warns in each cell, and how often it errs once its advice is taken."""

import warnings
from collections import Counter
from typing import Any

import robmeans as rm
from benchmarks.study.cells import Cell
from benchmarks.study.data import as_frame
from benchmarks.study.run import OURS, errors_of, seeded
from robmeans.core import Keyword, message_of

SAMPLES = 200


def run_cautions(cell: Cell, samples: int = SAMPLES) -> dict[str, float]:
    """On the first of the cell's samples."""
    totals = Counter({"warning": 0, "advised error": 0})
    for number in range(samples):
        rng = seeded(cell, number)
        frame = as_frame(*cell.sample(rng))
        options = {"contamination": cell.contamination, "rng": number, **cell.options}
        result, advice = advised(cell.formula, frame, **options)
        diagnostics = result._findings.diagnostics
        totals.update({"warning": bool(diagnostics), **{each.key: 1 for each in diagnostics}})
        if advice:
            fewer_draws = OURS.get(advice.get("method", ""), {})
            result = advised(cell.formula, frame, **options | advice | fewer_draws)[0]
        totals["advised error"] += int(errors_of(cell, result.tidy()["reject"].to_numpy())["error"])
    return {f"cautions: {name}": total / samples for name, total in totals.items()}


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
