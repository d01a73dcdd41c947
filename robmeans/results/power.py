"""The result of planning a trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robmeans.core import checks_keywords
from robmeans.inference import NINETY, PowerModel
from robmeans.report import Plan, Summary, plot_power, power_table, read_display, summary_of
from robmeans.results.exports import Exports

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Exports):
    """The power of a planned trial, the effects that it can detect, and the size that it needs.

    It prints and exports through the ``summary`` and ``to_`` methods of a `StepdownResult`, with
    the options ``labels``, ``title`` and ``note``. If several cuts were compared, each frame has a
    first column for them, and with ``by=`` a last one for the subgroup.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan == 'free'")
    >>> result = rm.power("mdvis ~ treat", people, effect=0.2, units="sd", winsorize=0, rng=1)
    >>> float(result.sample_size()["n"][0].round(-2))
    800.0
    >>> ax = result.plot()
    """

    _plan: Plan
    _models: Sequence[PowerModel]  # one for each of the plan's cuts

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self._plan.options.seed

    def tidy(self) -> pd.DataFrame:
        """A row for each planned size ``n`` and hypothesis.

        ``power`` is after the familywise adjustment, given all the planned effects, and
        ``power_unadjusted`` is without it. ``mde`` is the smallest effect that has the wanted power
        after the adjustment if it is the only one; infinite if none has. It is in the units of
        ``effect``, and ``std_error`` in the outcome's own. ``power_low`` and ``power_high`` are a
        90% interval for the power, which allows for the limited size of the data.
        """
        return self._stacked(self._by_hypothesis, self._plan.sizes)

    def glance(self) -> pd.DataFrame:
        """A row for each size, with the chances of finding at least one planned effect and all."""
        return self._stacked(self._together, self._plan.sizes)

    def sample_size(self) -> pd.DataFrame:
        """The rows or clusters, ``n``, that give the wanted power after the adjustment.

        There is a row for each hypothesis, and then the rows ``any`` and ``all`` for finding at
        least one effect and all of them. ``n`` is infinite if no size is enough, and missing where
        no effect is planned or the data allow no test.
        """
        return self._stacked(self._needed, [self._plan.power])

    @checks_keywords()
    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[Any, Any] | None = None) -> "Axes":
        """Plot the power after the adjustment against the trial's size, on `ax` or a new figure.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed.
        """

        def powers_at(n: float) -> np.ndarray:
            return np.array([np.hstack(x.powers(n / self._plan.n_units)) for x in self._models])

        return plot_power(self._plan, powers_at, ax, {"labels": labels})

    def _summary(self, options: dict[str, Any]) -> Summary:
        display = read_display([self._plan.run], options, ("labels", "title", "note"))
        frames = self.tidy(), self.glance(), self.sample_size()
        return summary_of(power_table, self._plan, *frames, display=display)

    def _stacked(
        self, frame_of: Callable[[PowerModel, Any], pd.DataFrame], arguments: Sequence[float]
    ) -> pd.DataFrame:
        """Join the frames of every cut and argument, with a first column for any listed cuts."""
        frames = [pd.concat([frame_of(model, x) for x in arguments]) for model in self._models]
        for frame, value in zip(frames, self._plan.values, strict=False):
            frame.insert(0, str(self._plan.varied), [value] * len(frame))
        unused = [] if self._plan.run.studies[0].by else ["subgroup"]
        return pd.concat(frames, ignore_index=True).drop(columns=unused, errors="ignore")

    def _by_hypothesis(self, model: PowerModel, n: int) -> pd.DataFrame:
        rows, size = self._plan.run.rows, n / self._plan.n_units
        columns = {
            "n": n,
            "outcome": rows["outcome"],
            "contrast": rows["contrast"],
            "effect": model.effect,
            "std_error": model.std_error(size),
            "power": model.powers(size).adjusted,
            "power_unadjusted": model.unadjusted(size),
            "mde": model.detectable(size, self._plan.power),
            "power_low": model.powers(size, NINETY).adjusted,
            "power_high": model.powers(size, -NINETY).adjusted,
            "subgroup": rows["subgroup"],
        }
        return pd.DataFrame(columns)

    def _together(self, model: PowerModel, n: int) -> pd.DataFrame:
        _, some, every = model.powers(n / self._plan.n_units)
        return pd.DataFrame({"n": [n], "power_any": some, "power_all": every})

    def _needed(self, model: PowerModel, power: float) -> pd.DataFrame:
        rows, least = self._plan.run.rows, 2 * len(self._plan.shares)
        columns = {
            "outcome": [*rows["outcome"], "any", "all"],
            "contrast": [*rows["contrast"], "", ""],
            "n": np.maximum(np.ceil(model.sizes_for(power) * self._plan.n_units), least),
            "subgroup": [*rows["subgroup"], "", ""],
        }
        return pd.DataFrame(columns)
