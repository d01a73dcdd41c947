"""One analysis over a grid of contamination bounds."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robmeans._cautions import warn_once
from robmeans._errors import RobmeansError
from robmeans._exports import Exports
from robmeans._options import Options, read_options, require_contamination
from robmeans._parallel import run_tasks
from robmeans._pipeline import analyse
from robmeans._progress import Progress
from robmeans._result import StepdownResult
from robmeans.design.frames import design_from_frame
from robmeans.design.layout import Description, Design
from robmeans.report.sensitivity import plot_sensitivity, sensitivity_summary
from robmeans.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Exports):
    """The same analysis, with the same seed, at each of several bounds.

    Attributes
    ----------
    contamination : tuple of float
        The bounds, in rising order.
    results : tuple of StepdownResult
        The result at each.
    """

    contamination: tuple[float, ...]
    results: tuple[StepdownResult, ...]

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self.results[0].seed

    def tidy(self) -> pd.DataFrame:
        """Each result's ``tidy()``, one below the other, behind a ``contamination`` column."""
        frames = [result.tidy() for result in self.results]
        table = pd.concat(frames, ignore_index=True)
        table.insert(0, "contamination", np.repeat(self.contamination, len(frames[0])))
        return table

    def summary(self, **options: Any) -> Summary:
        """The bounds side by side.

        Takes the options of `StepdownResult.summary`, less ``columns``, ``std_errors`` and
        ``adjust``.

        Raises
        ------
        RobmeansError
            If an option is unknown or invalid.
        """
        return self._summary(options, ())

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Plot each estimate and its simultaneous interval at every bound.

        Takes the options of `StepdownResult.plot`, less ``unwinsorized``.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or an option is invalid.
        """
        return plot_sensitivity([result._findings for result in self.results], ax, **options)

    def _summary(self, options: dict[str, Any], also_valid: Sequence[str]) -> Summary:
        runs = [result._findings for result in self.results]
        return sensitivity_summary(runs, options, also_valid)


def sensitivity(
    formula: str,
    data: Any,
    *,
    contamination: Iterable[float] = (0.0, 0.005, 0.01, 0.02, 0.05),
    **options: Any,
) -> SensitivityResult:
    """Run `stepdown` at each of several contamination bounds.

    The error rate is held at each bound, not across them: report the grid, and do not pick from it
    the bound that gives the answer you like.

    Parameters
    ----------
    formula, data
        As for `stepdown`.
    contamination : list of float
        The bounds.
    **options
        Those of `stepdown`. ``n_jobs`` spreads the bounds over joblib workers.

    Returns
    -------
    SensitivityResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, or if `contamination` is not a list of bounds.
    """
    bounds, checked = _grid(contamination), read_options(options)
    design, description = design_from_frame(formula, data, checked)
    results = []
    with Progress(checked.progress) as progress:
        progress.start("Bounds", len(bounds))
        tasks = ((design, description, checked, bound) for bound in bounds)
        for result in run_tasks(_at_bound, tasks, checked.n_jobs):
            results.append(result)
            progress.advance()
    warn_once([result._findings for result in results], stacklevel=2)
    return SensitivityResult(bounds, tuple(results))


def _grid(contamination: Any) -> tuple[float, ...]:
    is_list = isinstance(contamination, Iterable) and not isinstance(contamination, str | Mapping)
    bounds = list(contamination) if is_list else []
    if not bounds:
        raise RobmeansError(
            f"contamination must be a list of bounds, such as [0, 0.01]; got {contamination!r}."
        )
    for bound in bounds:
        require_contamination(bound)
    return tuple(sorted(set(map(float, bounds))))


def _at_bound(
    design: Design, description: Description, options: Options, bound: float
) -> StepdownResult:
    return analyse(
        dataclasses.replace(design, contamination=np.full(design.n_arms, bound)),
        description,
        dataclasses.replace(options, contamination=bound, progress=False, n_jobs=1),
    )
