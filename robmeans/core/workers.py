"""Independent tasks on joblib's workers or on threads, with results in order."""

import contextlib
import functools
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

# BLAS has one count of threads for the whole process. The limits on it are lifted last to first,
# whichever call ends first, so that the last call to end restores the original count.
_LIMITS: list[Any] = []
_LIMITS_LOCK = threading.Lock()
# Each thread that `run_tasks` starts knows its `pool`, and how many `others` are in it.
_THIS_THREAD = threading.local()


def run_tasks(
    task: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    threads: int = 1,
) -> Iterator[Result]:
    """Give the result of `task` on each tuple of `arguments`.

    With n_jobs=None an enclosing `joblib.parallel_config` decides on the workers. If there are
    none, this process does the work on so many `threads`.
    """
    if not _has_workers(n_jobs):
        if threads > 1:
            return _on_threads(task, arguments, threads)
        return (task(*each) for each in arguments)
    import joblib

    calls = (joblib.delayed(task)(*each) for each in arguments)
    if getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
        return joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls)
    return iter(joblib.Parallel(n_jobs=n_jobs)(calls))


def _has_workers(n_jobs: int | None) -> bool:
    """Say whether `n_jobs`, or an enclosing `joblib.parallel_config`, asks for several workers."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return False
    import joblib

    return n_jobs is not None or joblib.effective_n_jobs(None) > 1


def _on_threads(
    task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], threads: int
) -> Iterator[Result]:
    """Yield the results in order. Few tasks are started ahead, so that Ctrl-C is prompt."""
    waiting: deque[Future[Result]] = deque()

    def join_pool() -> None:
        _THIS_THREAD.pool, _THIS_THREAD.others = pool, threads - 1

    with ThreadPoolExecutor(threads, initializer=join_pool) as pool:
        for each in arguments:
            waiting.append(pool.submit(task, *each))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def share_with_idle_threads(steps: Iterable[Callable[[], None]]) -> None:
    """Run independent steps in any order, helped by those threads of `run_tasks` that are idle."""
    remaining, on_errors = deque(steps), np.geterr()

    def work() -> None:
        while True:
            try:
                step = remaining.popleft()
            except IndexError:
                return
            step()

    def help_out() -> None:
        """Work as the calling thread does: on one BLAS thread, and with its NumPy warnings."""
        with one_blas_thread(), np.errstate(**on_errors):
            work()

    n_helpers = min(getattr(_THIS_THREAD, "others", 0), len(remaining) - 1)
    helpers = [_THIS_THREAD.pool.submit(help_out) for _ in range(n_helpers)]
    work()
    for helper in helpers:
        if not helper.cancel():  # To wait for one that has not started could block every thread.
            helper.result()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[int]:
    """Keep NumPy's matrix products to one thread, and give the number that they had before."""
    with _LIMITS_LOCK:
        blas = _blas()
        before = min((each["num_threads"] for each in blas.info()), default=1)
        _LIMITS.append(blas.limit(limits=1))
        _release_blas()
    try:
        yield before
    finally:
        with _LIMITS_LOCK:
            _LIMITS.pop().restore_original_limits()
            _release_blas()


def _release_blas() -> None:
    """Let any thread change the limit next.

    From threadpoolctl 3.8, the thread that sets OpenBLAS's limit keeps it until it exits a context.
    """
    with _blas().limit(limits=None):
        pass


@functools.cache
def _blas() -> Any:
    """Find the BLAS libraries that are loaded, which takes some milliseconds."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
