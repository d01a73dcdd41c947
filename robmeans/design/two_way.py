"""Two-way clusters: which columns they are, and the units that all equations share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robmeans.core import Keyword, Options, RobmeansError, name_of, not_two_way
from robmeans.design.data import Columns, crossed, varies_within
from robmeans.design.design import Design


def with_clusters_named(options: Options, columns: Columns) -> Options:
    """Return the options with `cluster` as one name or two. A tuple can be one column's name."""
    name, names = name_of(options.cluster), options.clusters
    if isinstance(options.cluster, tuple) and name in columns:
        if all(each in columns for each in names):
            raise RobmeansError(
                Keyword("cluster", ...), f" could mean the one column {name}, or each. Rename it."
            )
        return replace(options, cluster=name)
    if len(names) > 2:
        raise RobmeansError(
            Keyword("cluster", ...),
            f" takes the names of one column or two; got {len(names):,}. Keep the two within which "
            "rows are most alike, and of nested columns only the largest.",
        )
    return options


def with_two_way_units(designs: list[Design], columns: Columns, options: Options) -> list[Design]:
    """Return the designs with `two_way` filled in, or as one-way if one clustering holds the other.

    The columns are taken in the order of their names, so that the caller's order changes no number.
    """
    names = sorted(options.clusters)
    codes = [pd.factorize(columns.series(name))[0] for name in names]
    rows = np.concatenate([design.row for design in designs])
    for name, outer, inner in zip(names, codes, codes[::-1], strict=True):
        if not varies_within(outer[rows], inner[rows]).any():
            return [_one_way(design, name, outer) for design in designs]
    if options.worst_case:
        raise not_two_way(Keyword("worst_case", True), "its bounds are untried with them")
    units = 3 * np.array([*codes, crossed(codes, len(columns))]) + np.arange(3)[:, None]
    return [_two_way(design, units) for design in designs]


def _one_way(design: Design, name: str, codes: np.ndarray) -> Design:
    """Return the design with the clusters of this column alone. `codes` is by row of the data."""
    (kept,) = (each for each in design.clusters if each.variable == name)
    whole = design.with_incomplete_rows and _one_way(design.with_incomplete_rows, name, codes)
    return replace(
        design,
        cluster=kept.codes,
        clusters=(kept,),
        unit=codes[design.row],
        with_incomplete_rows=whole,
    ).noting(cluster=name, n_clusters=len(kept.names), two_way={})


def _two_way(design: Design, units: np.ndarray) -> Design:
    """Return the design with its part of `units`, which is 3 × the rows of the data."""
    if design.covariance != "CR1":
        reason = "they are shown as CR1, and the calibrated test already allows for leverage"
        raise not_two_way(Keyword("vcov", design.vcov), reason)
    whole = design.with_incomplete_rows and _two_way(design.with_incomplete_rows, units)
    return replace(design, two_way=units[:, design.row], with_incomplete_rows=whole)
