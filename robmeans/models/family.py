"""Fitted models become one family, correlated through the rows or clusters that they share."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robmeans.core import (
    Caution,
    Concern,
    Hypotheses,
    Message,
    Options,
    RobmeansError,
    StandardErrors,
    Study,
    limits,
    listing,
    message_of,
    name_of,
    ratio,
    require_memory,
)
from robmeans.design import compact, for_outcomes
from robmeans.estimation import Estimates, Estimator, Scale, Status, two_way_root
from robmeans.models.estimates import FittedElsewhere, KeptInfluence
from robmeans.models.from_pyfixest import read_pyfixest
from robmeans.models.from_statsmodels import read_statsmodels
from robmeans.models.model import Model, Unusable
from robmeans.models.rows import keeps_own_clusters, shared_units
from robmeans.models.terms import read_tests
from robmeans.models.variance import Variances, variances

_FEW_DF = 3  # A variance estimated on fewer is often off by a factor of ten.


class Member(NamedTuple):
    """One model's part of the family. Arrays have an entry for each of its hypotheses."""

    study: Study
    estimate: np.ndarray
    null: np.ndarray
    variances: Variances
    df: float  # of the ordinary t-test
    is_weak: bool  # Its instruments are.


def estimator_of_models(
    fits: Any,
    test: Any,
    data: pd.DataFrame | None,
    key: Sequence[str],
    cluster: Sequence[str],
    options: Options,
) -> tuple[Estimator, list[str]]:
    """Build the family, and list what the call's warning must say about it.

    `test` is a tuple of texts, or has one by model. `key` has the columns that identify a row.
    """
    models = _read_models(fits)
    if isinstance(test, Mapping) and set(test) != set(models):
        raise RobmeansError(f"test= must name each model once: {listing(list(models), 40)}.")
    units, members = shared_units(models, data, key, cluster), []
    for (name, model), codes in zip(models.items(), units.codes, strict=True):
        with _naming(name):
            own = test[name] if isinstance(test, Mapping) else test
            members.append(_member(name, model, own, units.cluster, codes, options))
    studies = [each.study for each in members]
    gather = Hypotheses(studies).gather
    estimate, null = (
        np.concatenate(x) for x in zip(*((m.estimate, m.null) for m in members), strict=True)
    )
    null = null + gather(for_outcomes(options.null, list(models), "null", float, 0.0))
    shown, is_negative, calibration = (
        np.concatenate(x) for x in zip(*(each.variances[1:] for each in members), strict=True)
    )
    tested, df, pooled, skew, either_side = calibration.T
    scale, status = Scale(gather(each.df for each in members)), np.full(len(df), Status.TESTED)
    if options.calibrate:
        tested = np.maximum(tested, shown)
        status[df == 0] = Status.TOO_FEW_UNITS
        scale = Scale(
            df=np.clip(df, np.minimum(1, scale.df), scale.df),
            kappa=ratio(skew, np.sqrt(pooled)),
            pooled_ratio=np.sqrt(ratio(pooled, tested)),
            shrink=np.where(shown > 0, np.sqrt(ratio(shown, tested)), 1.0),
            transformed=False,
            either_side=either_side > 0,
        )
    influence = KeptInfluence.of(_root(members, units.codes, len(shown)))
    estimates = Estimates(estimate, np.sqrt(shown), scale, influence, null, status)
    is_exposed = bool(units.cluster) and not options.calibrate
    cautions = [
        Caution(Concern.FEW_DF, estimates.varies & (df < _FEW_DF)),
        Caution(Concern.FEW_CLUSTERS, (df < limits.FEW_CLUSTERS) & is_exposed),
        Caution(Concern.NEGATIVE_VARIANCE, is_negative),
        Caution(Concern.WEAK_INSTRUMENTS, gather(each.is_weak for each in members)),
    ]
    remarks = [] if isinstance(test, Mapping) else _lacking_levels(studies)
    return FittedElsewhere(studies, estimates, cautions), remarks


@contextlib.contextmanager
def _naming(name: object) -> Iterator[None]:
    """Say which model an error is about."""
    try:
        yield
    except Unusable as fault:
        raise RobmeansError(f"The model {name!r} {fault}") from fault.__cause__
    except RobmeansError as error:
        raise RobmeansError(Message(f"In the model {name!r}, ", message_of(error))) from None


def _read_models(given: Any) -> dict[str, Model]:
    """Read each fit, and name it by its key or its outcome. Equal names are numbered."""
    has_keys, found = isinstance(given, Mapping), []
    listed = given if isinstance(given, list | tuple) else [given]
    for key, item in given.items() if has_keys else enumerate(listed, 1):
        is_multiple = hasattr(item, "all_fitted_models")
        for fit in item.to_list() if is_multiple else [item]:
            with _naming(key):
                model = _read(fit)
            parts = [name_of(key)] * has_keys + [model.outcome] * (is_multiple or not has_keys)
            found.append((": ".join(parts), model))
    if not found:
        raise RobmeansError("There are no models. Pass a list or a dict of fitted ones.")
    names = [name for name, _ in found]
    return {
        f"{name} ({number})" if names.count(name) > 1 else name: model
        for number, (name, model) in enumerate(found, 1)
    }


def _read(fit: Any) -> Model:
    library = type(fit).__module__.partition(".")[0]
    if library == "pyfixest":
        return read_pyfixest(fit)
    if library == "statsmodels" and hasattr(fit, "model"):
        return read_statsmodels(fit)
    raise Unusable(
        f"is a {type(fit).__name__}, and no fit of statsmodels or pyfixest. Pass what fit() "
        "returns. For another library, use stepdown_estimates()."
    )


def _member(
    name: str,
    model: Model,
    test: Sequence[str],
    cluster: Sequence[str],
    codes: list[np.ndarray],
    options: Options,
) -> Member:
    """Estimate one model's hypotheses, and collect its facts."""
    contrasts, weights, null = read_tests(test, [*model.names, *model.dropped])
    weights, lost = np.hsplit(weights, [len(model.names)])
    if dropped := list(itertools.compress(model.dropped, np.abs(lost).sum(axis=0))):
        raise Unusable(
            f"dropped {listing(dropped)} as collinear, so it cannot be tested. Refit it without "
            "that term or level, or list the others in test=."
        )
    n_rows = len(model.scores) if model.copies is None else round(model.copies.sum())
    if n_rows <= len(model.bread):
        raise Unusable("has no more rows than coefficients. Refit it with fewer terms.")
    partitions = [compact(each) for each in codes] if cluster else []
    sandwich, stated = model.sandwich(partitions), model.covariance
    if stated is None or not keeps_own_clusters(model, partitions):
        stated = sandwich.covariance
    counts = {name: int(x.max()) + 1 for name, x in zip(cluster, partitions, strict=False)}
    n_clusters = min(counts.values(), default=None)
    spare = max(n_rows - len(model.names) - sandwich.n_absorbed, 1) if model.is_linear else np.inf
    study = Study(
        outcomes=[name],
        contrasts=contrasts,
        model=model.kind,
        coefficients=tuple(model.names),
        adjusted=True,
        n_rows=n_rows,
        cluster=" and ".join(cluster) or None,
        n_clusters=n_clusters,
        two_way=counts if len(counts) > 1 else {},
        standard_errors=StandardErrors(vcov=sandwich.vcov, first_stage_f=sandwich.first_stage_f),
        labels=options.labels or {},
        **model.facts,
    )
    return Member(
        study,
        estimate=weights @ model.coefficients,
        null=null,
        variances=variances(model, weights, partitions, sandwich, stated),
        df=float(n_clusters - 1 if n_clusters else spare),
        is_weak=any(f < limits.WEAK_F for f in sandwich.first_stage_f),
    )


def _root(members: list[Member], codes: list[list[np.ndarray]], size: int) -> np.ndarray:
    """Give a hypotheses × units matrix whose Gram matrix has the family's correlation.

    A unit that a model did not use has no influence on it. `size` counts the hypotheses.
    """
    stacks = []
    for dimension, by_model in enumerate(zip(*codes, strict=True)):
        n_units = max(each.max() for each in by_model) + 1
        require_memory(24 * size * n_units, f"Correlating {size:,} hypotheses")
        stack, start = np.zeros((size, n_units)), 0
        for member, own in zip(members, by_model, strict=True):
            units = np.flatnonzero(np.bincount(own)) if member.study.cluster else own
            stack[start : start + len(member.null), units] = member.variances.influence[dimension]
            start += len(member.null)
        stacks.append(stack)
    return stacks[0] if len(stacks) == 1 else two_way_root(*(each @ each.T for each in stacks))


def _lacking_levels(studies: list[Study]) -> list[str]:
    """Name the models in which a categorical term has fewer levels, or others, than elsewhere."""
    tested = [{each.factors or each.name: each.name for each in x.contrasts} for x in studies]
    every = {key: name for own in tested for key, name in own.items()}
    return [
        f"{study.outcomes[0]!r} has no coefficient {listing(lacking)}, which other models have. "
        "Check that its levels are measured from the same reference."
        for study, own in zip(studies, tested, strict=True)
        if (lacking := [name for key, name in every.items() if key not in own])
    ]
