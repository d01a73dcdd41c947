"""The words for each diagnostic, and the one warning that sums them up."""

import warnings

import numpy as np

from robmeans.core import Keyword, Message, RobmeansWarning, listing
from robmeans.estimation import FEWEST_ROWS
from robmeans.inference import FEW_CLUSTERS, WEAK_F, Inference
from robmeans.report import Diagnostic, Findings

_PERMUTATION, _BOOTSTRAP = Keyword("method", "permutation"), Keyword("method", "bootstrap")
_ROMANO_WOLF = Keyword("method", "romano-wolf")
_WORDS: dict[str, tuple[str, str]] = {
    "too_few_rows": (
        f"untestable: fewer than {FEWEST_ROWS} values in a group",
        "Drop the outcome or merge groups.",
    ),
    "all_clipped": (
        "untestable: half of each tail would be winsorized",
        "Lower the contamination bound.",
    ),
    "not_identified": (
        "untestable: the covariates or fixed effects determine {tested}",
        "Drop those within which it does not vary.",
    ),
    "too_few_units": (
        "untestable: too few clusters or rows are left to estimate a variance",
        "Each group needs two clusters or more, a regression more rows than terms, and a series "
        "more periods than lags.",
    ),
    "mostly_clipped": (
        "untestable: over half of a group's residuals lie beyond one cut",
        "Lower the contamination bound, or drop the controls so that each group has its own cuts.",
    ),
    "unsettled": (
        "the regression did not settle, so the estimate is approximate",
        "Merge the smallest strata or categories, or lower the contamination bound.",
    ),
    "flattened": (
        "winsorizing flattened the outcome in a group",
        Message("Lower the contamination bound or use ", _PERMUTATION, "."),
    ),
    "constant": (
        "no variance, so it cannot be rejected",
        "Check that the column is the one meant.",
    ),
    "jump": (
        "a cut sits near a jump of a sparse outcome",
        Message("Use ", _PERMUTATION, "."),
    ),
    "moved": (
        "winsorizing moved the estimate by over half a standard error",
        "Read the test as one of the winsorized mean, not of the mean.",
    ),
    "skew": (
        "too few rows for the skew",
        Message("Use ", _ROMANO_WOLF, "."),
    ),
    "fragile": (
        "the stated contamination could overturn the rejection",
        Message(
            "If that many rows may be corrupt, use ",
            Keyword("worst_case", True),
            " with ",
            Keyword("winsorize", "auto"),
            ".",
        ),
    ),
    "few_clusters": (
        f"fewer than {FEW_CLUSTERS} clusters in a group",
        Message("Use ", _PERMUTATION, "."),
    ),
    "few_df": (
        "very few rows, clusters or periods inform the estimate, so its p-value is rough",
        "Merge rare categories, or test a broader effect.",
    ),
    "weak_instruments": (
        f"weak instruments (first-stage F below {WEAK_F}), so the p-value and interval can mislead",
        "Test the reduced form, with the instruments as regressors.",
    ),
    "dominant_cluster": (
        "the estimate rests mostly on {clusters}, so its standard error may be far too small",
        "Rerun without it, or weight each row by one over its cluster's size.",
    ),
    "other_arms": (
        "the reference group includes the rows with {other_arms}, which looks like another arm",
        Message(
            "To test every arm against the control, name their dummies in ",
            Keyword("test", ...),
            ", or put the arms in one column.",
        ),
    ),
    "confounded_shuffle": (
        "covariates predict the group, and shuffling the labels ignores that",
        Message("Put the strata of the assignment after '|', or use ", _BOOTSTRAP, "."),
    ),
    "few_assignments": (
        "too few possible assignments for any rejection at this level",
        Message("Raise alpha or use ", _BOOTSTRAP, "."),
    ),
}
# For a call that cannot take the usual remedy, or that it would not help.
_OTHERWISE = {
    "flattened": "Winsorize less.",
    "jump": "Check that the result holds with more and with less winsorizing.",
    "few_clusters": Message("Use ", _ROMANO_WOLF, "."),
    "skew": "Test a less skewed transform, such as log1p().",
    "fragile": "If that many rows may be corrupt, compare bounds with sensitivity().",
}
_GROSS_SHIFT = 3  # standard errors between the winsorized and the raw estimate


def in_words(
    inference: Inference, names: dict[str, str], can_permute: bool, redraws_rows: bool
) -> tuple[Diagnostic, ...]:
    """`names` fills the texts' blanks."""
    diagnostics = []
    helps = {"skew": redraws_rows, "fragile": inference.rows_to_overturn is not None}
    for key, marked in inference.diagnostics.items():
        text, remedy = _WORDS[key]
        remedy = remedy if helps.get(key, can_permute) else _OTHERWISE.get(key, remedy)
        # Any narrow rejection is fragile, even in clean data. A warning needs outliers in sight.
        warns = key != "fragile" or bool((inference.moved[marked] > _GROSS_SHIFT).any())
        rows = tuple(np.flatnonzero(marked).tolist())
        diagnostics.append(Diagnostic(key, text.format_map(names), remedy, rows, warns))
    return tuple(diagnostics)


def notes_of(diagnostics: tuple[Diagnostic, ...], n_hypotheses: int) -> np.ndarray:
    """The `note` column: each caution with its remedy."""
    combination = np.zeros(n_hypotheses, dtype=np.intp)
    for bit, diagnostic in enumerate(diagnostics):
        combination[list(diagnostic.rows)] += 1 << bit
    kinds, kind = np.unique(combination, return_inverse=True)
    sentences = [f"{each.text}. {each.remedy}" for each in diagnostics]
    notes = ["; ".join(s[:-1] for bit, s in enumerate(sentences) if k >> bit & 1) for k in kinds]
    return np.array(notes, dtype=object)[kind]


def warn_once(runs: list[Findings], stacklevel: int) -> None:
    """One warning for a whole call, however many cautions it has."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for findings in runs:
        for each in (each for each in findings.diagnostics if each.warns):
            outcomes = findings.rows["outcome"].take(list(each.rows)).tolist()
            names.setdefault((each.text, each.remedy), {}).update(dict.fromkeys(outcomes))
    lines = [
        Message(f"{listing(list(on), 3)}: {text}. ", remedy) for (text, remedy), on in names.items()
    ]
    if lines:
        warnings.warn(RobmeansWarning(Message.joined("\n", lines)), stacklevel=stacklevel + 1)
