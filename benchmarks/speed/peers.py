"""Other tools and yardsticks. Each prepares its input, and gives a function of B to be timed."""

import subprocess
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

Timed = Callable[[int], Any]


class Reported(float):
    """Seconds as another process timed them, without its start and its reading of the data."""


def multtest(frame: pd.DataFrame) -> Timed:
    code = (
        "suppressMessages(library(multtest)); d <- read.csv(file('stdin')); "
        "x <- t(d[startsWith(names(d), 'y')]); "
        "cat('', system.time(mt.maxT(x, d$g, B = {}))[['elapsed']])"
    )

    def run(draws: int) -> Reported:
        command = ["Rscript", "-e", code.format(draws)]
        printed = subprocess.check_output(command, input=frame.to_csv(index=False), text=True)
        return Reported(printed.split()[-1])

    return run


def _arrays(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return frame.filter(like="y").to_numpy(), frame["g"].to_numpy() == 1


def pyfixest_rwolf(frame: pd.DataFrame, right: str = "g", vcov: Any = "hetero") -> Timed:
    import pyfixest

    outcomes = frame.filter(like="y").columns

    def run(draws: int) -> Any:
        fits = [pyfixest.feols(f"{name} ~ {right}", frame, vcov=vcov) for name in outcomes]
        return pyfixest.rwolf(fits, "g", reps=draws, seed=1)

    return run


def pyfixest_wild_clusters(frame: pd.DataFrame) -> Timed:
    return pyfixest_rwolf(frame, "g + x + x2", {"CRV1": "cl"})


def pyfixest_panel(frame: pd.DataFrame) -> Timed:
    import pyfixest

    formula = " + ".join(frame.filter(like="y").columns) + " ~ did | s + t"
    return lambda draws: pyfixest.feols(formula, frame, vcov={"CRV1": "s"})


def arch_stepm(frame: pd.DataFrame) -> Timed:
    from arch.bootstrap import StepM

    x = _arrays(frame)[0]
    return lambda draws: StepM(np.zeros(len(x)), x, reps=draws, block_size=1, seed=1).compute()


def mne_permutation(frame: pd.DataFrame) -> Timed:
    from mne.stats import permutation_t_test

    x = _arrays(frame)[0]
    return lambda draws: permutation_t_test(x, n_permutations=draws, verbose="error")


def nilearn_permutation(frame: pd.DataFrame) -> Timed:
    """Test the group with one covariate, by permutation and the largest classical t."""
    from nilearn.mass_univariate import permuted_ols

    outcomes = _arrays(frame)[0]
    group, covariate = frame[["g"]].to_numpy(float), frame[["x"]].to_numpy()
    return lambda draws: permuted_ols(
        group, outcomes, covariate, n_perm=draws, random_state=1, verbose=0
    )


def numpy_multiplier(frame: pd.DataFrame) -> Timed:
    x = _arrays(frame)[0]

    def run(draws: int) -> Any:
        scaled = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(len(x))
        simulated = np.random.default_rng(1).standard_normal((draws, len(x))) @ scaled
        return np.quantile(np.abs(simulated).max(axis=1), 0.95)

    return run


def bare_product(frame: pd.DataFrame) -> Timed:
    n, d = _arrays(frame)[0].shape
    rng = np.random.default_rng(1)
    left = rng.random((d, min(n, d)), dtype=np.float32)
    right = rng.random((min(n, d), 10_000), dtype=np.float32)
    # Written into memory that is already mapped, so that only the arithmetic is timed.
    out = np.ones((d, 10_000), dtype=np.float32)
    return lambda draws: np.matmul(left, right[:, :draws], out=out[:, :draws])


def sort_columns(frame: pd.DataFrame) -> Timed:
    columns = np.ascontiguousarray(_arrays(frame)[0].T)
    return lambda draws: [np.sort(column)[0] for column in columns]


def winsorize_anew(frame: pd.DataFrame) -> Timed:
    """Sort, clip and take Welch's t for each assignment: less work than the calibrated score."""
    x, treated = _arrays(frame)
    x = np.ascontiguousarray(x.T)
    k = int(np.ceil(0.0101 * treated.sum() + 0.1 * np.log(len(x) * treated.sum())))

    def moments(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        group.sort(axis=1)
        group[:, :k], group[:, -k:] = group[:, [k - 1]], group[:, [-k]]
        return group.mean(axis=1), group.var(axis=1, ddof=1) / group.shape[1]

    def run(draws: int) -> Any:
        rng, maxima = np.random.default_rng(1), []
        for _ in range(draws):
            labels = rng.permutation(treated)
            (a, u), (b, v) = (moments(x.compress(side, axis=1)) for side in (labels, ~labels))
            maxima.append(np.max(np.abs(a - b) / np.sqrt(u + v)))
        return maxima

    return run


def scipy_permutation(frame: pd.DataFrame) -> Timed:
    x, treated = _arrays(frame)

    def welch(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        variance = a.var(axis, ddof=1) / a.shape[axis] + b.var(axis, ddof=1) / b.shape[axis]
        return (a.mean(axis) - b.mean(axis)) / np.sqrt(variance)

    return lambda draws: stats.permutation_test(
        (x[treated], x[~treated]), welch, vectorized=True, n_resamples=draws, batch=100
    )
