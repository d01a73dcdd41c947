"""The advice for each diagnostic. It names only options that this call accepts."""

from collections.abc import Mapping

import numpy as np

from robmeans.core import Keyword, Message, Options, Tuning, Words
from robmeans.design import Hypotheses
from robmeans.estimation import resamples_rows
from robmeans.inference import METHODS, has_bound, obstacles

_BOOTSTRAP, _ROMANO_WOLF = Keyword("method", "bootstrap"), Keyword("method", "romano-wolf")
_WHOLE, _WORST = Keyword("winsorize", 0), Keyword("worst_case", True)
_WHATEVER_THE_CALL: dict[str, str] = {
    "too_few_rows": "Drop the outcome or merge groups.",
    "all_clipped": "Lower the contamination bound.",
    "not_identified": "Drop those within which it does not vary.",
    "too_few_units": "Each group needs two clusters or more, a regression more rows than terms, "
    "and a series more periods than lags.",
    "mostly_clipped": "Winsorize less, or merge the smallest groups or strata.",
    "unsettled": "Merge the smallest strata or categories, or winsorize less.",
    "constant": "Check that the column is the one meant.",
    "codes": "If it is such a code, set those values to missing.",
    "few_df": "Go by the interval, which allows for that, or test a broader effect.",
    "weak_instruments": "Test the reduced form, with the instruments as regressors.",
    "dominant_cluster": "Rerun without it, or weight each row by one over its cluster's size.",
    "deep_cut": Message("Winsorize less, or use ", Keyword("cuts", "residuals"), "."),
    "other_arms": Message(
        "To test every arm against the control, name their dummies in ",
        Keyword("test", ...),
        ", or put the arms in one column.",
    ),
    "confounded_shuffle": Message(
        "Put the strata of the assignment after '|', or use ", _BOOTSTRAP, "."
    ),
    "few_assignments": Message("Raise alpha or use ", _BOOTSTRAP, "."),
}


def remedies_for(hypotheses: Hypotheses, options: Options) -> dict[str, str]:
    redraws = resamples_rows(hypotheses) and not obstacles("romano-wolf", options, hypotheses)
    # The worst case needs every row that may be corrupt to lie beyond a cut.
    must_cut = options.worst_case and any(d.contamination.any() for d in hypotheses.designs)
    tuned = isinstance(options.tuning, Mapping) or options.tuning != Tuning()
    unwinsorized = _use(_WHOLE, *[_ROMANO_WOLF] * redraws, opening=" To test the mean, use ")
    calibrated = _use(Keyword("calibrate", True))
    if options.tunes_covariance:
        calibrated = Message("Drop the tuning of the covariance, and use the calibration.")
    if any(design.cuts != "group" for design in hypotheses.designs):
        unwinsorized = _use(Keyword("cuts", "group"), opening=" To cut all groups alike, use ")
    of_nonzero = _use(Keyword("share_of", "nonzero"))
    if options.pooled:
        of_nonzero = _use(Keyword("share_of", "nonzero"), Keyword("pooled", False))
    remedies = {
        **_WHATEVER_THE_CALL,
        "flattened": "Winsorize less."
        if must_cut or tuned
        else Message("Leave that outcome whole, with ", _WHOLE, " for it."),
        "flattened_zeros": of_nonzero,
        "uncut_outliers": Message(
            "Check those values. The contamination bound must hold in each group.",
            "" if options.worst_case else _worst_case(hypotheses, options),
        ),
        "zeros": of_nonzero,
        "jump": calibrated,
        "few_clusters": calibrated,
        "moved": Message(
            "Report it as a winsorized estimate.", "" if must_cut or tuned else unwinsorized
        ),
        "skew": _use(_ROMANO_WOLF) if redraws else _transform(hypotheses),
        "outliers": Message(
            "Check those values. If they are right, report the unwinsorized estimate too.",
            _worst_case(hypotheses, options),
        ),
    }
    return remedies | ({} if options.calibrate else {"few_df": calibrated})


def _transform(hypotheses: Hypotheses) -> str:
    """Name a transform that every outcome's values allow."""
    least = min(np.fmin.reduce(design.outcomes, axis=None) for design in hypotheses.designs)
    name = "log" if least > 0 else "log1p" if least > -1 else "arcsinh"
    return f"Test a less skewed transform, such as {name}() of the outcome."


def _worst_case(hypotheses: Hypotheses, options: Options) -> Words:
    if not all(map(has_bound, hypotheses.designs)):
        return ""
    changes = [_WORST] + [_BOOTSTRAP] * (_WORST in METHODS[options.method].refuses)
    return _use(*changes, opening=" If they may be errors, use ")


def _use(*keywords: Keyword, opening: str = "Use ") -> Message:
    return Message(opening, Message.joined(" and ", keywords), ".")
