"""The results of an analysis as plain data, from which every table, note and plot is built."""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from robmeans.core import Concern, Contrast, Options, RobmeansError, Simulation, Study

TIDY_COLUMNS = (
    "outcome", "contrast", "subgroup", "n", "n_reference", "mean", "mean_reference", "estimate",
    "std_error", "statistic", "p_value", "p_adjusted", "conf_low", "conf_high", "critical_value",
    "step", "reject", "n_winsorized", "raw_estimate", "note", "df", "sd_reference",
    "chosen_share", "raw_std_error", "pointwise_low", "pointwise_high",
)  # fmt: skip
# A note identifies an equation by its outcomes' names if it has at most this many outcomes.
_MOST_NAMED = 3
ADJUSTMENTS = ("holm", "bh", "sharpened", "by")
JOINT_TESTS = ("zero", "equal", "leads", "across_outcomes")


@dataclass(frozen=True)
class Diagnostic:
    """A caution about some hypotheses, in words, with advice on what to do."""

    key: Concern
    text: str  # The caution is a lower-case clause, as in the ``note`` column.
    remedy: str  # The advice is in full sentences.
    rows: tuple[int, ...]  # These are the hypotheses' positions in Findings.rows.


@dataclass(frozen=True, eq=False)
class Findings:
    """The results of one analysis, with a description of each of its equations in ``studies``.

    ``rows`` has one row per hypothesis, and may hold any set of hypotheses in any order. It has the
    TIDY_COLUMNS, the columns that `units.py` describes, and these:

    - ``equation`` is the position of the hypothesis's equation in ``studies``.
    - ``comparison`` is its Contrast.
    - ``by`` is the variable that defines its subgroup, or "".
    - ``null`` is the value under the null hypothesis.
    - ``stated_null`` is the part of that value that the contrast's name does not show.
    - ``n_total`` counts the outcome's values in all groups.
    - ``n_clusters`` counts its clusters, and ``first_stage_f`` is its first stage's F statistic.
    - ``control_mean`` and ``control_sd`` are of its rows that have no tested treatment.
    - ``sd`` is the outcome's standard deviation in the hypothesis's group.
    - ``tested`` is False if the hypothesis is untestable.
    - ``score`` is the evidence against the null, on the scale that the step-down used. Larger is
      stronger under every alternative, and NaN means that there is none.

    ``steps`` has one row per step of the step-down, with ``step`` (counted from 1), ``active`` (the
    number of hypotheses not yet rejected), ``critical_value`` (on the scale of ``score``) and
    ``rejected`` (the number that the step rejects).
    """

    rows: pd.DataFrame
    steps: pd.DataFrame
    studies: tuple[Study, ...]
    options: Options
    family_size: int  # This is the number of hypotheses, d in Kock and Preinerstorfer (2026).
    simulation: Simulation
    diagnostics: tuple[Diagnostic, ...]
    n_rows: int  # This counts the rows of data that at least one equation uses.
    n_clusters: int | None  # With two-way clustering, this is the smaller of the two counts.
    p_global: float  # This is the p-value of the joint test that every null holds.
    # Estimates are in "percent" or "sd", or if None in the outcome's units.
    units: str | None = None
    # For a name in JOINT_TESTS this gives each test's p_value, its hypotheses' positions, and any
    # reason why it cannot be made.
    joint_tests: Callable[[str], pd.DataFrame] | None = None

    def with_joint_tests(self, names: Iterable[str], required: bool) -> "Findings":
        """Add a column of p-values and one of reasons for each joint test among the `names`.

        One that does not apply to the analysis is an error if `required`, and else is left out.
        """
        columns = {}
        for name in (x for x in names if x in JOINT_TESTS):
            with contextlib.suppress(*() if required else [RobmeansError]):
                tests = self.joint_tests(name) if self.joint_tests else pd.DataFrame()
                if len(tests) and (required or (tests["df_num"] != 1).any() or name != "zero"):
                    tests = tests.explode("positions").set_index("positions")
                    columns[name] = tests["p_value"].reindex(self.rows.index)
                    columns[f"{name}_reason"] = tests["reason"].reindex(
                        self.rows.index, fill_value=""
                    )
        return replace(self, rows=self.rows.assign(**columns)) if columns else self

    @cached_property
    def contrasts(self) -> tuple[Contrast, ...]:
        return tuple(dict.fromkeys(each for study in self.studies for each in study.contrasts))

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        """List the contrasts' grouping variables, with None for those that compare no groups."""
        return tuple(dict.fromkeys(each.group for each in self.contrasts))

    @cached_property
    def numbers_equations(self) -> bool:
        """Tell whether notes refer to equations by number rather than by their outcomes.

        They do if there are several equations, and one has many outcomes or two share an outcome.
        """
        if len(self.studies) == 1:
            return False
        pairs = self.rows[["equation", "outcome"]].drop_duplicates()
        is_long = pairs["equation"].value_counts().max() > _MOST_NAMED
        return bool(is_long or pairs["outcome"].duplicated().any())

    @property
    def winsorized(self) -> bool:
        return any(study.winsorized for study in self.studies)

    @property
    def from_elsewhere(self) -> bool:
        """Tell whether the estimates were made elsewhere and are only adjusted for multiplicity."""
        return self.studies[0].model is not None

    @property
    def has_unadjusted_means(self) -> bool:
        """Tell whether any difference is regression-adjusted while its groups' means are not."""
        return any(study.adjusted and study.group for study in self.studies)

    @property
    def names(self) -> list[str]:
        """List every name that can be given a label, such as outcomes, contrasts and levels."""
        names = [*self.rows["outcome"].unique(), *(each.name for each in self.contrasts)]
        names += [name for each in self.contrasts for part in each.variables for name in part]
        for study in self.studies:
            names += [*study.variables, *study.levels, *study.subgroups, *(study.minus or ())]
            names += itertools.chain(*study.indicators.values())
        return list(dict.fromkeys(names))
