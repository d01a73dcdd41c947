"""Estimation with covariates, fixed effects, clusters or weights."""

import math
from dataclasses import dataclass

import numpy as np

from robmeans._memory import require_memory
from robmeans._progress import Progress
from robmeans.design.layout import Design
from robmeans.estimation.blocks import outcome_blocks
from robmeans.estimation.cells import Cells
from robmeans.estimation.controls import control_columns, count_controls
from robmeans.estimation.estimates import Estimates, Status, null_of, status_of
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.partition import Partition
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio, to_unit_length
from robmeans.estimation.ranks import Ranks
from robmeans.estimation.request import Request
from robmeans.estimation.responses import Responses, winsorize_arms
from robmeans.estimation.sandwich import ClusterSandwich, RowSandwich
from robmeans.estimation.scores import StudentScale

_FIELDS = ("estimate", "std_error", "raw", "df", "kappa", "shrink", "fewest", "identified")


def estimate_regression(
    design: Design, ranks: Ranks, request: Request, progress: Progress
) -> Estimates:
    n_outcomes, n_contrasts, n_subgroups = design.shape
    n_controls = count_controls(design)
    require_memory(48 * len(design.arm) * n_controls, f"A regression on {n_controls:,} columns")
    cells = Cells(ranks, len(design.arm))
    found = {name: np.zeros(design.shape) for name in _FIELDS}
    dropped = np.zeros((n_outcomes, n_subgroups, n_controls), dtype=bool)
    store = _InfluenceStore(design) if request.influence else None
    for index in range(n_subgroups):
        subgroup = _Subgroup(design, cells, index, request.describe)
        width = 1 if subgroup.shared else 1 + n_controls // 4
        for block in outcome_blocks(n_outcomes, len(subgroup.rows) * n_contrasts * width):
            numbers, influence, dropped[block, index] = subgroup.fit(block)
            for name, values in numbers.items():
                found[name][block, :, index] = values
            if store:
                store.put(subgroup, block, influence)
            progress.advance(len(subgroup.rows) * (block.stop - block.start))
    flat = {name: values.reshape(-1) for name, values in found.items()}
    status = _status(status_of(design, ranks), flat)
    shrink = np.where(status == Status.TESTED, flat["shrink"], 1.0)
    return Estimates(
        estimate=flat["estimate"],
        std_error=flat["std_error"],
        null=null_of(design),
        status=status,
        scale=StudentScale(np.fmax(flat["df"], 0.5), flat["kappa"], design.n_arms == 1, shrink),
        cells=cells,
        influence=store.influence() if store else None,
        raw_estimate=flat["raw"],
        fewest_clusters=None if design.cluster is None else flat["fewest"],
        dropped_covariates=dropped,
    )


def _status(status: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    status[(status == Status.TESTED) & (found["identified"] == 0)] = Status.NOT_IDENTIFIED
    no_freedom = (found["fewest"] < 2) | ~(found["df"] > 0.5)
    status[(status == Status.TESTED) & no_freedom] = Status.TOO_FEW_UNITS
    return status


@dataclass(frozen=True, eq=False)
class _Model:
    fit: Projection
    raw_fit: Projection
    sandwich: RowSandwich | ClusterSandwich


class _Subgroup:
    """One subgroup's regression, with its rows in the order of the arms."""

    def __init__(self, design: Design, cells: Cells, index: int, describe: bool) -> None:
        self._design, self._cells, self.index, self._describe = design, cells, index, describe
        self._arm_rows = [design.rows_of(index, arm) for arm in range(design.n_arms)]
        self.rows = np.concatenate(self._arm_rows)
        self._arms = (design.arm[self.rows] == np.arange(design.n_arms)[:, None]).astype(float)
        strata = design.fixed_effects[0] if design.fixed_effects else design.subgroup
        # A single stratum stands for the intercept, which one sample must not lose.
        self._strata = Partition(strata[self.rows]) if design.n_arms > 1 else None
        self.clusters = None if design.cluster is None else Partition(design.cluster[self.rows])
        complete = cells.ranks.n[..., index] == self._arms.sum(axis=1)[:, None]
        self.shared = bool(complete.all()) and design.baseline is None
        self._model: _Model | None = None

    def fit(self, block: slice) -> tuple[dict[str, np.ndarray | float], np.ndarray, np.ndarray]:
        """Numbers by outcome and contrast, the influence values, and the collinear controls."""
        design, cells, where = self._design, self._cells, (slice(None), block, self.index)
        y = winsorize_arms(design, cells, block, self.index, self._arm_rows, self._describe)
        n, k = cells.ranks.n[where], cells.ranks.k[where]
        if self._model is None or not self.shared:
            self._model = self._build(block, y, (cells.ranks.k_cov[where] - 1).sum(axis=0))
        fit = self._model.fit
        residuals = fit.residuals(y.pseudo)
        # A perfect fit leaves rounding noise, not variance.
        residuals[np.abs(residuals).max(axis=1) < 1e-11] = 0.0
        spread = self._model.sandwich(residuals, y, ratio(n - 2 * k + 1, n - 1).T)
        centres = np.nan_to_num(cells.centre[where]).T @ design.contrasts.T
        unit = y.unit[:, None]
        # Without variance the degrees of freedom are moot, unless the fit has used them all up.
        spare = (fit.n_rows > fit.n_parameters)[:, None]
        numbers = {
            "estimate": centres + unit * fit.estimates(y.clipped),
            "std_error": unit * np.sqrt(spread.variance),
            "raw": centres + unit * self._model.raw_fit.estimates(y.raw),
            "df": np.where(spread.variance > 0, spread.df, spare),
            "kappa": spread.kappa,
            "shrink": spread.shrink,
            "fewest": spread.fewest_clusters,
            "identified": fit.identified,
        }
        return numbers, spread.influence, fit.dropped

    def _build(self, block: slice, y: Responses, moved: np.ndarray) -> _Model:
        design, contrasts = self._design, self._design.contrasts
        used, moved = (y.used[:1], moved[:1]) if self.shared else (y.used, moved)
        weights = used * (1.0 if design.weights is None else design.weights[self.rows])

        def project(moved: np.ndarray) -> Projection:
            controls = control_columns(design, block, self.rows, used, moved)
            return Projection(weights, self._arms, controls, self._strata, contrasts)

        fit = project(moved)
        clips_controls = moved.any() and not (design.covariates is None and design.baseline is None)
        raw_fit = project(0 * moved) if self._describe and clips_controls else fit
        if self.clusters:
            return _Model(fit, raw_fit, ClusterSandwich(fit, self._arms, contrasts, self.clusters))
        return _Model(fit, raw_fit, RowSandwich(fit, self._arms, contrasts))


class _InfluenceStore:
    """Subgroups have rows of their own, but may share clusters."""

    def __init__(self, design: Design) -> None:
        self._shape = n_outcomes, n_contrasts, _ = design.shape
        if design.cluster is None:
            shapes = [
                (n_outcomes, n_contrasts, 1, n) for n in np.bincount(design.subgroup).tolist()
            ]
        else:
            shapes = [(*design.shape, int(design.cluster.max()) + 1)]
        size = sum(math.prod(shape) for shape in shapes)
        require_memory(4 * size, f"Correlating {np.prod(design.shape):,} hypotheses")
        self._values = [np.zeros(shape, dtype=np.float32) for shape in shapes]

    def put(self, subgroup: _Subgroup, block: slice, influence: np.ndarray) -> None:
        if subgroup.clusters:
            own = self._values[0][block, :, subgroup.index]
            own[..., subgroup.clusters.labels] = to_unit_length(influence)
        else:
            self._values[subgroup.index][block, :, 0] = to_unit_length(influence)

    def influence(self) -> Influence:
        hypothesis = np.arange(np.prod(self._shape))
        n_pieces = len(self._values)
        vector, piece = np.divmod(hypothesis, n_pieces)
        return Influence(
            [
                Piece(values.reshape(-1, values.shape[-1]), vector, (piece == i).astype(float))
                for i, values in enumerate(self._values)
            ]
        )
