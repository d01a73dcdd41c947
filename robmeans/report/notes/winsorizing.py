"""The sentences beneath a table that say what was winsorized, and how."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from robmeans.core import Study, Winsorizing
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_share
from robmeans.report.table import Phrase, joined, plain

_MOST_NAMES = 8
# This matches a call of winsorize() in a formula.
_HABIT = re.compile(r"(?<![\w.`])winsorize\s*\(")
# Each way of setting the cutoffs maps to the opening and the closing words of the sentence that
# gives the shares winsorized.
_KINDS_OF_CUTS = {
    "group": ("Each group's residuals are", ""),
    "cell": ("Residuals are", ""),
    "residuals": ("Residuals are", ", over all rows"),
    "outcome": ("Outcomes are", ", over all rows, and the cutoffs are taken as known"),
}


def describe_winsorizing(
    run: Findings, study: Study, labels: Labels, in_table: bool
) -> list[Phrase]:
    """Say what was winsorized, within which sets of rows, and with which tuning constants.

    The shares winsorized are stated too, unless `in_table` says that the table shows them.
    """
    tuning = _tuning(study, has_covariance=is_published(run, study))
    habit = "Variables in winsorize() are clipped first, at 1% per tail unless a share is shown."
    first_stage = "The first stage's residuals are winsorized."
    return [
        (habit,) * bool(_HABIT.search(study.formula or "")),
        (first_stage,) * study.winsorizing.cuts_first_stage,
        _shares(study, labels, in_table),
        *_cells(study, labels),
        (tuning,) * bool(tuning),
    ]


def exceptions_to_shares(cuts: Winsorizing) -> list[str]:
    """Say whether any outcomes were exempt from winsorizing, and whether the data chose shares."""
    sentences = (
        ["Binary outcomes and short scales are not winsorized."] if cuts.spares_short_scale else []
    )
    if cuts.has_chosen_shares:
        sentences.append(
            "The share winsorized in each tail was chosen, blind to the groups, to give the "
            "shortest interval. Where it is large, the estimate compares the centres of the "
            "distributions."
        )
    return sentences


def is_published(run: Findings, study: Study) -> bool:
    """Tell whether the equation is estimated exactly as in Kock and Preinerstorfer (2026)."""
    return not (run.options.calibrate or run.simulation.scheme or study.standard_errors)


def cut_in_words(winsorizing: Winsorizing) -> str:
    """Format the share winsorized per tail that the contamination bound implies, or its range."""
    least, most = (format_share(share, 2) for share in winsorizing.share_range)
    if least == most:
        return most
    return f"{least} to {most}" if winsorizing.share_range[0] else f"up to {most}"


def listed(
    names: Sequence[str], labels: Labels, most_words: float = math.inf, last: str = "and"
) -> Phrase:
    """List terms by their labels. If the list is long, name the first few and count the rest."""
    most = len(names) if len(names) <= 2 * _MOST_NAMES else _MOST_NAMES
    words = itertools.accumulate(len(plain(labels.term(name)).split()) for name in names[:most])
    if (fitting := sum(count <= most_words for count in words)) < most - 1:
        most = max(fitting, 1)
    rest = [(f"{len(names) - most:,} more",)] * (len(names) > most)
    terms = [labels.term(name) for name in names[:most]]
    has_commas = any("," in str(piece) for term in terms for piece in term)
    every, comma = [*terms, *rest], "; " if has_commas else ", "
    return joined([joined(every[:-1], comma), *every[-1:]], f"{';' * has_commas} {last} ")


def _shares(study: Study, labels: Labels, shares_in_table: bool) -> Phrase:
    """Write the sentence that says what is winsorized, and at what share of each tail."""
    if not (study.winsorized or (shares_in_table and study.model is None)):
        has_other = study.winsorizing.cuts_first_stage or _HABIT.search(study.formula or "")
        return (f"Nothing {'else ' * bool(has_other)}is winsorized.",)
    cuts = study.winsorizing
    of = " of the non-zero values" if cuts.share_of == "nonzero" else ""
    parts: list[Phrase] = []
    for (low, high), outcomes in () if shares_in_table else cuts.fixed_shares.items():
        tails = [f"{name} {format_share(x)}" for name, x in (("bottom", low), ("top", high)) if x]
        cut = (
            f"{format_share(low)}{of} per tail" if low == high else f"the {' and '.join(tails)}{of}"
        )
        whose = (" for ", *listed(outcomes, labels)) if outcomes else ()
        parts.append((f" at {cut}" if tails else " not at all", *whose))
    if cuts.share_range and not shares_in_table:
        parts.append((f" at {cut_in_words(cuts)}{of} per tail" + " otherwise" * bool(parts),))
    elif not parts:
        parts.append((f" at the share{of} shown",))
    what, how = _KINDS_OF_CUTS[cuts.cuts]
    if cuts.cuts == "group" and not study.adjusted:
        what, how = "Each group is" if study.group else "Outcomes are", ""
    within = joined([labels.term(name) for name in cuts.cut_by], " × ")
    if within:
        how = how.replace(", over all rows", "")
        within = ", within each level of ", *within
    return f"{what} winsorized", *joined(parts, ";"), *within, how, "."


def _cells(study: Study, labels: Labels) -> Iterator[Phrase]:
    """Describe the cells, which are the sets of rows that are winsorized separately.

    Also say whether any share their cutoffs, are not winsorized at all, or are winsorized far more
    than was asked.
    """
    cuts = study.winsorizing
    if not study.winsorized:
        return
    if cells := joined([labels.term(name) for name in cuts.cell_variables], " and "):
        splits = joined([labels.term(name) for name in cuts.cell_controls], " and within ")
        splits = splits and (", and by whether that changes within ", *splits)
        if cuts.cuts != "residuals":
            yield "Winsorizing is done separately by ", *cells, *splits, "."
            if cuts.has_small_cells:
                yield ("Combinations with few rows are winsorized together.",)
        elif cuts.has_small_cells:
            yield "There are too few rows to winsorize separately by ", *cells, "."
    if cuts.groups_share_cuts:
        yield ("A level's groups are winsorized together, as they are small and of unequal size.",)
    if cuts.uncut_share:
        rows = format_share(cuts.uncut_share, 2)
        yield (f"Up to {rows} of the rows are in sets too small to be winsorized.",)
    if cuts.deepest_share:
        depth = format_share(cuts.deepest_share, 2)
        yield (f"To treat the groups alike, one is winsorized at up to {depth}.",)


def _tuning(study: Study, has_covariance: bool) -> str:
    """State the tuning constants λ, unless they are the defaults.

    λ1' and λ2' are included only if `has_covariance`, which says that the covariance estimator of
    Kock and Preinerstorfer is used.
    """
    names = ("λ1", "λ2", "λ1'", "λ2'") if has_covariance else ("λ1", "λ2")
    words = [
        ", ".join(f"{name} = {value:g}" for name, value in zip(names, row, strict=False))
        for row in study.winsorizing.lambdas
    ]
    if len(set(words)) > 1:
        words = [f"{each} ({level})" for each, level in zip(words, study.levels, strict=True)]
    return f"The tuning constants are {'; '.join(dict.fromkeys(words))}." if words else ""
