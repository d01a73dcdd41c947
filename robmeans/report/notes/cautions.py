"""The wording of each caution and of its advice, and the one warning that lists them all.

A caution is printed beneath a published table, so it uses no Python and no term private to this
package. Its advice names only options that are valid for the analysis at hand.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from robmeans.core import (
    Caution,
    Concern,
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

# A table assigns footnote letters to these cautions in this order, and then to those about the
# design.
_ABOUT_ESTIMATES = {
    Concern.TOO_FEW_ROWS: f"untestable: fewer than {limits.FEWEST_ROWS} values in a group",
    Concern.ALL_CLIPPED: "untestable: half of each tail would be winsorized",
    Concern.NOT_IDENTIFIED: "untestable: the covariates or fixed effects determine {tested}",
    Concern.TOO_FEW_UNITS: "untestable: too few clusters or rows are left to estimate a variance",
    Concern.MOSTLY_CLIPPED: "untestable: over half of a group's residuals would be winsorized",
    Concern.UNSETTLED: "untestable: the regression did not converge",
    Concern.EXTREME_REGRESSORS: "untestable: the estimate rests on a few rows with extreme "
    "regressors",
    Concern.FLATTENED_ZEROS: "the outcome is mostly zeros, and constant in a group once it is "
    "winsorized",
    Concern.FLATTENED: "the outcome is constant in a group once it is winsorized",
    Concern.CONSTANT: "no variance, so it cannot be rejected",
    Concern.SEPARATED: "{tested} determines the outcome exactly, so the standard error is that "
    "under no effect",
    Concern.CODES: "a mass of values at {either} lies far from the rest, as a code for a missing "
    "answer would, and winsorizing does not remove it",
    Concern.JUMP: "the outcome is winsorized among tied values, so the p-value may be too small",
    Concern.UNCUT_OUTLIERS: "more extreme values gather in one group than winsorizing removes "
    "from it, so they weigh on the estimate",
    Concern.ZEROS: "the share of zeros differs between the rows compared, so winsorizing takes "
    "unequal parts of their other values, and the estimate does not compare means",
    Concern.MOVED: "skewed errors put the winsorized estimate further from the null than the "
    "unwinsorized one, so it does not test the mean",
    Concern.SKEW: "the sample is small for so skewed an outcome, so the p-value may be too small",
    Concern.FEW_EVENTS: "the outcome is almost never other than zero in one of the groups "
    "compared, so the p-value may be too small",
    Concern.DEEP_CUT: "the groups lie in strata of such unlike spread that one is winsorized far "
    "more than was asked, so the p-value may be too small",
    Concern.UNEVEN_SHARES: "the groups lie in levels of unequal size, which lose unequal shares "
    "of their rows, so the estimate may be biased",
    Concern.FIRST_STAGE_CUT: "winsorizing the endogenous variable takes away much of its first "
    "stage, so the estimate may be too large",
    Concern.ONE_LEVEL: "winsorizing falls mostly on one level of {variable}, so it shrinks that "
    "level's effect, leaves the others' outliers, and can make standard errors too small",
    Concern.OUTLIERS: "extreme values lean to one side, and if they are errors they could "
    "overturn the result",
    Concern.FEW_CLUSTERS: f"fewer than {limits.FEW_CLUSTERS} clusters in a group, so the p-value "
    "may be too small",
    Concern.FEW_DF: "very few rows, clusters or periods inform the estimate, so its standard "
    "error is unreliable",
    Concern.LONE_COHORT: "the estimate rests on a cohort of one unit or cluster, whose "
    "variance is taken from the other units",
    Concern.LONE_COHORT_UNSEEN: "the estimate rests on a cohort of one unit or cluster, whose "
    "variance is missing from the standard error",
    Concern.DOMINANT_ROW: "the estimate rests mostly on one row with an extreme regressor",
    Concern.NEGATIVE_VARIANCE: "the two-way variance is not positive, so the standard error is the "
    "larger of the one-way ones",
    Concern.WEAK_INSTRUMENTS: f"weak instruments (first-stage F below {limits.WEAK_F}), so the "
    "p-value and interval can mislead",
    Concern.WEAK_INSTRUMENT: f"a weak instrument (first-stage F below {limits.WEAK_F}), so the "
    "estimate and its standard error can mislead, but not the p-value and interval",
    Concern.DOMINANT_CLUSTER: "the estimate rests mostly on one cluster ({variable} {levels}), so "
    "its standard error may be far too small",
    Concern.CONFOUNDED_SHUFFLE: "covariates predict the group, and shuffling the labels ignores "
    "that",
    Concern.ATTRITION: "the outcome is missing more often in one group, so the rows compared may "
    "differ in other ways too",
    Concern.FEW_ASSIGNMENTS: "too few possible assignments for any rejection at this level",
    Concern.OTHER_ARMS: "the reference group includes the rows with {either}, which looks like "
    "another arm",
}
ABOUT_THE_DESIGN = {
    Concern.LOST_GROUP: "every row in which {variable} is {levels} is left out",
    Concern.LOST_PERIODS: "only {after:,} of {before:,} periods have rows that can be used",
    Concern.LOST_ROWS: "{share:.0%} of the rows are left out (most often: {reason})",
    Concern.LOST_VALUES: "{share:.0%} of the outcomes' values are left out for {reasons}",
    Concern.EMPTY_PERIODS: "only {used:,} of the {span:,} periods have data, so the lags may "
    "reach too few rows",
    Concern.MERGED_PERIODS: "the {n_times:,} values of {time} are taken as {used:,} periods",
    Concern.EFFECT_AT_ZERO: "this is the effect where {name} is 0, which is far from its usual "
    "values",
    Concern.MEASURED_GROUP: "each of the {count} values of {name} is treated as a group",
    Concern.STAGGERED: "units are treated at different times, and two-way fixed effects compare "
    "them with units that are already treated, which misleads if effects vary by cohort or over "
    "time",
    Concern.WEIGHTLESS_ROWS: "rows with a zero or missing weight are left out, so their attrition "
    "is not counted",
    Concern.LOWERED_WEIGHTS: "far more rows have extreme regressors, and so less weight, than were "
    "allowed for",
}
CONFOUNDED_PLACEBO = (
    "Covariates predict the group and the shuffled labels do not, so these runs leave that part of "
    "the design untested. If treatment was assigned within strata, put them after '|'."
)


_BOOTSTRAP, _ROMANO_WOLF = Keyword("method", "bootstrap"), Keyword("method", "romano-wolf")
_WHOLE, _WORST = Keyword("winsorize", 0), Keyword("worst_case", True)
# The advice for these cautions is the same whatever options the user chose.
_WHATEVER_THE_CALL: dict[Concern, str] = {
    Concern.TOO_FEW_ROWS: "Drop the outcome or merge groups.",
    Concern.ALL_CLIPPED: "Lower the contamination bound.",
    Concern.NOT_IDENTIFIED: "Drop those within which it does not vary.",
    Concern.TOO_FEW_UNITS: "Each group needs two clusters or more, a regression more rows than "
    "terms, and a series more periods than lags.",
    Concern.MOSTLY_CLIPPED: "Winsorize less, or merge the smallest groups or strata.",
    Concern.UNSETTLED: "Merge the smallest strata or categories, or winsorize less.",
    **dict.fromkeys(
        (Concern.EXTREME_REGRESSORS, Concern.DOMINANT_ROW),
        "Check those values. Winsorizing by a share that covers them lowers their weight.",
    ),
    Concern.CONSTANT: "Check that the column is the one meant.",
    Concern.SEPARATED: "Check that the column is not a copy of the treatment.",
    Concern.FEW_EVENTS: "Test a broader outcome, or merge the smallest groups.",
    Concern.CODES: "If it is such a code, set those values to missing.",
    Concern.FEW_DF: "Go by the interval, which allows for that, or test a broader effect.",
    Concern.LONE_COHORT: "Check that unit's values, or average more periods with bin= in sunab().",
    Concern.STAGGERED: "Write sunab(first_treated, period) in place of the treatment.",
    Concern.NEGATIVE_VARIANCE: "Report it as such.",
    Concern.WEAK_INSTRUMENTS: "Test the reduced form, with the instruments as regressors.",
    Concern.WEAK_INSTRUMENT: "Go by the interval, which may be unbounded.",
    Concern.DOMINANT_CLUSTER: "Rerun without it, or weight each row by one over its cluster's "
    "size.",
    Concern.DEEP_CUT: Message("Winsorize less, or use ", Keyword("cuts", "residuals"), "."),
    Concern.ONE_LEVEL: Message(
        "To give each level its own cuts, name it in ", Keyword("cut_by", ...), "."
    ),
    Concern.UNEVEN_SHARES: Message("Name broader levels in ", Keyword("cut_by", ...), "."),
    Concern.FIRST_STAGE_CUT: "Winsorize less.",
    Concern.OTHER_ARMS: Message(
        "To test every arm against the control, name their dummies in ",
        Keyword("test", ...),
        ", or put the arms in one column.",
    ),
    Concern.CONFOUNDED_SHUFFLE: Message(
        "Put the strata of the assignment after '|', or use ", _BOOTSTRAP, "."
    ),
    Concern.ATTRITION: Message(
        "Bound the effect with ", Keyword("attrition", text="attrition()"), "."
    ),
    Concern.WEIGHTLESS_ROWS: "Give the rows that were not found their weights from the baseline.",
    Concern.FEW_ASSIGNMENTS: Message("Raise alpha or use ", _BOOTSTRAP, "."),
    Concern.LOST_GROUP: "See the table's note for the cause, and fill in or drop what those rows "
    "lack.",
    **dict.fromkeys(
        (Concern.LOST_PERIODS, Concern.LOST_ROWS, Concern.LOST_VALUES),
        "Check that the rows that remain are the sample you mean.",
    ),
    **dict.fromkeys(
        (Concern.EMPTY_PERIODS, Concern.MERGED_PERIODS),
        Message(
            "If that is not what you mean, number the periods 1, 2, 3, … and name that column in ",
            Keyword("time", ...),
            ".",
        ),
    ),
    Concern.EFFECT_AT_ZERO: "For the effect at its mean, write center({code}) in the formula.",
    Concern.MEASURED_GROUP: Message(
        "The first term after '~' is the group, so put the treatment first, or name the term in ",
        Keyword("test", ...),
        ". If these are the groups, write C({code}).",
    ),
    Concern.LOWERED_WEIGHTS: "Check those variables, or use less skewed forms, such as arcsinh().",
}


def in_words(
    cautions: Sequence[Caution], hypotheses: Hypotheses, options: Options, shuffles: bool
) -> tuple[Diagnostic, ...]:
    """Put `cautions`, and each equation's own cautions, into words with their advice.

    `shuffles` says whether the test is a permutation test.
    """
    studies, order = hypotheses.studies, list(_ABOUT_ESTIMATES)
    found = sorted(cautions, key=lambda each: order.index(each.key))
    for own in studies:
        for each in own.cautions:
            where = hypotheses.gather(each.where if study is own else False for study in studies)
            found.append(replace(each, where=where))
    tested = "the term" if any(study.coefficients for study in studies) else "the group"
    remedies, rows = (
        remedies_for(studies, options, shuffles),
        dict[tuple[Concern, str, str], list[int]](),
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
    """Build the ``note`` column, which gives each hypothesis's cautions with their advice."""
    notes = np.full(n_hypotheses, "", dtype=object)
    for each in diagnostics:
        rows, sentence = list(each.rows), f"{each.text}. {each.remedy}"[:-1]
        longer = {note: f"{note}; {sentence}" if note else sentence for note in set(notes[rows])}
        notes[rows] = [longer[note] for note in notes[rows]]
    return notes


def warn_once(runs: list[Findings], *also: str) -> None:
    """Issue a single warning with the cautions of all the analyses, and then the lines `also`."""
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


def remedies_for(studies: Sequence[Study], options: Options, shuffles: bool) -> dict[Concern, str]:
    """Give the advice for each kind of caution, suited to these equations and options.

    `shuffles` says whether the test is a permutation test.
    """
    is_plain = len(studies) == 1 and studies[0].standard_errors is None
    redraws = is_plain and not options.tunes_covariance
    # A worst-case test must winsorize every row that may be corrupt, so the advice cannot be to
    # turn winsorizing off.
    must_cut = options.worst_case and any(each.winsorizing.contamination for each in studies)
    worst_case: Words = ""
    if not any(study.instruments or study.two_way or study.staggering for study in studies):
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
        Concern.FLATTENED: "Winsorize less."
        if must_cut or tuned
        else Message("Leave that outcome whole, with ", _WHOLE, " for it."),
        Concern.FLATTENED_ZEROS: of_nonzero,
        Concern.UNCUT_OUTLIERS: Message(
            "Check those values. The contamination bound must hold in each group.",
            "" if options.worst_case else worst_case,
        ),
        Concern.ZEROS: of_nonzero,
        Concern.JUMP: calibrated,
        Concern.FEW_CLUSTERS: calibrated,
        Concern.LONE_COHORT_UNSEEN: calibrated,
        Concern.MOVED: Message(
            "Report it as a winsorized estimate.", "" if must_cut or tuned else unwinsorized
        ),
        Concern.SKEW: _use(_ROMANO_WOLF)
        if redraws
        else "Test a less skewed transform, such as {transform}() of the outcome.",
        Concern.OUTLIERS: Message(
            "Check those values. If they are right, report the unwinsorized estimate too.",
            worst_case,
        ),
    }
    return remedies | ({} if options.calibrate else {Concern.FEW_DF: calibrated})


def _use(*keywords: Keyword, opening: str = "Use ") -> Message:
    """Write a sentence that recommends these options, such as "Use calibrate=True"."""
    return Message(opening, Message.joined(" and ", keywords), ".")
