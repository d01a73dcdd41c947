"""Diagnostics as lettered marks on the rows, and as notes that explain the letters."""

import dataclasses
import string
from collections.abc import Collection, Iterable, Sequence

from robmeans.report.findings import Diagnostic
from robmeans.report.numbers import counted
from robmeans.report.table import Mark, Phrase

_MOST_WORDINGS = 3  # of one kind of caution, among rows that are not shown


class Cautions:
    """The diagnostics, as they bear on the rows shown."""

    def __init__(
        self, diagnostics: Iterable[Diagnostic], shown: Collection[int], remedies: bool = True
    ) -> None:
        self._letters: dict[int, list[str]] = {}
        self._marked: dict[tuple[str, str], str] = {}
        self._hidden: dict[str, list[tuple[str, int]]] = {}
        on_show = set(shown)
        for full in diagnostics:
            diagnostic = full if remedies else dataclasses.replace(full, remedy="")
            here = on_show.intersection(diagnostic.rows)
            if here:
                self._mark(diagnostic, here)
            unseen = len(diagnostic.rows) - len(here)
            if unseen or not here:
                self._hidden.setdefault(diagnostic.remedy, []).append((diagnostic.text, unseen))

    def letters(self, position: int) -> list[str]:
        return self._letters.get(position, [])

    def unmarked_notes(self, where: str) -> list[Phrase]:
        """Cautions on rows that no mark can point to."""
        explained = {remedy for _, remedy in self._marked}
        return [
            (f"Caution{where}: {_tally(texts)}. {'' if remedy in explained else remedy}".strip(),)
            for remedy, texts in self._hidden.items()
        ]

    def marked_notes(self) -> list[Phrase]:
        """A note for each letter. Letters that share a remedy share a paragraph."""
        by_remedy: dict[str, list[str | Mark]] = {}
        for (text, remedy), letter in self._marked.items():
            sentence = f" {text[:1].upper()}{text[1:]}. "
            by_remedy.setdefault(remedy, []).extend([Mark(letter), sentence])
        return [(*pieces, remedy) for remedy, pieces in by_remedy.items()]

    def _mark(self, diagnostic: Diagnostic, positions: Iterable[int]) -> None:
        wording = diagnostic.text, diagnostic.remedy
        letter = self._marked.setdefault(wording, _letter(len(self._marked)))
        for position in positions:
            self._letters.setdefault(position, []).append(letter)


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
