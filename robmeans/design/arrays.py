"""One or two n × d arrays become a design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Options, RobmeansError, listing, require_memory
from robmeans.design.data import Coded, Columns, RowFilter, as_frame
from robmeans.design.design import Design
from robmeans.design.groups import arranged_groups, design_of_groups
from robmeans.design.outcomes import outcome_matrix
from robmeans.design.plans import refuse_group_options, refuse_unsound_covariance


def design_from_arrays(x: Any, y: Any, options: Options) -> Design:
    """Build the design that tests the column means of `x`, or those of `x` minus those of `y`."""
    refuse_unsound_covariance(options)
    if y is None:
        refuse_group_options(options)
    samples = {"x": as_columns(x, "x")} | ({} if y is None else {"y": as_columns(y, "y")})
    names = _common_names(samples, labelled=hasattr(x, "columns") and hasattr(y, "columns"))
    size = len(names) * sum(map(len, samples.values()))
    require_memory(16 * size, f"Testing {len(names):,} outcomes")
    matrices, labels, left_out = [], [], dict[str, int]()
    for columns in reversed(samples.values()):
        kept = RowFilter(columns, options.missing, left_out)
        matrix = outcome_matrix(dict.fromkeys(columns.known, False), columns, kept.rows)
        matrices.append(matrix[:, kept.complete(matrix, names, "outcome")])
        labels.append(columns.index[kept.rows])
    arm = np.repeat(np.arange(len(matrices)), [matrix.shape[1] for matrix in matrices])
    group = None
    if y is not None:
        group = arranged_groups(Coded("sample", arm, ("y", "x"), ("y", "x")), options)
    outcomes = matrices[0] if y is None else np.concatenate(matrices, axis=1)
    design = design_of_groups(names, outcomes, group, options).noting(left_out=left_out)
    design = replace(design, row_labels=labels[0].append(labels[1:]))
    if left_out:
        whole = design_from_arrays(x, y, replace(options, missing="outcome"))
        return replace(design, with_incomplete_rows=whole)
    return design


def as_columns(values: Any, name: str) -> Columns:
    """Wrap an array-like of rows × outcomes as `Columns`. A vector is one outcome.

    `name` is the argument's name, for the error if the array is empty or has more dimensions.
    """
    if hasattr(values, "columns"):
        frame = as_frame(values)
    else:
        try:
            # pandas reads the masked entries of a masked array as missing.
            keeps_type = isinstance(values, pd.Series | np.ma.MaskedArray)
            array = values if keeps_type else np.asarray(values)
            frame = as_frame(pd.DataFrame(array, copy=False))
        except ValueError:
            frame = pd.DataFrame()
    if frame.empty:
        raise RobmeansError(
            f"{name} must be a non-empty array with a row for each observation and a column for "
            "each outcome. Reshape it to two dimensions."
        )
    return Columns(frame)


def _common_names(samples: dict[str, Columns], labelled: bool) -> list[str]:
    """Give the outcomes' names, which are the columns of the sample "x".

    A sample "y" must have as many columns and, if both are `labelled`, the same names.
    """
    x = samples["x"].known
    y = samples["y"].known if "y" in samples else x
    if len(x) != len(y):
        raise RobmeansError(
            f"x has {len(x):,} columns and y has {len(y):,}. Both need the same outcomes as "
            "columns, and observations as rows."
        )
    if labelled and x != y:
        raise RobmeansError(
            f"x has the columns {listing(x)} and y has {listing(y)}. Give both the same columns in "
            "the same order."
        )
    return x
