"""Diagnostics as lettered marks on the rows, and as notes that explain the letters."""

import string
from collections.abc import Collection, Iterable, Sequence

from robmeans.report.findings import Diagnostic
from robmeans.report.numbers import counted
from robmeans.report.table import Mark, Phrase

_MOST_WORDINGS = 3  # of one kind of caution, among rows that are not shown

Letters = dict[int, list[str]]  # by a hypothesis's position


class Cautions:
    """The diagnostics of all the analyses in one table."""

    def __init__(self, remedies: bool) -> None:
        self._remedies = remedies
        self._marked: dict[tuple[str, str], str] = {}
        self._hidden: dict[str, list[tuple[str, int]]] = {}

    def add(self, diagnostics: Iterable[Diagnostic], shown: Collection[int]) -> Letters:
        letters: Letters = {}
        for each in diagnostics:
            remedy, here = each.remedy * self._remedies, set(each.rows).intersection(shown)
            for position in here:
                letter = self._marked.setdefault((each.text, remedy), _letter(len(self._marked)))
                letters.setdefault(position, []).append(letter)
            if (unseen := len(each.rows) - len(here)) or not here:
                self._hidden.setdefault(remedy, []).append((each.text, unseen))
        return letters

    def unmarked_notes(self, where: str) -> list[Phrase]:
        """Cautions on rows that no mark can point to."""
        explained = {remedy for _, remedy in self._marked}
        return [
            (f"Caution{where}: {_tally(texts)}. {'' if remedy in explained else remedy}".strip(),)
            for remedy, texts in self._hidden.items()
        ]

    def marked_notes(self) -> list[Phrase]:
        return [
            (Mark(letter), f" {text[:1].upper()}{text[1:]}. {remedy}".rstrip())
            for (text, remedy), letter in self._marked.items()
        ]


def _letter(index: int) -> str:
    """a … z, aa, ab …"""
    before, last = divmod(index, 26)
    return (_letter(before - 1) if before else "") + string.ascii_lowercase[last]


def _tally(texts: Sequence[tuple[str, int]]) -> str:
    totals: dict[str, int] = {}
    for text, count in texts:
        totals[text] = totals.get(text, 0) + count
    parts = [f"{text} ({counted(n, 'test')})" if n else text for text, n in totals.items()]
    if len(parts) > _MOST_WORDINGS:
        rest = sum(list(totals.values())[_MOST_WORDINGS:])
        parts[_MOST_WORDINGS:] = [f"the like for {rest:,} more"]
    return "; ".join(parts)
