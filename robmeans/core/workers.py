"""Independent tasks on joblib's workers, with results in order."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")


def run_tasks(
    task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """With n_jobs=None an enclosing `joblib.parallel_config` decides, and else one worker runs."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return (task(*each) for each in arguments)
    import joblib

    calls = (joblib.delayed(task)(*each) for each in arguments)
    if getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
        return joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls)
    return iter(joblib.Parallel(n_jobs=n_jobs)(calls))
