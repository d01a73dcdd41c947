"""The sentences beneath a table that say what was winsorized, and how."""

from collections.abc import Sequence

from robmeans.core import Study, Winsorizing
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_share
from robmeans.report.table import Phrase, joined

_MOST_NAMES = 8
# What is winsorized, and how: the two ends of the sentence that gives the shares.
_KINDS_OF_CUTS = {
    "group": ("Residuals are", ", each group at its own cuts"),
    "cell": ("Residuals are", ", each cell at its own cuts"),
    "residuals": ("Residuals are", ", all at one pair of cuts"),
    "outcome": ("Outcomes are", ", over all rows, and the cuts are taken as known"),
}


def describe_winsorizing(
    run: Findings, study: Study, labels: Labels, in_table: bool
) -> list[Phrase]:
    """Give the shares, unless they are `in_table`; and any cells and tuning."""
    sentences = [*_cells(study), _tuning(study, has_covariance=is_published(run, study))]
    return [_shares(study, labels, in_table), *((each,) for each in sentences if each)]


def exceptions_to_shares(cuts: Winsorizing) -> list[str]:
    """Say which outcomes were left whole, and whether the data chose the shares."""
    sentences = ["Binary outcomes are not winsorized."] if cuts.spares_binary else []
    if cuts.has_chosen_shares:
        sentences.append(
            "The share winsorized in each tail was chosen, blind to the groups, to give the "
            "shortest interval. Where it is large, the estimate compares the centres of the "
            "distributions."
        )
    return sentences


def is_published(run: Findings, study: Study) -> bool:
    """Whether this equation is estimated as in the paper, to the letter."""
    return not (run.options.calibrate or run.simulation.scheme or study.standard_errors)


def cut_in_words(winsorizing: Winsorizing) -> str:
    """The share of each tail that the contamination bound had winsorized."""
    least, most = (format_share(share, 2) for share in winsorizing.share_range)
    if least == most:
        return most
    return f"{least} to {most}" if winsorizing.share_range[0] else f"up to {most}"


def listed(names: Sequence[str], labels: Labels) -> Phrase:
    most = len(names) if len(names) <= 2 * _MOST_NAMES else _MOST_NAMES
    rest = [(f"and {len(names) - most:,} more",)] * (len(names) > most)
    terms = [labels.term(name) for name in names[:most]]
    has_commas = any("," in str(piece) for term in terms for piece in term)
    return joined([*terms, *rest], "; " if has_commas else ", ")


def _shares(study: Study, labels: Labels, shares_in_table: bool) -> Phrase:
    if not study.winsorized:
        return () if shares_in_table else ("Nothing is winsorized.",)
    cuts = study.winsorizing
    of = " of the non-zero values" if cuts.share_of == "nonzero" else ""
    parts: list[Phrase] = []
    for (low, high), outcomes in cuts.fixed_shares.items():
        tails = [f"{name} {format_share(x)}" for name, x in (("bottom", low), ("top", high)) if x]
        cut = (
            f"{format_share(low)}{of} per tail" if low == high else f"the {' and '.join(tails)}{of}"
        )
        whose = (" for ", *listed(outcomes, labels)) if outcomes else ()
        parts.append((f" at {cut}" if tails else " not at all", *whose))
    if cuts.share_range and not shares_in_table:
        parts.append((f" at {cut_in_words(cuts)}{of} per tail" + " otherwise" * bool(parts),))
    elif of and not parts:
        parts.append((f" at a share{of}",))
    what, how = _KINDS_OF_CUTS[cuts.cuts]
    if cuts.cuts == "group" and not study.adjusted:
        what, how = "Each group is" if study.group else "Outcomes are", ""
    return f"{what} winsorized", *joined(parts, ";"), how, "."


def _cells(study: Study) -> list[str]:
    """Say what the cells are, which of them share their cuts, and if any lost far more rows."""
    cuts, sentences = study.winsorizing, list[str]()
    if not study.winsorized:
        return sentences
    if cells := " × ".join(cuts.cell_variables):
        if cuts.cell_controls:
            cells += f", split by how that changes within {' and within '.join(cuts.cell_controls)}"
        has_own_cuts = cuts.cuts != "residuals"
        if has_own_cuts:
            sentences.append(f"The cells are {cells}.")
        if cuts.has_small_cells:
            which = "Those with few rows" if has_own_cuts else f"The cells ({cells}) are small, and"
            sentences.append(f"{which} share one pair of cuts.")
    if cuts.deepest_share:
        sentences.append(
            "So that being winsorized is unrelated to the group, given the weights and controls, "
            f"one group loses up to {format_share(cuts.deepest_share, 2)} in a tail."
        )
    return sentences


def _tuning(study: Study, has_covariance: bool) -> str:
    """Give the λ, unless they are the defaults. Only the paper's covariance has two of its own."""
    names = ("λ1", "λ2", "λ1'", "λ2'") if has_covariance else ("λ1", "λ2")
    words = [
        ", ".join(f"{name} = {value:g}" for name, value in zip(names, row, strict=False))
        for row in study.winsorizing.lambdas
    ]
    if len(set(words)) > 1:
        words = [f"{each} ({level})" for each, level in zip(words, study.levels, strict=True)]
    return f"The tuning constants are {'; '.join(dict.fromkeys(words))}." if words else ""
