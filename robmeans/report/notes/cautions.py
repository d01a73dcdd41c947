"""The words and the advice for each caution, and the one warning that sums them up.

The words go beneath a published table, so they have no Python and no term of our own. The advice
names only options that this call accepts.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from robmeans.core import (
    Caution,
    Hypotheses,
    Keyword,
    Message,
    Options,
    RobmeansError,
    Study,
    Tuning,
    Words,
    causes_of,
    limits,
    listing,
    message_of,
    warn,
)
from robmeans.report.findings import Diagnostic, Findings
from robmeans.report.labels import Labels

# A table letters these in this order, and those about the design after them.
_ABOUT_ESTIMATES = {
    "too_few_rows": f"untestable: fewer than {limits.FEWEST_ROWS} values in a group",
    "all_clipped": "untestable: half of each tail would be winsorized",
    "not_identified": "untestable: the covariates or fixed effects determine {tested}",
    "too_few_units": "untestable: too few clusters or rows are left to estimate a variance",
    "mostly_clipped": "untestable: over half of a group's residuals would be winsorized",
    "unsettled": "untestable: the regression did not converge",
    "extreme_regressors": "untestable: the estimate rests on a few rows with extreme regressors",
    "flattened_zeros": "the outcome is mostly zeros, and constant in a group once it is winsorized",
    "flattened": "the outcome is constant in a group once it is winsorized",
    "constant": "no variance, so it cannot be rejected",
    "codes": "a mass of values at {either} lies far from the rest, as a code for a missing answer "
    "would, and winsorizing does not remove it",
    "jump": "the outcome is winsorized among tied values, so the p-value may be too small",
    "uncut_outliers": "more extreme values gather in one group than winsorizing removes from it, "
    "so they weigh on the estimate",
    "zeros": "the share of zeros differs between the rows compared, so winsorizing takes unequal "
    "parts of their other values, and the estimate does not compare means",
    "moved": "skewed errors put the winsorized estimate further from the null than the "
    "unwinsorized one, so it does not test the mean",
    "skew": "the sample is small for so skewed an outcome, so the p-value may be too small",
    "deep_cut": "the groups lie in strata of such unlike spread that one is winsorized far more "
    "than was asked, so the p-value may be too small",
    "uneven_shares": "the groups lie in levels of unequal size, which lose unequal shares of their "
    "rows, so the estimate may be biased",
    "first_stage_cut": "winsorizing the endogenous variable takes away much of its first stage, so "
    "the estimate may be too large",
    "one_level": "winsorizing falls mostly on one level of {variable}, so it shrinks that level's "
    "effect and leaves the others' outliers",
    "outliers": "extreme values lean to one side, and if they are errors they could overturn the "
    "result",
    "few_clusters": f"fewer than {limits.FEW_CLUSTERS} clusters in a group, so the p-value may "
    "be too small",
    "few_df": "very few rows, clusters or periods inform the estimate, so its standard error is "
    "unreliable",
    "dominant_row": "the estimate rests mostly on one row with an extreme regressor",
    "negative_variance": "the two-way variance is not positive, so the standard error is the "
    "larger of the one-way ones",
    "weak_instruments": f"weak instruments (first-stage F below {limits.WEAK_F}), so the "
    "p-value and interval can mislead",
    "weak_instrument": f"a weak instrument (first-stage F below {limits.WEAK_F}), so the estimate "
    "and its standard error can mislead, but not the p-value and interval",
    "dominant_cluster": "the estimate rests mostly on one cluster ({variable} {levels}), so its "
    "standard error may be far too small",
    "confounded_shuffle": "covariates predict the group, and shuffling the labels ignores that",
    "attrition": "the outcome is missing more often in one group, so the rows compared may differ "
    "in other ways too",
    "few_assignments": "too few possible assignments for any rejection at this level",
    "other_arms": "the reference group includes the rows with {either}, which looks like "
    "another arm",
}
ABOUT_THE_DESIGN = {
    "lost_group": "every row in which {variable} is {levels} is left out",
    "lost_periods": "only {after:,} of {before:,} periods have rows that can be used",
    "lost_rows": "{share:.0%} of the rows are left out (most often: {reason})",
    "lost_values": "{share:.0%} of the outcomes' values are left out for {reasons}",
    "empty_periods": "only {used:,} of the {span:,} periods have data, so the lags may reach too "
    "few rows",
    "merged_periods": "the {n_times:,} values of {time} are taken as {used:,} periods",
    "effect_at_zero": "this is the effect where {name} is 0, which is far from its usual values",
    "measured_group": "each of the {count} values of {name} is treated as a group",
    "weightless_rows": "rows with a zero or missing weight are left out, so their attrition is not "
    "counted",
    "lowered_weights": "far more rows have extreme regressors, and so less weight, than were "
    "allowed for",
}
CONFOUNDED_PLACEBO = (
    "Covariates predict the group and the shuffled labels do not, so these runs leave that part of "
    "the design untested. If treatment was assigned within strata, put them after '|'."
)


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
    **dict.fromkeys(
        ("extreme_regressors", "dominant_row"),
        "Check those values. Winsorizing by a share that covers them lowers their weight.",
    ),
    "constant": "Check that the column is the one meant.",
    "codes": "If it is such a code, set those values to missing.",
    "few_df": "Go by the interval, which allows for that, or test a broader effect.",
    "negative_variance": "Report it as such.",
    "weak_instruments": "Test the reduced form, with the instruments as regressors.",
    "weak_instrument": "Go by the interval, which may be unbounded.",
    "dominant_cluster": "Rerun without it, or weight each row by one over its cluster's size.",
    "deep_cut": Message("Winsorize less, or use ", Keyword("cuts", "residuals"), "."),
    "one_level": Message(
        "To give each level its own cuts, name it in ", Keyword("cut_by", ...), "."
    ),
    "uneven_shares": Message("Name broader levels in ", Keyword("cut_by", ...), "."),
    "first_stage_cut": "Winsorize less.",
    "other_arms": Message(
        "To test every arm against the control, name their dummies in ",
        Keyword("test", ...),
        ", or put the arms in one column.",
    ),
    "confounded_shuffle": Message(
        "Put the strata of the assignment after '|', or use ", _BOOTSTRAP, "."
    ),
    "attrition": Message("Bound the effect with ", Keyword("attrition", text="attrition()"), "."),
    "weightless_rows": "Give the rows that were not found their weights from the baseline.",
    "few_assignments": Message("Raise alpha or use ", _BOOTSTRAP, "."),
    "lost_group": "See the table's note for the cause, and fill in or drop what those rows lack.",
    **dict.fromkeys(
        ("lost_periods", "lost_rows", "lost_values"),
        "Check that the rows that remain are the sample you mean.",
    ),
    **dict.fromkeys(
        ("empty_periods", "merged_periods"),
        Message(
            "If that is not what you mean, number the periods 1, 2, 3, … and name that column in ",
            Keyword("time", ...),
            ".",
        ),
    ),
    "effect_at_zero": "For the effect at its mean, write center({code}) in the formula.",
    "measured_group": Message(
        "The first term after '~' is the group, so put the treatment first, or name the term in ",
        Keyword("test", ...),
        ". If these are the groups, write C({code}).",
    ),
    "lowered_weights": "Check those variables, or use less skewed forms, such as arcsinh().",
}


def in_words(
    cautions: Sequence[Caution], hypotheses: Hypotheses, options: Options, shuffles: bool
) -> tuple[Diagnostic, ...]:
    """Word these cautions and those of each equation. `shuffles` says that the method permutes."""
    studies, order = hypotheses.studies, list(_ABOUT_ESTIMATES)
    found = sorted(cautions, key=lambda each: order.index(each.key))
    for own in studies:
        for each in own.cautions:
            where = hypotheses.gather(each.where if study is own else False for study in studies)
            found.append(replace(each, where=where))
    tested = "the term" if any(study.coefficients for study in studies) else "the group"
    remedies, rows = (
        remedies_for(studies, options, shuffles),
        dict[tuple[str, str, str], list[int]](),
    )
    for each in (each for each in found if np.any(each.where)):
        pieces = Message(remedies[each.key]).pieces
        remedy = Message(*(x.format_map(each.details) if isinstance(x, str) else x for x in pieces))
        words = each.key, _text(each, tested), remedy
        rows.setdefault(words, []).extend(np.flatnonzero(each.where).tolist())
    return tuple(Diagnostic(*words, tuple(on)) for words, on in rows.items())


@contextlib.contextmanager
def explaining_errors() -> Iterator[None]:
    """Add to an error the cautions that may explain it, such as a large loss of rows."""
    try:
        yield
    except RobmeansError as error:
        if not (causes := "; ".join(map(_text, causes_of(error)))):
            raise
        raise RobmeansError(message_of(error), f" Note that {causes}.") from None


def _text(caution: Caution, tested: str = "") -> str:
    details = {**caution.details, "either": " or ".join(caution.details.get("either", ()))}
    return (_ABOUT_ESTIMATES | ABOUT_THE_DESIGN)[caution.key].format(tested=tested, **details)


def notes_of(diagnostics: tuple[Diagnostic, ...], n_hypotheses: int) -> np.ndarray:
    """The `note` column: each caution with its remedy."""
    notes = np.full(n_hypotheses, "", dtype=object)
    for each in diagnostics:
        rows, sentence = list(each.rows), f"{each.text}. {each.remedy}"[:-1]
        longer = {note: f"{note}; {sentence}" if note else sentence for note in set(notes[rows])}
        notes[rows] = [longer[note] for note in notes[rows]]
    return notes


def warn_once(runs: list[Findings], *also: str) -> None:
    """One warning for a whole call, however many cautions it has."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for findings in runs:
        for each in findings.diagnostics:
            outcomes = findings.rows["outcome"].take(list(each.rows)).tolist()
            labelled = map(str, map(Labels(findings).variable, dict.fromkeys(outcomes)))
            names.setdefault((each.text, each.remedy), {}).update(dict.fromkeys(labelled))
    lines = [
        Message(f"{listing(list(on), 3)}: {text}. ", remedy) for (text, remedy), on in names.items()
    ]
    if lines or also:
        warn(Message.joined("\n", [*lines, *also]))


def remedies_for(studies: Sequence[Study], options: Options, shuffles: bool) -> dict[str, str]:
    """Give the advice for every caution, by its key. `shuffles` says that the method permutes."""
    is_plain = len(studies) == 1 and studies[0].standard_errors is None
    redraws = is_plain and not options.tunes_covariance
    # The worst case needs every row that may be corrupt to lie beyond a cut.
    must_cut = options.worst_case and any(each.winsorizing.contamination for each in studies)
    worst_case: Words = ""
    if not any(study.instruments or study.two_way for study in studies):
        changes = [_WORST, _BOOTSTRAP] if shuffles else [_WORST]
        worst_case = _use(*changes, opening=" If they may be errors, use ")
    tuned = isinstance(options.tuning, Mapping) or options.tuning != Tuning()
    unwinsorized = _use(_WHOLE, *[_ROMANO_WOLF] * redraws, opening=" To test the mean, use ")
    calibrated = _use(Keyword("calibrate", True))
    if options.tunes_covariance:
        calibrated = Message("Drop the tuning of the covariance, and use the calibration.")
    if any(study.winsorizing.cuts_asked != "group" for study in studies):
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
            "" if options.worst_case else worst_case,
        ),
        "zeros": of_nonzero,
        "jump": calibrated,
        "few_clusters": calibrated,
        "moved": Message(
            "Report it as a winsorized estimate.", "" if must_cut or tuned else unwinsorized
        ),
        "skew": _use(_ROMANO_WOLF)
        if redraws
        else "Test a less skewed transform, such as {transform}() of the outcome.",
        "outliers": Message(
            "Check those values. If they are right, report the unwinsorized estimate too.",
            worst_case,
        ),
    }
    return remedies | ({} if options.calibrate else {"few_df": calibrated})


def _use(*keywords: Keyword, opening: str = "Use ") -> Message:
    return Message(opening, Message.joined(" and ", keywords), ".")
