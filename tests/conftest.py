import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import robmeans as rm

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def rand_two_plans():
    people = rm.datasets.load_rand_hie()
    return people[people["plan"].isin(["free", "95%"])]


@pytest.fixture
def trial():
    """Three heavy-tailed outcomes, the first with an effect, and a design's worth of columns."""
    rng = np.random.default_rng(20)
    n = 240
    frame = pd.DataFrame(rng.standard_t(4, (n, 3)), columns=["a", "b", "c"])
    frame["treat"] = np.arange(n) % 2
    frame["a"] += frame["treat"]
    return frame.assign(
        arm=rng.choice(["control", "cash", "training"], n),
        age=rng.normal(40, 10, n),
        site=rng.choice(list("pqrs"), n),
        village=np.arange(n) % 40,
        w=rng.uniform(0.5, 3, n),
    )


@pytest.fixture
def numbers():
    """Estimates, standard errors and p-values of a call, as an array."""

    def of(formula, frame, **keywords):
        table = rm.stepdown(formula, frame, **{"method": "sidak", **keywords}).tidy()
        return table[["estimate", "std_error", "p_value"]].to_numpy()

    return of


@pytest.fixture
def ax():
    """Axes that need no screen and leave no window open."""
    from matplotlib.figure import Figure

    return Figure().subplots()
