"""The rows at a table's foot: control means, counts, the design, joint tests and the draws."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from robmeans.core import Keyword, RobmeansError, Study
from robmeans.report.cells import FOOT_HEADERS, Cells, count_figure, foot_heading, p_figure
from robmeans.report.findings import JOINT_TESTS, Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import cut_in_words, f_range, listed, source_of
from robmeans.report.numbers import format_ratio
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row
from robmeans.report.table import Cell, Figure, Phrase, Record, joined, plain

DESIGN = ("controls", "fixed_effects", "weights", "clusters")
# These rows describe a whole analysis, and not one of its columns.
OF_FAMILY = ("across_outcomes", "max_t", "draws")
# A list of controls with more characters than this goes in the note, not in the row's label.
_MOST_LETTERS = 40
_LACKING = {
    "control_mean": "a control group",
    "control_sd": "a control group",
    "n": "the count of rows",
    "first_stage_f": "instruments",
    "winsorized": "one share for all outcomes",
    "draws": "a method that makes random draws",
}

Lines = Iterator[tuple[Phrase, Cell]]  # Each is a row's label, and its cell in one place.


class Place(NamedTuple):
    """What one cell of a foot row describes: these hypotheses of one analysis."""

    run: Findings
    labels: Labels
    rows: Sequence[Row]

    @property
    def studies(self) -> list[Study]:
        """List the equations that the hypotheses belong to."""
        numbers = sorted({row["equation"] for row in self.rows})
        return [self.run.studies[at] for at in numbers] or list(self.run.studies)


class Foot:
    """The foot of a table, as `records` with a cell for each of the `places`.

    `names` chooses the rows, and `kinds` has each record's name. `notes` are the sentences that the
    rows need. A row that the user asked for must exist, and any other is left out if it does not.
    """

    def __init__(self, places: Sequence[Place], names: Sequence[str], display: Display) -> None:
        self._places, self._display = places, display
        self.kinds, self.records, self.notes = list[str](), list[Record](), list[Phrase]()
        for name in names:
            records = list(self._design(name) if name in DESIGN else self._numbers(name))
            if not records and display.foot is not None and name in DESIGN:
                records = [Record((FOOT_HEADERS[name],), [[("No",)] for _ in places])]
            if not records and display.foot is not None and any(x.rows for x in places):
                lacking = _LACKING.get(name, "several hypotheses")
                raise RobmeansError(
                    Keyword("foot"), f" names {name!r}, which needs {lacking}. Leave it out."
                )
            self.kinds += [name] * len(records)
            self.records += records

    def _numbers(self, name: str) -> Iterator[Record]:
        """Yield the rows of one kind. Places share a row if they give it the same label."""
        found: dict[Phrase, list[list[Cell]]] = {}
        for at, place in enumerate(self._places):
            for label, cell in self._lines(name, place):
                found.setdefault(label, [[] for _ in self._places])[at] = [cell]
        return map(Record, found, found.values())

    def _lines(self, name: str, place: Place) -> Lines:
        run, rows = place.run, place.rows
        if name in ("control_mean", "control_sd", *JOINT_TESTS):
            yield from self._one_by_one(name, place)
        elif name == "n" and (n := [x["n_total"] for x in rows if x["n_total"] > 0]):
            yield ("N",), count_figure(*map(int, n))
        elif name == "first_stage_f" and (f := [x[name] for x in rows if x.get(name, 0) > 0]):
            yield ("First-stage F",), (f_range(min(f), max(f)),)
        elif name == "winsorized" and (share := _share(place.studies)):
            yield ("Winsorized, per tail",), (share,)
        elif name == "max_t" and run.family_size > 1:
            thresholds = run.options.alpha, *self._display.stars
            is_alone = not set(JOINT_TESTS) & set(self._display.foot_rows)
            label = "Joint test (p-value)" if is_alone else "Joint max-t p-value"
            yield (label,), p_figure(run.p_global, thresholds, alone=False)
        elif name == "draws" and (draws := run.simulation.draws):
            if (rank := run.simulation.rank) or run.simulation.scheme:
                yield (f"{source_of(run).capitalize()}, B",), count_figure(draws)
            if rank:
                ratio = Figure(format_ratio(rank, draws, 4), aligned=False, value=rank / draws)
                yield ("Quantile, m(B,α,d)/B",), ratio

    def _one_by_one(self, name: str, place: Place) -> Lines:
        """Yield a line for each outcome, or for each contrast. If there are several it is named."""
        run, labels, is_across = place.run, place.labels, name == "across_outcomes"
        heading = foot_heading(name, run, labels)
        by_name: dict[Phrase, list[Row]] = {}
        for row in place.rows:
            named = labels.arm(row["comparison"]) if is_across else labels.outcome(row)
            by_name.setdefault(joined([named, labels.subgroup(row)]), []).append(row)
        for whose, rows in by_name.items():
            # A joint test that was refused has a reason, and is shown as NA.
            known = [x for x in rows if x.get(f"{name}_reason") or x.get(name) == x.get(name, 0)]
            if known:
                cells = Cells(
                    Entry(rows[0]["outcome"], rows), self._display, [run.options.alpha], {}
                )
                label = joined([heading, whose * (len(by_name) > 1)], ": ")
                yield label, cells.figure(known[0], name)

    def _design(self, name: str) -> Iterator[Record]:
        """Yield the rows that mark controls, fixed effects or weights, or that count clusters."""
        if name == "controls":
            yield from self._controls()
        elif name == "fixed_effects":
            for effect, marks in self._marks(lambda study: study.fixed_effects).items():
                yield _row(("Fixed effects: ", *self._owner(marks).term(effect)), marks)
        elif name == "weights":
            # Weight variables with the same label, as in two survey rounds, share a row.
            weights: dict[Phrase, Sequence[str]] = {}
            for column, marks in self._marks(lambda study: [study.weights]).items():
                label = self._owner(marks).term(column)
                # As strings, "Yes" > "Some" > "No", so max keeps the mark that shows the most use.
                weights[label] = list(map(max, marks, weights.get(label, marks)))
            yield from (_row(("Weights: ", *label), marks) for label, marks in weights.items())
        else:
            for column, marks in self._marks(lambda study: list(study.clusters)).items():
                counts = [[_clusters(place, column)] for place in self._places]
                yield Record(("Clusters: ", *self._owner(marks).term(column)), counts)

    def _controls(self) -> Iterator[Record]:
        """Yield a row for each set of controls that are always used together."""
        sets: dict[tuple[str, ...], list[str]] = {}
        for name, marks in self._marks(lambda study: study.covariates).items():
            sets.setdefault(marks, []).append(name)
        for number, (marks, names) in enumerate(sets.items(), 1):
            controls = listed(names, self._owner(marks))
            heading = "Controls" + f", set {number}" * (len(sets) > 1)
            if is_long := len(plain(controls)) > _MOST_LETTERS:
                self.notes.append((f"{heading}{',' * (len(sets) > 1)} are ", *controls, "."))
            yield _row((heading,) if is_long else ("Controls: ", *controls), marks)
        for name, marks in self._marks(lambda s: ["Baseline outcome"] * s.has_baseline).items():
            yield _row((name,), marks)

    def _marks(self, of: Callable[[Study], Sequence[str | None]]) -> dict[str, tuple[str, ...]]:
        """Map each name that `of` lists to "Yes", "Some" or "No" for each place."""
        every = [place.studies for place in self._places]
        names = dict.fromkeys(name for own in every for s in own for name in of(s) if name)
        return {x: tuple(_mark([x in of(s) for s in own]) for own in every) for x in names}

    def _owner(self, marks: Sequence[str]) -> Labels:
        """Give the labels of the first place that is not marked "No"."""
        return next(x.labels for x, mark in zip(self._places, marks, strict=True) if mark != "No")


def usual_foot(display: Display) -> tuple[str, ...]:
    """Name the rows with which every table of this style ends."""
    tests = {"balance": ("across_outcomes", "max_t"), "journal": ("max_t",)}
    return *tests.get(display.style, ()), "draws"


def is_same(record: Record) -> bool:
    """Tell whether a row has one and the same cell in all of its columns."""
    return all(record.stacks) and len({plain(stack[0]) for stack in record.stacks}) == 1


def shown_once(record: Record) -> Record:
    """Give a row's first cell alone, across the columns from there to its last cell."""
    used = [at for at, stack in enumerate(record.stacks) if stack]
    stacks = [stack if at == used[0] else [] for at, stack in enumerate(record.stacks)]
    return Record(record.stub, stacks, used[-1] - used[0] + 1)


def _share(studies: Sequence[Study]) -> str:
    """Format the share winsorized, or give "" if the shares are too varied for one cell."""
    cuts = studies[0].winsorizing
    is_one = len(studies) == 1 and cuts.share_range and not cuts.fixed_shares
    return cut_in_words(cuts) if is_one else ""


def _clusters(place: Place, column: str) -> Cell:
    """Count the clusters by this column that the place's estimates use."""
    counts = [n for study in place.studies for n in study.cluster_ranges.get(column, ())]
    own = [int(x["n_clusters"]) for x in place.rows if x.get("n_clusters", 0) > 0]
    is_alone = all(list(study.clusters) == [column] for study in place.studies)
    return count_figure(*(own if own and is_alone else counts)) if counts else ("No",)


def _mark(by_equation: Sequence[bool]) -> str:
    """Say whether all ("Yes"), some ("Some") or none ("No") of the equations have a feature."""
    return "Yes" if all(by_equation) else "Some" if any(by_equation) else "No"


def _row(name: Phrase, texts: Sequence[str]) -> Record:
    return Record(name, [[(text,)] for text in texts])
