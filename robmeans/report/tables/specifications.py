"""The rows at a table's foot that say what each column's analysis has."""

from collections.abc import Callable, Sequence

from robmeans.core import Study
from robmeans.report.cells import count_figure
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import cut_in_words, listed
from robmeans.report.table import Cell, Phrase, Record, plain

_MOST_LETTERS = 40  # of a list of controls in a row's name; a longer one goes in the note


def design_rows(
    runs: Sequence[Findings], labels: Sequence[Labels]
) -> tuple[list[Record], list[Phrase]]:
    """The rows, and notes that spell out their lists of controls."""

    def marks(of: Callable[[Study], Sequence[str | None]]) -> dict[str, tuple[str, ...]]:
        names = dict.fromkeys(name for run in runs for s in run.studies for name in of(s) if name)
        return {
            name: tuple(_mark([name in of(s) for s in r.studies]) for r in runs) for name in names
        }

    def owner(pattern: Sequence[str]) -> Labels:
        return next(own for own, mark in zip(labels, pattern, strict=True) if mark != "No")

    sets: dict[tuple[str, ...], list[str]] = {}
    for name, pattern in marks(lambda study: study.covariates).items():
        sets.setdefault(pattern, []).append(name)
    rows, notes = [], []
    for number, (pattern, names) in enumerate(sets.items(), 1):
        controls = listed(names, owner(pattern))
        heading = "Controls" + f", set {number}" * (len(sets) > 1)
        if len(plain(controls)) > _MOST_LETTERS:
            notes.append((f"{heading}{',' * (len(sets) > 1)} are ", *controls, "."))
            rows.append(_row((heading,), pattern))
        else:
            rows.append(_row(("Controls: ", *controls), pattern))
    for name, pattern in marks(lambda study: ["Baseline outcome"] * study.has_baseline).items():
        rows.append(_row((name,), pattern))
    for kind, of in (("Fixed effects: ", _effects), ("Weights: ", _weights)):
        rows += [_row((kind, *owner(p).term(name)), p) for name, p in marks(of).items()]
    for name, pattern in marks(lambda study: [study.cluster]).items():
        counts: list[list[Cell]] = [
            [(mark,) if mark == "No" else count_figure(run.n_clusters or 0)]
            for run, mark in zip(runs, pattern, strict=True)
        ]
        rows.append(Record(("Clusters: ", *owner(pattern).term(name)), counts))
    return rows, notes


def cut_rows(runs: Sequence[Findings]) -> list[Record]:
    """None, where shares were set for some outcomes or equations and need a sentence."""
    cuts = [run.studies[0].winsorizing for run in runs]
    if any(len(r.studies) > 1 for r in runs) or any(
        x.fixed_shares or not x.share_range for x in cuts
    ):
        return []
    return [_row(("Winsorized, per tail",), list(map(cut_in_words, cuts)))]


def _effects(study: Study) -> Sequence[str]:
    return study.fixed_effects


def _weights(study: Study) -> Sequence[str | None]:
    return [study.weights]


def _mark(by_equation: Sequence[bool]) -> str:
    return "Yes" if all(by_equation) else "Some" if any(by_equation) else "No"


def _row(name: Phrase, texts: Sequence[str]) -> Record:
    return Record(name, [[(text,)] for text in texts])
