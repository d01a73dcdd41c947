"""Outcomes winsorized once, blind to the labels, and what the controls leave of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.design import Design
from robmeans.estimation.regression import Fit, fits_of
from robmeans.estimation.winsorizing import Calibrated, Sorted, ranks_of


@dataclass(frozen=True, eq=False)
class NullFit:
    """Some outcomes of one subgroup that share their rows. Arrays are times the root weights."""

    outcomes: slice
    subgroup: int
    n_rows: int
    n_parameters: int
    unit: np.ndarray  # by row: whose label it takes
    level: np.ndarray  # a column of ones
    basis: np.ndarray  # the controls within the strata, orthonormal: columns × rows
    residuals: np.ndarray  # outcomes × rows
    strata: Partition | None
    clusters: Partition | None


def null_fits(design: Design, unit_of_row: np.ndarray, family_size: int) -> Iterator[NullFit]:
    blind = _without_groups(design)
    for fit in fits_of(blind, ranks_of(blind, Calibrated(), family_size)):
        model, block = fit.model.fit, fit.block
        values = fit.fitted.residuals.values if design.n_arms > 1 else _clipped_about_zero(fit)
        for batch, weights in enumerate(model.weights):
            if not len(used := np.flatnonzero(weights)):
                continue
            own = slice(0, len(values)) if len(model.weights) == 1 else slice(batch, batch + 1)
            rows, level = block.rows[used], np.sqrt(weights[used])
            stratum = model.strata.codes[used] if model.strata and design.n_arms > 1 else None
            found = NullFit(
                slice(block.outcomes.start + own.start, block.outcomes.start + own.stop),
                block.subgroup,
                len(used),
                int(model.n_parameters[batch]) - (design.n_arms == 1),
                unit_of_row[rows],
                level,
                model.basis[batch][:, used],
                values[own][:, used] * level,
                None if stratum is None else Partition(stratum),
                None if design.cluster is None else Partition(design.cluster[rows]),
            )
            yield _condensed(found)


def _without_groups(design: Design) -> Design:
    """One stratum of all rows gives a design without controls one pair of cuts as well."""
    return replace(
        design,
        arm=np.zeros_like(design.arm),
        n_arms=1,
        contrasts=np.ones((1, 1)),
        contamination=design.contamination[design.arm].mean(keepdims=True),
        lambdas=design.lambdas.max(axis=0, keepdims=True),
        discrete_controls={},
        fixed_effects=design.fixed_effects or (np.zeros_like(design.arm),),
    )


def _clipped_about_zero(fit: Fit) -> np.ndarray:
    """Cuts that no flip of signs can move: as many rows are clipped, the largest in size."""
    block = fit.block
    assert block.ranks.k_residual is not None
    k = block.ranks.k_residual[block.outcomes, block.subgroup]
    sizes = Sorted(np.sort(np.abs(block.values), axis=1), block.in_sample.sum(axis=1))
    cut = sizes.from_top(k.sum(axis=1) - 1)[:, None]
    return np.nan_to_num(ratio(np.clip(block.values, -cut, cut), cut))


def _condensed(fit: NullFit) -> NullFit:
    """A few rows with the same cross-products, in place of all that share a label, a stratum and
    a cluster. A draw's cost then does not grow with the rows."""
    if fit.clusters is None:
        return fit
    stratum = fit.strata.codes if fit.strata else np.zeros_like(fit.unit)
    cells, width = Partition(fit.unit * (stratum.max() + 1) + stratum), len(fit.basis) + 1
    if len(cells.labels) * width >= fit.n_rows:
        return fit
    columns = np.vstack([fit.level, fit.basis])
    size = np.linalg.norm(fit.level)
    columns[0] /= size
    gram, products = (
        np.stack([cells.sum(column * others) for column in columns]).transpose(2, 0, 1)
        for others in (columns, fit.residuals)
    )
    strength, axes = np.linalg.eigh(gram)
    root = np.sqrt(np.where(strength > 1e-13 * strength[:, -1:], strength, 0.0))[..., None]
    columns = (root * axes.swapaxes(1, 2)).reshape(-1, width).T
    residuals = ratio(axes.swapaxes(1, 2) @ products, root).reshape(-1, len(fit.residuals)).T
    first = np.unique(cells.codes, return_index=True)[1].repeat(width)
    return replace(
        fit,
        unit=fit.unit[first],
        level=columns[0] * size,
        basis=np.ascontiguousarray(columns[1:]),
        residuals=np.ascontiguousarray(residuals),
        strata=fit.strata and Partition(stratum[first]),
        clusters=Partition(fit.clusters.codes[first]),
    )
