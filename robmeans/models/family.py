"""Fitted models become one family, correlated through the rows or clusters that they share."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    Caution,
    Concern,
    Hypotheses,
    Message,
    Options,
    RobmeansError,
    Study,
    limits,
    listing,
    message_of,
    name_of,
)
from robmeans.design import for_outcomes
from robmeans.estimation import (
    FEW_DF,
    LEAST_DF,
    Covariances,
    Denominators,
    Estimates,
    Estimator,
    Scale,
    Status,
    Tests,
)
from robmeans.models.estimates import FittedElsewhere, KeptInfluence
from robmeans.models.from_pyfixest import read_pyfixest
from robmeans.models.from_statsmodels import read_statsmodels
from robmeans.models.member import Member, difference_of, member_of
from robmeans.models.model import Model, Unusable
from robmeans.models.rows import shared_units
from robmeans.models.variance import joint_root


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
    for name, model in models.items():
        with _naming(name):
            own = test[name] if isinstance(test, Mapping) else test
            members.append(member_of(name, model, own, units, options))
    remarks = [f"The model {name!r} {x}" for name, model in models.items() for x in model.remarks]
    if options.contrasts:
        pairs = _pairs(members, options.contrasts)
        members = [difference_of(*pair, units) for pair in pairs]
    elif not isinstance(test, Mapping):
        remarks += _lacking_levels([each.study for each in members])
    names = [each.study.outcomes[0] for each in members]
    nulls = np.broadcast_to(for_outcomes(options.null, names, "null", float, 0.0), len(names))
    members = [x._replace(null=x.null + null) for x, null in zip(members, nulls, strict=True)]
    counts = units.count_rows(list(models)), units.count_clusters(list(models))
    studies = [each.study for each in members]
    estimates, cautions, covariances = _estimates(members, options)
    columns = {
        "control_mean": [each.control[0] for each in members],
        "control_sd": [each.control[1] for each in members],
        "first_stage_f": [
            min(x.standard_errors.first_stage_f, default=np.nan)
            for x in studies
            if x.standard_errors
        ],
    }
    return FittedElsewhere(studies, estimates, cautions, counts, covariances, columns), remarks


def _pairs(members: list[Member], contrasts: str) -> list[tuple[Member, Member]]:
    """Pair each model with the first, or with every earlier one."""
    if len(members) < 2:
        raise RobmeansError(
            "contrasts= compares models, and there is only one. For differences between its "
            "coefficients, write them in test=, such as 't1 - t2'."
        )
    pairs = [(later, earlier) for earlier, later in itertools.combinations(members, 2)]
    return pairs if contrasts == "pairwise" else pairs[: len(members) - 1]


def _estimates(
    members: list[Member], options: Options
) -> tuple[Estimates, list[Caution], dict[tuple[int, ...], Covariances]]:
    """Join the members' hypotheses into flat arrays, and give their cautions and covariances."""
    hypotheses = Hypotheses(each.study for each in members)
    tests, tested, covariances = Tests((1, len(hypotheses))), [], {}

    def flat(of: Callable[[Member], Any]) -> np.ndarray:
        """Join the members' values, each a number or a vector, into one for each hypothesis."""
        return hypotheses.gather(np.reshape(of(each), (-1, 1)) for each in members)

    for at, each in enumerate(members):
        own = replace(each.regression)  # The copy takes its large projection with it when it goes.
        spread, terms = each._replace(regression=own).tested()
        where = slice(None), hypotheses.equation == at
        tests.record(where, own.fit, each.estimate, spread.std_error, spread, not own.clusters)
        tested.append(terms)
        if options.calibrate and (found := own.covariances()):
            covariances[tuple(np.flatnonzero(where[1]).tolist())] = found
    for name, values in vars(tests).items():
        setattr(tests, name, values[0])
    scale, status = Scale(flat(lambda x: x.df)), np.full(len(hypotheses), Status.TESTED)
    if options.calibrate:
        status[~(tests.df > LEAST_DF)] = Status.TOO_FEW_UNITS
        # Hall's transformation is for a sum of independent rows. A likelihood's skew is another.
        transformed = flat(lambda x: x.is_linear and not x.regression.clusters)
        scale = tests.scale(status == Status.TESTED, transformed)
    influence, null = KeptInfluence.of(joint_root(tested)), flat(lambda x: x.null)
    estimates = Estimates(tests.estimate, tests.std_error, scale, influence, null, status)
    is_ratio, is_weak = flat(lambda x: x.is_ratio), flat(lambda x: x.is_weak)
    if is_ratio.any():
        noise = np.hstack(list(map(Member.noise_of_ratios, members, tested)))
        influence = KeptInfluence.of(joint_root([each.terms for each in members]))
        denominators = Denominators(noise[0], noise[1], noise[2], influence)
        estimates = replace(estimates, denominators=denominators)
    is_exposed = bool(members[0].study.cluster) and not options.calibrate
    allows_for_weak = is_ratio & (options.alternative == "two-sided")
    cautions = [
        Caution(Concern.FEW_DF, estimates.varies & (tests.df < FEW_DF)),
        Caution(Concern.FEW_CLUSTERS, (tests.df < limits.FEW_CLUSTERS) & is_exposed),
        Caution(Concern.NEGATIVE_VARIANCE, tests.is_negative),
        Caution(Concern.WEAK_INSTRUMENTS, is_weak & ~allows_for_weak),
        Caution(Concern.WEAK_INSTRUMENT, is_weak & allows_for_weak),
    ]
    return estimates, cautions, covariances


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
