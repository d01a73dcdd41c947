"""The rows at a table's foot, which give each analysis's design, joint test and number of draws."""

from collections.abc import Callable, Iterator, Sequence

from robmeans.core import Study
from robmeans.report.cells import count_figure, p_figure
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import cut_in_words, f_range, listed, source_of
from robmeans.report.numbers import format_ratio
from robmeans.report.options import Display
from robmeans.report.table import Cell, Figure, Phrase, Record, plain

_FIRST_STAGE = "First-stage F"
_BALANCE_TEST = "Joint max-t p-value"
# A list of controls with more characters than this goes in the note, not in the row's label.
_MOST_LETTERS = 40


def design_rows(
    runs: Sequence[Findings], labels: Sequence[Labels]
) -> tuple[list[Record], list[Phrase]]:
    """Give the rows that show each analysis's controls, fixed effects, weights and clusters.

    Also return a sentence of the note for each list of controls that is too long for its row.
    """

    def marks(of: Callable[[Study], Sequence[str | None]]) -> dict[str, tuple[str, ...]]:
        """Map each name that `of` lists to "Yes", "Some" or "No" for each analysis."""
        names = dict.fromkeys(name for run in runs for s in run.studies for name in of(s) if name)
        return {
            name: tuple(_mark([name in of(s) for s in r.studies]) for r in runs) for name in names
        }

    def owner(pattern: Sequence[str]) -> Labels:
        """Give the labels of the first analysis that `pattern` does not mark "No"."""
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
    rows += [_row(("Fixed effects: ", *owner(p).term(x)), p) for x, p in marks(_effects).items()]
    # Weight variables with the same label, as in two survey rounds, share a row.
    weights: dict[Phrase, Sequence[str]] = {}
    for name, pattern in marks(_weights).items():
        label = owner(pattern).term(name)
        # As strings, "Yes" > "Some" > "No", so max keeps the mark that shows the most use.
        weights[label] = list(map(max, pattern, weights.get(label, pattern)))
    rows += [_row(("Weights: ", *label), pattern) for label, pattern in weights.items()]
    for name, pattern in marks(lambda study: list(study.clusters)).items():
        counts: list[list[Cell]] = [
            [(mark,) if mark == "No" else count_figure(*run.clusters_used(name))]
            for run, mark in zip(runs, pattern, strict=True)
        ]
        rows.append(Record(("Clusters: ", *owner(pattern).term(name)), counts))
    return rows, notes


def cut_rows(runs: Sequence[Findings]) -> list[Record]:
    """Give the row of the shares winsorized, or no row if they are too varied for one cell each."""
    cuts = [run.studies[0].winsorizing for run in runs]
    if any(len(r.studies) > 1 for r in runs) or any(
        x.fixed_shares or not x.share_range for x in cuts
    ):
        return []
    return [_row(("Winsorized, per tail",), list(map(cut_in_words, cuts)))]


def inference_rows(runs: Sequence[Findings], display: Display) -> list[Record]:
    """Give the rows for each analysis's first-stage F, joint test and number of draws.

    These numbers are not aligned on the decimal point, as they share a column with estimates.
    """
    rows: dict[str, list[list[Cell]]] = {}
    for at, run in enumerate(runs):
        for name, figure in _test_figures(run, display, len(runs) > 1):
            rows.setdefault(name, [[] for _ in runs])[at] = [figure]
    ordered = sorted(rows, key=lambda name: name != _FIRST_STAGE)
    return [Record((name,), rows[name]) for name in ordered]


def _test_figures(run: Findings, display: Display, beside: bool) -> Iterator[tuple[str, Cell]]:
    """Yield the label and value of each foot row on one analysis's inference.

    `beside` says whether other analyses stand beside it in the table.
    """
    errors = filter(None, (study.standard_errors for study in run.studies))
    if beside and (f := [value for each in errors for value in each.first_stage_f]):
        yield _FIRST_STAGE, (f_range(min(f), max(f)),)
    if display.journal and run.family_size > 1:
        name = _BALANCE_TEST if display.style == "balance" else "Joint test (p-value)"
        yield name, p_figure(run.p_global, (run.options.alpha, *display.stars), alone=not beside)
    draws, rank = run.simulation.draws, run.simulation.rank
    if draws and (rank or run.simulation.scheme):
        yield f"{source_of(run).capitalize()}, B", count_figure(draws)
    if draws and rank:
        ratio = Figure(format_ratio(rank, draws, 4), aligned=False, value=rank / draws)
        yield "Quantile, m(B,α,d)/B", ratio


def _effects(study: Study) -> Sequence[str]:
    return study.fixed_effects


def _weights(study: Study) -> Sequence[str | None]:
    return [study.weights]


def _mark(by_equation: Sequence[bool]) -> str:
    """Say whether all ("Yes"), some ("Some") or none ("No") of the equations have a feature."""
    return "Yes" if all(by_equation) else "Some" if any(by_equation) else "No"


def _row(name: Phrase, texts: Sequence[str]) -> Record:
    return Record(name, [[(text,)] for text in texts])
