"""The test of a slope. `stepdown` compares groups only, so this edits a design to have one."""

from dataclasses import replace
from typing import Any

import numpy as np

from robmeans.api.pipeline import checked_options, rejections_of
from robmeans.design.arrays import hypotheses_from_arrays


def slope_test(
    outcomes: np.ndarray, dose: np.ndarray, x: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    checked = checked_options(options)
    hypotheses = hypotheses_from_arrays(outcomes, None, checked)
    design = replace(hypotheses.designs[0], tested=dose[None], covariates=x[None])
    return rejections_of(hypotheses.with_designs([design]), checked)
