"""Workers, progress, interruption and memory."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import robmeans as rm
from robmeans.core import memory, run_tasks, share_with_idle_threads
from robmeans.inference.methods import resampling


def three_jobs(frame, n_jobs):
    options = {"rng": 3, "n_jobs": n_jobs}
    return [
        rm.stepdown("a + b ~ arm", frame, method="permutation", draws=3000, **options).tidy(),
        rm.placebo("a + b ~ treat", frame, runs=50, alpha=0.3, draws=500, **options).tidy(),
        rm.sensitivity("a + b ~ treat", frame, contamination=[0, 0.02, 0.1], **options).tidy(),
    ]


def test_any_number_of_workers_gives_the_same_numbers(trial):
    for alone, together in zip(three_jobs(trial, 1), three_jobs(trial, 2), strict=True):
        assert_frame_equal(alone, together, check_exact=True)


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


@pytest.mark.parametrize("method", ["permutation", "romano-wolf"])
@pytest.mark.parametrize("right", ["treat", "arm", "treat + x", "arm + x"])
def test_any_number_of_threads_gives_the_same_numbers(trial, monkeypatch, method, right):
    if not blas_threads():
        pytest.skip("The threads of this BLAS cannot be set.")
    frame = trial.assign(x=np.random.default_rng(0).normal(size=len(trial)))
    frame.loc[frame.index[::7], "b"] = np.nan
    score, tallied_on = resampling.tally, set()

    def watched(*arguments):
        tallied_on.add(threading.current_thread())
        return score(*arguments)

    def run(threads):
        with threadpool_limits(threads):
            before = blas_threads()
            result = rm.stepdown(f"a + b ~ {right}", frame, method=method, draws=4000, rng=1)
            assert blas_threads() == before
        return result.tidy()

    monkeypatch.setattr(resampling, "tally", watched)
    alone = run(1)
    assert tallied_on == {threading.current_thread()}
    assert_frame_equal(run(3), alone, check_exact=True)
    assert len(tallied_on) > 1


@pytest.mark.parametrize("n_outcomes", [3, 400], ids=["float64", "screened in float32"])
def test_threads_that_share_one_batch_give_the_same_numbers(n_outcomes):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_t(3, (300, n_outcomes))).add_prefix("y")
    frame = frame.assign(treat=np.arange(300) % 3 == 0, x=rng.normal(size=300))

    def run(threads):
        with threadpool_limits(threads):
            formula = "starts_with('y') ~ treat + x"
            return rm.stepdown(formula, frame, method="permutation", draws=999, rng=1).tidy()

    # Some BLAS libraries round the last digit of so wide a fit differently on several threads.
    assert_frame_equal(run(3), run(1), rtol=1e-11, atol=1e-12)


def test_an_idle_thread_helps_and_its_error_is_not_lost():
    both_have_a_step = threading.Barrier(2, timeout=60)

    def task():
        owner = threading.current_thread()

        def step():
            both_have_a_step.wait()
            if threading.current_thread() is not owner:
                raise MemoryError("in the helper")

        share_with_idle_threads([step, step])

    with pytest.raises(MemoryError, match="in the helper"):
        list(run_tasks(task, [()], n_jobs=1, threads=2))


def test_busy_threads_run_each_of_their_own_steps_once():
    both_are_busy = threading.Barrier(2, timeout=60)

    def task():
        done = []
        both_are_busy.wait()
        share_with_idle_threads(partial(done.append, at) for at in range(50))
        both_are_busy.wait()
        return sorted(done)

    assert list(run_tasks(task, [(), ()], n_jobs=1, threads=2)) == [list(range(50))] * 2


def test_calls_from_several_threads_agree_and_leave_blas_as_it_was(trial):
    def run(_):
        return rm.stepdown("a + b ~ arm", trial, method="permutation", draws=4000, rng=1).tidy()

    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = blas_threads()
        first, *others = pool.map(run, range(6))
        assert blas_threads() == before
    for each in others:
        assert_frame_equal(each, first, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(trial):
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**local) as client, joblib.parallel_config(backend="dask"):
        on_cluster = three_jobs(trial, -1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    for alone, together in zip(three_jobs(trial, 1), on_cluster, strict=True):
        assert_frame_equal(alone, together, check_exact=True)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_a_bar_shows_when_asked_for(trial, capsys, progress, shown):
    rm.stepdown("a ~ treat", trial, method="permutation", draws=3000, progress=progress)
    assert ("Permuting" in capsys.readouterr().err) == shown


def test_a_bar_shows_by_itself_once_work_is_long(trial, capsys, monkeypatch):
    monkeypatch.setattr("robmeans.core.progress._someone_is_watching", lambda: True)
    monkeypatch.setattr("robmeans.core.progress._DELAY_SECONDS", 0)
    rm.placebo("a ~ treat", trial, runs=2)
    assert "Placebo" in capsys.readouterr().err


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_passes_through_and_leaves_no_bar(trial, monkeypatch, threads):
    from tqdm import tqdm

    score, calls = resampling.tally, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(resampling, "tally", interrupted)
    with threadpool_limits(threads):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            rm.stepdown("a ~ treat", trial, method="permutation", progress=True)
        assert blas_threads() == before
    # Of the eight batches, only those already handed to a thread follow the second.
    assert 2 <= len(calls) <= 2 * threads and not tqdm._instances


def test_what_cannot_fit_is_refused_with_its_size(trial, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**9)
    with pytest.raises(rm.RobmeansError, match=r"draws=100,000,000 needs about [\d,.]+ GB"):
        rm.stepdown("a ~ treat", trial, draws=10**8)
    with pytest.raises(rm.RobmeansError, match=r"needs about 3\.2 GB of memory, and 1\.0 GB"):
        rm.winsorized_cov(np.random.default_rng(0).normal(size=(8, 20_000)))


def test_the_last_call_to_end_restores_blas_on_whichever_thread_it_is():
    """No enclosing limit may own BLAS here, so this runs in a process of its own."""
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from robmeans.core import one_blas_thread
before, first, second = threadpool_info(), one_blas_thread(), one_blas_thread()
with ThreadPoolExecutor(1) as other:
    first.__enter__()
    other.submit(second.__enter__).result()
    first.__exit__(None, None, None)
    other.submit(second.__exit__, None, None, None).result()
assert threadpool_info()[: len(before)] == before
"""
    two = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", script], env=two, check=False).returncode == 0
