"""reference=: the group to compare with, or the levels that categorical terms leave out."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robmeans.core import Keyword, RobmeansError, as_tuple, listing, name_of
from robmeans.design.data import Coded
from robmeans.design.formulas import Factor, Formula
from robmeans.design.regressors.model_matrix import INTERCEPT
from robmeans.design.regressors.variable import Variable


def reference_group(group: Coded, reference: Any) -> int:
    """Find the code of the one level, named by `reference`, with which the others are compared."""
    if isinstance(reference, Mapping):
        for key in reference:
            _require_named(key, [group.variable, f"C({group.variable})"], "not the group")
        reference = [level for own in reference.values() for level in _listed(group, own)]
    first, *others = _level_codes(group, reference)
    if others:
        raise RobmeansError(
            Keyword("reference", ...),
            f" names several levels of {group.variable!r}, but groups are compared with one. Merge "
            "those levels in the data, or test the term's coefficients with ",
            Keyword("test", ...),
            ".",
        )
    return first


def with_references(
    formula: Formula,
    variables: dict[Factor, Variable],
    reference: Any,
    tested: set[Factor],
    rows: np.ndarray,
) -> dict[Factor, Variable]:
    """Put first, in each categorical variable that `reference` is about, the levels to leave out.

    `tested` has the factors whose coefficients are tested.
    """
    factors = itertools.chain(*formula.endogenous, *formula.covariates)
    in_sample = {f: coded.among(rows) for f in factors if (coded := variables[f].coded)}
    if not in_sample:
        raise RobmeansError(
            Keyword("reference", ...),
            " needs groups or a categorical term, and this formula has neither. Drop it, or put "
            "C() around a column of codes.",
        )
    if not isinstance(reference, Mapping):
        reference = {_factor_with_level(reference, in_sample, formula, tested).text: reference}
    factor_of = {name: f for f, coded in in_sample.items() for name in (coded.variable, f.text)}
    chosen: dict[Factor, list[str]] = {}
    for key, levels in reference.items():
        _require_named(key, factor_of, "no categorical term")
        coded = in_sample[factor := factor_of[name_of(key)]]
        chosen.setdefault(factor, []).extend(coded.names[at] for at in _level_codes(coded, levels))
    return variables | {
        factor: replace(variables[factor].with_first(names), n_references=len(set(names)))
        for factor, names in chosen.items()
    }


def _factor_with_level(
    reference: Any, in_sample: dict[Factor, Coded], formula: Formula, tested: set[Factor]
) -> Factor:
    """Find the variable that a bare level belongs to, and refuse if two could be meant.

    A tested variable is not in doubt against mere controls that follow it in the formula.
    """
    involved = {f for term in formula.regressors if tested.intersection(term) for f in term}
    fits, errors = [], []
    for factor in sorted(in_sample, key=lambda factor: factor not in involved):
        try:
            _level_codes(in_sample[factor], reference)
            fits.append(factor)
        except RobmeansError as error:
            errors.append(error)
    # A level that only a control has is a slip, if a tested term is categorical too.
    if not fits or (fits[0] not in involved and involved.intersection(in_sample)):
        raise errors[0]
    is_first = fits[0] == next(factor for factor in in_sample if factor in fits)
    others_are_controls = involved.intersection(fits) == {fits[0]} and INTERCEPT not in tested
    if len(fits) > 1 and not (is_first and others_are_controls):
        names = [in_sample[factor].variable for factor in fits]
        example = {names[0]: reference}
        raise RobmeansError(
            Keyword("reference", ...),
            f" names a level of each of {listing(names)}. Say which is meant, as in ",
            Keyword("reference", f"{names[0]}={as_tuple(reference)[0]}", f"reference={example!r}"),
            ".",
        )
    return fits[0]


def _listed(coded: Coded, levels: Any) -> tuple[Any, ...]:
    """Give one level or several as a tuple. A level can itself be a tuple."""
    is_level = any(isinstance(value, tuple) and value == levels for value in coded.values)
    return (levels,) if is_level else as_tuple(levels)


def _level_codes(coded: Coded, levels: Any) -> list[int]:
    """Give the distinct codes of one level or several, and refuse any that the variable lacks."""
    return list(dict.fromkeys(coded.find(level, "reference") for level in _listed(coded, levels)))


def _require_named(key: Any, known: Collection[str], fault: str) -> None:
    """Refuse a key of `reference` that is not `known`. `fault` says in the error what it is."""
    if name_of(key) not in known:
        raise RobmeansError(
            Keyword("reference", ...),
            f" names the variable {key!r}, which is {fault} of this formula. Name one of "
            f"{listing(list(known))}.",
        )
