import numpy as np
import pandas as pd
import pytest

import robmeans as rm


def run(models, **options):
    return rm.stepdown_models(models, **{"test": "treat", "method": "sidak"} | options)


def make_panel(n=600):
    """40 firms over 15 years. The noise is arithmetic, so frozen values outlive NumPy's streams."""
    row = np.arange(n)

    def noise(at, seed):
        return (at * at * seed + at * 7919 + seed * seed) % 10007 / 10007 - 0.5

    firm, year = row // 15, row % 15
    shock = noise(firm, 3571) + noise(year, 2221)
    data = pd.DataFrame({"person": row + 1000, "firm": firm, "year": year})
    data["x"] = 2 * noise(row, 613) + noise(year, 997) + noise(firm, 4409)
    data["treat"] = 1 * (noise(row, 1237) + noise(firm, 811) > 0)
    data["arm"] = np.array(["a", "b", "c"])[(row * row // 7 + firm) % 3]
    data["w"] = 1 + row * row // 11 % 3
    latent = 0.3 * data["x"] + shock + 2 * noise(row, 1931)
    data["y"] = latent + 0.13 * data["treat"]
    data["z"] = (latent + 2 * noise(row, 2749) + 0.1 * data["treat"]).where(row % 7 > 0)
    data["b"] = 1 * (latent + noise(row, 3307) + 0.12 * data["treat"] > 0)
    data["c"] = np.floor(np.exp(0.5 + latent + noise(row, 5003) + 0.08 * data["treat"]))
    data["d"] = data["treat"] + shock + noise(row, 6007)
    return data


@pytest.fixture
def panel():
    return make_panel()
