"""Which hypotheses a joint test is about, and the frame of its results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    Concern,
    Contrast,
    Keyword,
    RobmeansError,
    Study,
    incompatible,
    listing,
    name_of,
)
from robmeans.inference import JointTest, NoJointTest, Wald
from robmeans.report import Findings, leads_of

_NO_TEST = JointTest(np.nan, 0, np.nan, np.nan)
_WEAK = Concern.WEAK_INSTRUMENT, Concern.WEAK_INSTRUMENTS


@dataclass(frozen=True, eq=False)
class JointTests:
    """The joint tests of one analysis. `correlation` gives that of all its estimates."""

    findings: Findings
    wald: Wald
    correlation: Callable[[], np.ndarray]

    def frame(self, terms: Sequence[Any], equal: bool, across_outcomes: bool) -> pd.DataFrame:
        """Give a row for each test, with its hypotheses' ``positions`` and any ``reason``.

        That is the reason why the test cannot be made, and otherwise empty.
        """
        findings, rows = self.findings, self.findings.rows
        if findings.options.worst_case:
            reason = "no bound is known for what corrupt rows do to an F statistic"
            raise incompatible("A joint test", Keyword("worst_case", True), reason)
        if equal and across_outcomes:
            reason = "outcomes in different units cannot be equal"
            raise incompatible(Keyword("equal", True), Keyword("across_outcomes", True), reason)
        chosen = _restrictions(findings, terms, equal, every=across_outcomes)
        keys = ["contrast" if across_outcomes else "outcome", "by", "subgroup"]
        found = []
        for key, own in rows.groupby(keys + ["equation"] * (not across_outcomes), sort=False):
            if across_outcomes:
                pairs = zip(own["equation"], own["comparison"], strict=True)
                is_chosen = [chosen[at][:, _place(findings, at, x)].any() for at, x in pairs]
                weights = np.eye(len(own))[is_chosen]
            else:
                weights = chosen[key[-1]]
            if len(weights):
                test, reason = self._test(own.index.to_numpy(), weights, equal)
                facts = {"subgroup": key[2], "equation": key[-1], "positions": own.index}
                found.append({keys[0]: key[0], **test._asdict(), **facts, "reason": reason})
        return pd.DataFrame(found)

    def _test(self, at: np.ndarray, weights: np.ndarray, equal: bool) -> tuple[JointTest, str]:
        """Test restrictions on the hypotheses in the positions `at`, or give the reason why not."""
        findings, options, used = self.findings, self.findings.options, at[weights.any(axis=0)]
        rows = findings.rows
        if not rows["tested"].to_numpy()[used].all():
            return _NO_TEST, "one of the estimates is untestable"
        if len(used) == 1 and not equal and options.alternative == "two-sided":
            row = rows.iloc[used[0]]
            return JointTest(self.wald.t[used[0]] ** 2, 1, row["df"], row["p_value"]), ""
        weak = {row for x in findings.diagnostics if x.key in _WEAK for row in x.rows}
        if options.calibrate and weak.intersection(used.tolist()):
            return _NO_TEST, "the instruments are weak, so test the reduced form"
        distance = rows["estimate"].to_numpy()[at] - rows["null"].to_numpy()[at] * (not equal)
        own = self.wald.covariances.get(tuple(at.tolist())) or self.correlation()[np.ix_(at, at)]
        errors = findings.studies[rows["equation"].iloc[at[0]]].standard_errors
        is_corrected = options.calibrate or bool(errors and errors.vcov == "CR2")
        # One outcome's pooled variance is a single number, for which the plain F test is exact.
        is_corrected &= not (options.pooled and rows["outcome"].iloc[at].nunique() == 1)
        try:
            return self.wald.test(at, weights, np.nan_to_num(distance), own, is_corrected), ""
        except NoJointTest as reason:
            return _NO_TEST, str(reason)


def _place(findings: Findings, equation: int, contrast: Contrast) -> int:
    return findings.studies[equation].contrasts.index(contrast)


def _restrictions(
    findings: Findings, terms: Sequence[Any], equal: bool, every: bool
) -> list[np.ndarray]:
    """Give each equation's restrictions × contrasts. One that lacks any of the `terms` has none.

    With `every` and no terms, pairwise contrasts are all chosen, though they repeat each other.
    """
    found, unknown = [], []
    for study in findings.studies:
        named = [list(_named(findings, study, name_of(term))) for term in terms]
        unknown.append([term for term, own in zip(terms, named, strict=True) if not own])
        listed = [row for own in named for row in own] or list(_all(study, equal, every))
        weights = np.reshape([] if unknown[-1] else listed, (-1, len(study.contrasts)))
        weights = weights[1:] - weights[:1] if equal else weights
        found.append(weights[weights.any(axis=1)])
    if all(unknown):
        studies = findings.studies
        names = dict.fromkeys(
            x for s in studies for x in (*s.levels, *(c.name for c in s.contrasts))
        )
        hint = "It needs an event study with periods before 0. " * (unknown[0][0] == "leads")
        raise RobmeansError(
            f"The joint test names {unknown[0][0]!r}, which is no group or tested term. {hint}"
            f"Choose from {listing(list(names), 30)}."
        )
    if not any(map(len, found)):
        raise RobmeansError(
            "The joint test has nothing to compare. Name two arms or terms to test their "
            "equality, or a group other than the reference to test that it is zero."
        )
    return found


def _all(study: Study, equal: bool, every: bool) -> Iterator[np.ndarray]:
    """Yield the weights of each group against the reference, or of each tested coefficient.

    Combinations of coefficients, such as "t1 - t2", are no arms whose effects could be `equal`.
    """
    has_single = any(each.factors for each in study.contrasts)
    for contrast, weights in zip(study.contrasts, np.eye(len(study.contrasts)), strict=True):
        is_extra = contrast.group and contrast.reference != study.levels[0]
        if every or not (is_extra or (equal and has_single and not contrast.factors)):
            yield weights


def _named(findings: Findings, study: Study, name: str) -> Iterator[np.ndarray]:
    """Yield the weights of the contrasts that a name means: one, a group's, a term's or the leads.

    The reference group's effect is zero, and so are its weights.
    """
    contrasts, reference = study.contrasts, study.levels[:1]
    leads = leads_of(findings) if name == "leads" else ()

    def term(contrast: Contrast) -> set[str]:
        return {variable for variable, _ in contrast.factors}

    factors = {x[2:-1] if x[:2] == "C(" else x for x in name.replace(" ", "").split(":")}
    for matches in (
        [x.name.replace(" ", "") == name.replace(" ", "") for x in contrasts],
        [name in (x.level, x.group) and (x.reference,) == reference for x in contrasts],
        [x in leads or term(x) == factors for x in contrasts],
        [[level for _, level in x.factors if level] == [name] for x in contrasts],
    ):
        if any(matches):
            yield from np.eye(len(contrasts))[matches]
            return
    if name in reference or any(name in levels for levels in study.references.values()):
        yield np.zeros(len(contrasts))
