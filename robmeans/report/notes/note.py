"""The note beneath a table of one or more analyses, with its lettered cautions.

A sentence that applies to several of the analyses is printed once.
"""

import string
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from robmeans.report.cells import Cells, Letters
from robmeans.report.findings import Diagnostic, Findings
from robmeans.report.labels import Labels
from robmeans.report.notes.equations import describe_equation
from robmeans.report.notes.procedure import adjustment, corruption, critical_values
from robmeans.report.numbers import counted
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row
from robmeans.report.table import Mark, Phrase, joined, plain

# For rows not shown, a note quotes at most this many cautions that share the same advice.
_MOST_WORDINGS = 3
_MOVED = "moved the estimate by over a standard error, or by over a fifth"
# The note gives unwinsorized values only if winsorizing moved at most this many estimates far.
_MOST_MOVED = 4


class CautionMarks:
    """The footnote letters and the notes for the cautions of all the analyses in one table.

    `remedies` says whether each caution is followed by its advice.
    """

    def __init__(self, remedies: bool) -> None:
        self._remedies = remedies
        self._marked: dict[tuple[str, str], str] = {}
        self._hidden: dict[str, list[tuple[str, int]]] = {}
        self._unwinsorized: list[Phrase] = []
        self._n_moved, self._is_by_weights = 0, False

    def add(self, diagnostics: Iterable[Diagnostic], shown: Collection[int]) -> Letters:
        """Record the cautions, and give the footnote letters for the row positions `shown`."""
        letters: Letters = {}
        for each in diagnostics:
            remedy, here = each.remedy * self._remedies, set(each.rows).intersection(shown)
            for position in here:
                letter = self._marked.setdefault((each.text, remedy), _letter(len(self._marked)))
                letters.setdefault(position, []).append(letter)
            if (unseen := len(each.rows) - len(here)) or not here:
                self._hidden.setdefault(remedy, []).append((each.text, unseen))
        return letters

    def add_moved(
        self,
        letters: Letters,
        rows: Sequence[Row],
        labels: Labels,
        display: Display,
        name: str = "",
    ) -> None:
        """Add to `letters` a footnote letter for each estimate that winsorizing moved far.

        `rows` are the hypotheses of one analysis, which the note calls `name`. The note calls a
        hypothesis by its "stub" (its row label in the table), if it has one. Nothing is marked if
        the table also shows the unwinsorized estimates.
        """
        several = len({row["comparison"] for row in rows}) > 1
        for row in (x for x in rows if _is_moved(x) and "raw_estimate" not in display.columns):
            letter = self._marked.setdefault((_MOVED, ""), _letter(len(self._marked)))
            self._is_by_weights |= not row["n_winsorized"]
            letters.setdefault(row["position"], []).append(letter)
            self._n_moved += 1
            if self._n_moved <= _MOST_MOVED:
                cells = Cells(Entry(row["outcome"], [row]), display, [0.0], {})
                raw, error = (
                    cells.figure(row, x).number for x in ("raw_estimate", "raw_std_error")
                )
                contrast = labels.contrast(row["comparison"], always=True) if several else ()
                whose = joined(
                    [
                        row.get("stub") or labels.outcome(row),
                        contrast,
                        labels.subgroup(row),
                        (name,) * bool(name),
                    ]
                )
                self._unwinsorized.append(
                    (f"{raw} ({error}) for ".replace(" (NA)", "").replace("-", "−"), *whose)
                )

    def unmarked_notes(self, where: str) -> list[Phrase]:
        """Give the cautions that apply to no row shown, or also to rows that are not shown.

        `where` is inserted after the word "Caution", as in " on rows not shown".
        """
        explained = {remedy for _, remedy in self._marked}
        return [
            (f"Caution{where}: {_tally(texts)}. {'' if remedy in explained else remedy}".strip(),)
            for remedy, texts in self._hidden.items()
        ]

    def marked_notes(self) -> list[Phrase]:
        """Give the sentences that explain each footnote letter."""
        cause = "Winsorizing or the lower weights" if self._is_by_weights else "Winsorizing"
        moved: Phrase = (f" {cause} {_MOVED}.",)
        if len(self._unwinsorized) == self._n_moved:
            moved += " Unwinsorized, it is ", *joined(self._unwinsorized, "; "), "."
        notes: list[Phrase] = []
        for (text, remedy), letter in self._marked.items():
            sentences = (f" {text[:1].upper()}{text[1:]}. {remedy}".rstrip(),)
            notes.append((Mark(letter), *(moved if text == _MOVED else sentences)))
        return notes


def _is_moved(row: Row) -> bool:
    """Tell whether winsorizing moved an estimate by over a standard error, in either direction.

    If either estimate is over two standard errors from the null, it is enough to move by over a
    fifth of the unwinsorized estimate's distance from the null.
    """
    before, after = row["raw_estimate"] - row["null"], row["estimate"] - row["null"]
    change, error = abs(after - before), row["std_error"]
    is_clear = abs(before) > 2 * row["raw_std_error"] or abs(after) > 2 * error
    return error > 0 and (change > error or (is_clear and change > abs(before) / 5))


def _letter(index: int) -> str:
    """Give the footnote letter at `index` in the sequence a, …, z, aa, ab, …."""
    before, last = divmod(index, 26)
    return (_letter(before - 1) if before else "") + string.ascii_lowercase[last]


def _tally(texts: Sequence[tuple[str, int]]) -> str:
    """List the first few cautions with how many tests each affects, and total the rest."""
    totals: dict[str, int] = {}
    for text, count in texts:
        totals[text] = totals.get(text, 0) + count
    parts = [f"{text} ({counted(n, 'test')})" if n else text for text, n in totals.items()]
    if len(parts) > _MOST_WORDINGS:
        rest = sum(list(totals.values())[_MOST_WORDINGS:])
        parts[_MOST_WORDINGS:] = [f"the like for {rest:,} more"]
    return "; ".join(parts)


@dataclass(frozen=True)
class Member:
    """One of the analyses in a table, with what the table's note needs to describe it."""

    findings: Findings
    labels: Labels
    name: str = ""  # The note calls the analysis by this name, such as "Panel A".
    legend: Sequence[str] = ()  # These sentences say how to read its cells.
    omission: str = ""  # This sentence says how many of its tests are not shown, if any.


def title_of(findings: Findings, labels: Labels, display: Display) -> Phrase:
    """Give the caller's title, or one that says what is tested."""
    if display.title is not None:
        return (display.title,)
    if findings.from_elsewhere:
        return ("Step-down tests of estimates that are not winsorized",)
    kinds = {
        "means" if c.group or c.is_mean else "regression coefficients" for c in findings.contrasts
    }
    what = "winsorized " * findings.winsorized + " and ".join(sorted(kinds))
    group = findings.groups[0]
    if group is None or len(findings.groups) > 1:
        return (f"Step-down tests of {what}",)
    opening = "Balance" if display.style == "balance" else "Step-down tests"
    return f"{opening} of {what}, by ", *labels.term(group)


def footer(findings: Findings) -> list[str]:
    """Write the note as plain text, for a sheet with a ``note`` column and no footnote letters."""
    cautions = CautionMarks(remedies=True)
    cautions.add(findings.diagnostics, shown=())
    notes = _describe([Member(findings, Labels(findings))], "", (), ["p_adjusted"])
    return [plain(note) for note in [*notes, *cautions.unmarked_notes("")]]


def table_notes(
    members: Sequence[Member],
    display: Display,
    cautions: CautionMarks,
    within: str,
    in_table: Collection[str],
    first: Sequence[Phrase] = (),
) -> list[Phrase]:
    """Write a table's note, followed by its cautions.

    The sentences `first` come after any note of the user's and before the description of the
    analyses. `within` is "panel" or "column" if each of those is its own family of tests, and
    otherwise empty. `in_table` names what the table already shows, so that the note can omit it.
    """
    is_cut = any(member.omission for member in members)
    note = [
        *([(display.note,)] if display.note else []),
        *first,
        *_describe(members, within, [*in_table, "draws"], display.columns),
    ]
    return [
        *(() if display.note is False else note),
        *cautions.unmarked_notes(" on rows not shown" * is_cut),
        *cautions.marked_notes(),
    ]


def _describe(
    members: Sequence[Member], within: str, in_table: Collection[str], columns: Collection[str]
) -> list[Phrase]:
    """Describe the analyses, giving first the sentences that hold for every equation.

    The other sentences are grouped after the names of the analyses or equations they apply to.
    """
    runs = [member.findings for member in members]
    owners: dict[Phrase, list[tuple[int, int]]] = {}
    for at, member in enumerate(members):
        run, labels = member.findings, member.labels
        for number, study in enumerate(run.studies):
            for sentence in dict.fromkeys(
                [
                    *([(member.omission,)] if member.omission else []),
                    *describe_equation(run, study, labels, in_table),
                    adjustment(run, within, columns),
                    corruption(run, study, labels, "bound" in in_table),
                    critical_values(run, runs, "draws" in in_table),
                    *((each,) for each in member.legend),
                ]
            ):
                owners.setdefault(sentence, []).append((at, number))
    groups: dict[tuple[tuple[int, int], ...], list[Phrase]] = {}
    for sentence, own in owners.items():
        groups.setdefault(tuple(own), []).append(sentence)
    everyone = sum(len(member.findings.studies) for member in members)
    shared = next((each for own, each in groups.items() if len(own) == everyone), [])
    return shared + [
        (*_whose(members, own), ": ", *joined(sentences, " "))
        for own, sentences in groups.items()
        if len(own) < everyone
    ]


def _whose(members: Sequence[Member], owners: Sequence[tuple[int, int]]) -> Phrase:
    """Name the equations in `owners`, each given as (position in `members`, equation number)."""
    names: list[Phrase] = []
    for at, member in enumerate(members):
        run, numbers = member.findings, [number for own, number in owners if own == at]
        if len(numbers) == len(run.studies):
            names.append((member.name,))
        elif numbers:
            which = _equations(run, member.labels, numbers)
            names.append((member.name, " (", *which, ")") if member.name else which)
    return joined(names)


def _equations(run: Findings, labels: Labels, numbers: Sequence[int]) -> Phrase:
    """Identify these equations by their numbers or by their outcomes."""
    if run.numbers_equations:
        return (f"Eq. {', '.join(str(number + 1) for number in numbers)}",)
    outcomes = run.rows["outcome"][run.rows["equation"].isin(numbers)].unique()
    return joined((labels.variable(name),) for name in outcomes)
