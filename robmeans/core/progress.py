"""A progress bar that appears only once work has taken a while."""

import sys
import time
from typing import Any

_DELAY_SECONDS = 2.0


class Progress:
    """One bar for a call, restarted at each phase. tqdm is imported only if it is shown."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = _someone_is_watching() if wanted is None else wanted and bool(sys.stderr)
        self._show_at = time.monotonic() + (0 if wanted else _DELAY_SECONDS)
        self._bar: Any = None
        self._name, self._total, self._done = "", 0, 0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    def start(self, name: str, total: int) -> None:
        self._close()
        self._name, self._total, self._done = name, total, 0

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._wanted and time.monotonic() >= self._show_at:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._name,
                total=self._total,
                initial=self._done,
                leave=False,
                bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            )

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def _someone_is_watching() -> bool:
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # Standard error is absent, closed or a logger's stand-in.
        return False
