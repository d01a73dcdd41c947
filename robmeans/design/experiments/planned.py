"""A trial that is yet to be run, played out in baseline data: who is treated, and to what end."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    Keyword,
    Options,
    RobmeansError,
    has_three_values,
    incompatible,
    is_finite,
    listing,
    name_of,
    not_two_way,
)
from robmeans.design.data import Columns, as_frame, code_levels
from robmeans.design.design import Design
from robmeans.design.equation import designs_of
from robmeans.design.experiments.assignments import Assignments
from robmeans.design.formulas import holds, parse_formula
from robmeans.design.outcomes import by_outcome
from robmeans.design.plans import plans_of

# Each random order of the units serves so many assignments, in which the arms take turns. Every
# unit is then treated about equally often, which takes most of the noise out of the averages.
_TURNS = 4
_PROBE = 0.2  # An effect of so many standard deviations stands in where none is planned.


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What the caller says of the trial, in the options of these names."""

    effect: Any
    units: str | None
    arms: Mapping[Any, float] | None
    compliance: float
    attrition: float


class PlannedTrial:
    """Baseline data with a treatment that is assigned at random, and with effects applied.

    `shares` is by arm, with the control group first. Effects are outcomes × arms, in the `units`
    of the protocol. `replaces_column` says whether the data had a treatment column of their own.
    """

    def __init__(self, formula: str, data: Any, options: Options, protocol: Protocol) -> None:
        self.protocol, frame = protocol, as_frame(data)
        group, columns = _group_column(formula), Columns(frame)
        if len(options.clusters) > 1:
            raise not_two_way("power", "a trial assigns one kind of cluster")
        if options.where is not None:  # The condition may be about the old treatment column.
            frame = frame[holds(options.where, columns).fillna(False).to_numpy(dtype=bool)]
        columns, self.replaces_column = Columns(frame), group in columns
        unit = np.arange(len(frame))
        if options.clusters:
            unit = pd.factorize(columns.series(options.clusters[0]), use_na_sentinel=False)[0]
        arms = _arms(protocol.arms, group, columns, unit)
        # Any labels serve to build the design. `assigned` draws those that count.
        rng = np.random.default_rng(0)
        labels = rng.permutation(unit.max(initial=0) + 1)[unit] % len(arms)
        frame = frame.copy(deep=False)
        name = next((x for x in frame.columns if name_of(x) == group), group)
        frame[name] = pd.Categorical.from_codes(labels, pd.Index(list(arms)))
        (design,) = designs_of(plans_of(formula, frame, replace(options, where=None)))
        self.design = design.noting(where=options.where)
        self._assignments = Assignments(design)
        self.scheme, self.n_units = self._assignments.scheme, len(self._assignments.observed)
        if design.n_arms < len(arms) or not self._assignments.can_move:
            raise RobmeansError(
                "The data have too few rows or clusters to assign every arm within the strata. "
                "Give more data, or name broader strata after '|'."
            )
        first_of_arm = design.row[np.unique(design.arm, return_index=True)[1]]
        self.shares = np.array(list(arms.values()))[labels[first_of_arm]] / sum(arms.values())
        values = design.outcomes
        self._low, self._high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        self._is_binary = np.array(
            [
                not has_three_values(np.where(np.isnan(x), low, x))
                for x, low in zip(values, self._low, strict=True)
            ]
        )
        weights = ~np.isnan(values) * (1.0 if design.weights is None else design.weights)
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        self._mean = np.nansum(weights * values, axis=1)
        self._sd = np.sqrt(np.nansum(weights * (values - self._mean[:, None]) ** 2, axis=1))
        # One unit of effect moves each outcome's mean by this much.
        by_units = {"percent": self._mean / 100, "sd": self._sd}
        self._per_unit = by_units.get(protocol.units or "", np.ones(len(values)))
        self.effects = self._read_effects()

    def probes(self, sign: int) -> np.ndarray:
        """Give small effects that differ between all arms, for hypotheses with none planned."""
        room = np.abs(np.where(sign > 0, self._high, self._low) - self._mean)
        size = np.minimum(_PROBE * self._sd, np.where(self._is_binary, room / 2, np.inf))
        if self.protocol.units == "percent":
            size = np.minimum(size, _PROBE * np.abs(self._mean))
        steps = sign * np.arange(self.design.n_arms) / (self.design.n_arms - 1)
        return np.outer(np.nan_to_num(size / self._per_unit), steps)

    def assigned(self, rng: np.random.Generator, count: int) -> Iterator[Design]:
        """Yield about `count` assignments, each as a design with attrition and no effects."""
        design = self.design
        for _ in range(-(-count // _TURNS)):
            for labels in self._assignments.in_shares(rng, self.shares, _TURNS):
                is_lost = _some(np.ones(len(design.arm), bool), self.protocol.attrition, rng)
                outcomes = np.where(is_lost, np.nan, design.outcomes)
                yield replace(self._assignments.apply(labels), outcomes=outcomes)

    def treated(self, design: Design, effects: np.ndarray, rng: np.random.Generator) -> Design:
        """Apply `effects` to those rows of an assigned design that take up their treatment."""
        outcomes = design.outcomes.copy()
        for arm in range(1, design.n_arms):
            takes = _some(design.arm == arm, self.protocol.compliance, rng)
            for at in np.flatnonzero(effects[:, arm] * (self._high > self._low)).tolist():
                values, change = outcomes[at], effects[at, arm] * self._per_unit[at]
                if self._is_binary[at]:  # Some rows switch to the other of the two values.
                    target = self._high[at] if change > 0 else self._low[at]
                    can_switch = takes & (values != target) & ~np.isnan(values)
                    values[_some(can_switch, change / (target - self._mean[at]), rng)] = target
                elif self.protocol.units == "percent":
                    values[takes] *= 1 + effects[at, arm] / 100
                else:
                    values[takes] += change
        return replace(design, outcomes=outcomes)

    def _read_effects(self) -> np.ndarray:
        """Read `effect` as outcomes × arms, and refuse what a two-valued outcome cannot have."""
        given, study = self.protocol.effect, self.design.study
        effects, names = np.zeros((len(study.outcomes), len(study.levels))), list(study.outcomes)
        given = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for at, own in by_outcome(given, names, "effect").items():
            by_arm = own if isinstance(own, Mapping) else dict.fromkeys(study.levels[1:], own)
            for arm, size in by_arm.items():
                if name_of(arm) not in study.levels[1:] or not is_finite(size):
                    raise RobmeansError(
                        Keyword("effect"),
                        " must be a number, {outcome: number} or {outcome: {arm: number}}, where "
                        f"the treated arms are {listing(study.levels[1:])}; got {own!r}.",
                    )
                effects[at, study.levels.index(name_of(arm))] = size
        means = self._mean[:, None] + effects * self._per_unit[:, None]
        is_outside = (means < self._low[:, None]) | (means > self._high[:, None])
        for at in np.flatnonzero(
            self._is_binary & (is_outside & (effects != 0)).any(axis=1)
        ).tolist():
            raise RobmeansError(
                Keyword("effect"),
                f" would move the mean of {names[at]!r} from {self._mean[at]:.3g} to outside its "
                f"values, {self._low[at]:g} and {self._high[at]:g}. Give it a smaller effect.",
            )
        if self.protocol.units == "percent" and (effects < -100).any():
            raise RobmeansError(Keyword("effect"), " cannot be below −100 per cent.")
        return effects


def _group_column(formula: str) -> str:
    """Name the treatment's column, and refuse a formula that does not compare its arms."""
    if not isinstance(formula, str):
        raise incompatible("power", "several equations", "it takes one formula, as text.")
    parsed = parse_formula(formula)
    if parsed.instruments:
        raise incompatible(
            "power", "instruments", "plan for the offer, and give ", Keyword("compliance", ...), "."
        )
    if (group := parsed.group) is None:
        what = "sunab()" if parsed.staggered else "one sample"
        raise incompatible("power", what, "it plans a comparison of arms. Write 'y ~ treat'.")
    if not group.is_code:
        return group.text
    if inner := re.fullmatch(r"C\((?:(\w+)|`([^`]+)`)\)", group.text):
        return inner[1] or inner[2]
    raise incompatible("power", "a computed treatment", "it assigns one. Write 'y ~ treat'.")


def _arms(given: Any, group: str, columns: Columns, unit: np.ndarray) -> dict[Any, float]:
    """Give each arm's share: as `given`, else as in the data's own column, else in two halves."""
    if given is None and group in columns:
        coded = code_levels(columns.series(group), group, columns)
        codes = coded.codes[np.unique(unit, return_index=True)[1]]
        counts = np.bincount(codes[codes >= 0], minlength=len(coded.values))
        if np.count_nonzero(counts) > 1:
            return {
                value: count for value, count in zip(coded.values, counts, strict=True) if count
            }
    if given is None:
        return {0: 0.5, 1: 0.5}
    shares = list(given.values()) if isinstance(given, Mapping) else []
    is_valid = len(shares) > 1 and all(is_finite(share) and share > 0 for share in shares)
    if not is_valid or abs(sum(shares) - 1) > 0.011:  # Thirds may be written as 0.33.
        raise RobmeansError(
            Keyword("arms"),
            " must give two or more arms with shares that add up to 1, the control group first, "
            f"such as {{'control': 0.5, 'cash': 0.5}}; got {given!r}.",
        )
    return dict(given)


def _some(eligible: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Mark this share of the `eligible` rows at random, rounding their number up or down."""
    if share in (0, 1):
        return eligible & bool(share)
    rows, chosen = np.flatnonzero(eligible), np.zeros(len(eligible), dtype=bool)
    chosen[rng.permutation(rows)[: int(share * len(rows) + rng.random())]] = True
    return chosen
