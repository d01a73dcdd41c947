"""One or two n × d arrays become a list of hypotheses."""

from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Options, RobmeansError, listing, require_memory
from robmeans.design.coding import Coded
from robmeans.design.columns import Columns, as_frame
from robmeans.design.combinations import refuse_group_options, refuse_unsound_covariance
from robmeans.design.design import Description, Design
from robmeans.design.groups import arranged_groups, named_contrasts, settings
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.outcomes import outcome_matrix, two_valued_gap
from robmeans.design.rows import RowFilter


def hypotheses_from_arrays(x: Any, y: Any, options: Options) -> Hypotheses:
    refuse_unsound_covariance(options)
    if y is None:
        refuse_group_options(options)
    samples = {"x": as_columns(x, "x")} | ({} if y is None else {"y": as_columns(y, "y")})
    names = _common_names(samples, labelled=hasattr(x, "columns") and hasattr(y, "columns"))
    size = len(names) * sum(map(len, samples.values()))
    require_memory(16 * size, f"Testing {len(names):,} outcomes")
    matrices, left_out = [], dict[str, int]()
    for columns in reversed(samples.values()):
        kept = RowFilter(columns, options.missing, left_out)
        matrix = outcome_matrix(dict.fromkeys(columns.known, False), columns, kept.rows)
        matrices.append(matrix[:, kept.complete(matrix, names, "outcome")])
    arm = np.repeat(np.arange(len(matrices)), [matrix.shape[1] for matrix in matrices])
    group = None
    if y is not None:
        group = arranged_groups(Coded("sample", arm, ("y", "x"), ("y", "x")), options)
    outcomes = matrices[0] if y is None else np.concatenate(matrices, axis=1)
    design = Design(
        outcomes=outcomes,
        two_valued_gap=two_valued_gap(outcomes),
        arm=group.codes if group else arm,
        subgroup=np.zeros_like(arm),
        row=np.arange(len(arm)),
        unit=np.arange(len(arm)),
        **settings(options, group, names),
    )
    levels = group.names if group else ()
    description = Description(
        outcomes=names,
        contrasts=named_contrasts(design.contrasts, group),
        group=group.variable if group else None,
        levels=levels,
        left_out=left_out,
        labels=dict(options.labels or {}),
    )
    return Hypotheses.of([(design, description)])


def as_columns(values: Any, name: str) -> Columns:
    """An array-like of rows × outcomes. A vector is one outcome."""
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
