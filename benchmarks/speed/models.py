"""The time to fit 20 models on 100,000 rows, and the time to adjust them as one family."""

import time

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import robmeans as rm

ROWS, MODELS, CONTROLS = 100_000, 20, 5


def fit_and_adjust() -> tuple[float, float]:
    """Give the seconds for each. The models are OLS, logit and Poisson, with 1,000 clusters."""
    rng = np.random.default_rng(0)
    controls = [f"x{at}" for at in range(CONTROLS)]
    data = pd.DataFrame(rng.normal(size=(ROWS, CONTROLS)), columns=controls)
    data["village"] = rng.integers(1000, size=ROWS)
    data["treat"] = data["village"] % 2
    for at in range(MODELS):
        latent = 0.3 * data["x0"] + rng.normal(size=ROWS)
        outcome = (latent, 1.0 * (latent > 0), rng.poisson(np.exp(latent / 2)))[at % 3]
        data[f"y{at}"] = np.where(rng.random(ROWS) < 0.05, np.nan, outcome)
    right = " + ".join(["treat", *controls])
    start = time.perf_counter()
    fits = [
        (smf.ols, smf.logit, smf.poisson)[at % 3](f"y{at} ~ {right}", data).fit(disp=0)
        for at in range(MODELS)
    ]
    fitted = time.perf_counter()
    rm.stepdown_models(fits, test="treat", cluster="village", rng=1)
    return fitted - start, time.perf_counter() - fitted


if __name__ == "__main__":
    print("{:.2f} s to fit, {:.2f} s to adjust".format(*fit_and_adjust()))
