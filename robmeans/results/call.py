"""A call, less its data: what a result needs to read them again."""

from dataclasses import dataclass
from typing import Any

from robmeans.core import Formulas, Options
from robmeans.design import Hypotheses, hypotheses_from_arrays, hypotheses_from_frame
from robmeans.inference import prepared

OTHER_DATA = "These are not the data that were analysed. Pass the same ones."


@dataclass(frozen=True, eq=False)
class Call:
    formulas: Formulas | None  # None for arrays
    options: Options

    def hypotheses(self, data: Any) -> Hypotheses:
        """For arrays, `data` is ``x`` or ``(x, y)``."""
        if self.formulas is not None:
            found = hypotheses_from_frame(self.formulas, data, self.options)
        else:
            x, y = data if isinstance(data, tuple) else (data, None)
            found = hypotheses_from_arrays(x, y, self.options)
        return prepared(found, self.options)
