"""Regressions whose numbers are frozen from pyfixest and R, in peer_values.json.

To freeze them again, with pyfixest, clubSandwich and estimatr installed:
python -m tests.estimation.regression.peers
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

STORE = Path(__file__).with_name("peer_values.json")


def data(n=600):
    """Made of sines, so that no random stream has to stay the same."""
    i = np.arange(1, n + 1)

    def noise(frequency):
        return np.sin(frequency * i * i)

    frame = pd.DataFrame({"x": noise(1.7), "z2": noise(2.9), "w": 1.5 + noise(0.9), "time": i})
    frame["cl"] = np.floor(24 * (i / (n + 1)) ** 1.6).astype(int)
    frame["firm"], frame["year"] = (i - 1) // 6, (i - 1) % 6
    frame["region"], frame["state"] = (5.5 * (1 + noise(4.1))).astype(int), frame["firm"] // 4
    frame["worker"], frame["plant"] = (i - 1) // 4, ((1 + noise(7.7)) * n / 16).astype(int)
    frame["did"] = (frame["firm"] % 3 == 0) * (frame["year"] > 2) * 1
    frame["z"] = 1 * (noise(2.3) + 0.5 * np.sin(frame["cl"]) > 0)
    error = noise(12.9) * (1 + frame["z"]) + 0.5 * np.cos(3.1 * frame["cl"] ** 2)
    frame["d"] = 1 * (frame["z"] + 0.4 * frame["z2"] + 0.4 * error + noise(5.3) > 0.5)
    frame["d2"] = frame["z2"] - frame["z"] + 0.3 * error + noise(6.1)
    return frame.assign(y=error + 0.5 * frame["x"] + 0.3 * frame["d"] + 0.2 * frame["did"])


# formula, the term tested, rows, and keywords
PYFIXEST = [
    (formula, term, 600, keywords | weights)
    for formula, term, keywords in [
        ("y ~ did + x | firm + year", "did", {"cluster": "firm"}),
        ("y ~ did + x | firm + year + region", "x", {"cluster": "state"}),
        ("y ~ did + x | firm + year", "did", {"vcov": "HC1"}),
        ("y ~ z*x | region", "z:x", {"cluster": "cl"}),
        ("y ~ x | d ~ z", "d", {"vcov": "HC1"}),
        ("y ~ x | region | d ~ z + z2", "d", {"vcov": "HC1"}),
        ("y ~ x | firm + year | d ~ z", "d", {"cluster": "firm"}),
        ("y ~ x | region | d ~ z + z2", "x", {"cluster": "cl"}),
    ]
    for weights in ({}, {"weights": "w"})
] + [
    ("y ~ x + z | worker + plant", "z", 12_000, {"cluster": "worker"}),
    ("y ~ x + z | worker + plant + year", "z", 12_000, {"vcov": "HC1", "weights": "w"}),
    ("y ~ x + z | worker + plant", "x", 12_000, {"cluster": "plant"}),
    ("y ~ x | worker + plant | d ~ z", "d", 12_000, {"cluster": "state"}),
]
# formula, term, keywords, and the model in R
R = [
    (formula, term, {"vcov": vcov} | cluster | weights, model)
    for formula, term, model, kinds in [
        ("y ~ z*x", "z:x", "lm(y ~ z*x", ("CR2", "CR3")),
        (
            "y ~ did + x | region + year",
            "did",
            "lm(y ~ did + x + factor(region) + factor(year)",
            ("CR2", "CR3"),
        ),
        ("y ~ x | d ~ z + z2", "d", "iv_robust(y ~ x + d | x + z + z2", ("HC1", "CR2")),
        ("y ~ x | d + d2 ~ z + z2", "d2", "iv_robust(y ~ x + d + d2 | x + z + z2", ("HC1", "CR2")),
    ]
    for vcov in kinds
    for cluster in [{"cluster": "cl"} if vcov[0] == "C" else {}]
    for weights in ({}, {"weights": "w"})
]


def key_of(formula, term, keywords):
    return f"{formula}; {term}; {keywords}"


def _pyfixest(formula, term, n, keywords):
    import pyfixest as pf

    vcov = {"CRV1": keywords["cluster"]} if "cluster" in keywords else "HC1"
    demeaner = pf.MapDemeaner(fixef_tol=1e-11)
    fit = pf.feols(formula, data(n), vcov=vcov, weights=keywords.get("weights"), demeaner=demeaner)
    values = [fit.coef()[term], fit.se()[term], fit.pvalue()[term]]
    return values + ([fit._f_stat_1st_stage] if formula.count("~") > 1 else [])


def _r(term, keywords, model, path):
    vcov, weights = keywords["vcov"], ", weights = w" * ("weights" in keywords)
    if model.startswith("lm"):
        test = "Satterthwaite" if vcov == "CR2" else "naive-t"
        code = (
            f'fit <- {model}, s{weights}); r <- clubSandwich::coef_test(fit, "{vcov}", '
            f'cluster = s$cl, test = "{test}", coefs = "{term}"); '
            "found <- c(r$beta, r$SE, r[[ncol(r)]])"
        )
    else:
        clusters = ", clusters = cl" * ("cluster" in keywords)
        code = f"""f <- estimatr::{model}, s{weights}{clusters}, se_type = "{vcov}")
            found <- c(f$coefficients["{term}"], f$std.error["{term}"], f$p.value["{term}"])"""
    script = f's <- read.csv("{path}"); {code}; cat(sprintf("%.12g", found))'
    return [float(x) for x in subprocess.check_output(["Rscript", "-e", script], text=True).split()]


if __name__ == "__main__":
    found = {key_of(f, term, k): _pyfixest(f, term, n, k) for f, term, n, k in PYFIXEST}
    with tempfile.TemporaryDirectory() as folder:
        data().to_csv(path := Path(folder, "s.csv"), index=False)
        found |= {key_of(f, term, k): _r(term, k, model, path) for f, term, k, model in R}
    lines = [
        f" {json.dumps(key)}: {json.dumps([float(f'{x:.11g}') for x in found[key]])}"
        for key in found
    ]
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
