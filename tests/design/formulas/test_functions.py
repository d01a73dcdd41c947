"""Every function that a formula offers, against a definition written out here."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from robmeans.design.data.columns import Columns
from robmeans.design.formulas.expressions import _functions, evaluate
from robmeans.design.formulas.parsing import Factor

Y = np.linspace(0.3, 2.9, 25) ** 1.5
POINTWISE = {
    "log(y)": math.log, "log10(y)": math.log10, "log2(y)": math.log2, "log1p(y)": math.log1p,
    "exp(y)": math.exp, "exp10(y)": lambda y: 10**y, "exp2(y)": lambda y: 2**y,
    "expm1(y)": math.expm1, "sqrt(y)": math.sqrt, "abs(1 - y)": lambda y: abs(1 - y),
    "sign(y - 1)": lambda y: 1 if y > 1 else -1, "arcsinh(y)": math.asinh, "asinh(y)": math.asinh,
    "minimum(y, 1)": lambda y: min(y, 1), "maximum(y, 1)": lambda y: max(y, 1),
    "where(y > 1, y, 0)": lambda y: y * (y > 1), "clip(y, 1, 2)": lambda y: min(max(y, 1), 2),
    "I(2 * y)": lambda y: 2 * y, "np.sin(y)": math.sin, "C(y)": float,
    "I(y.astype(int))": int, "I((y > 1).astype(float))": lambda y: y > 1,
    "center(y)": lambda y: y - Y.mean(), "scale(y)": lambda y: (y - Y.mean()) / Y.std(ddof=1),
    "winsorize(y, 0.1)": lambda y: min(max(y, Y[2]), Y[-3]),
    "standardize(y)": lambda y: (y - Y.mean()) / Y.std(),
}  # fmt: skip
# With a constant, each basis must span these.
BASES = {
    "poly(y, 3)": Y**3,
    "bs(y, df=5)": Y**3,
    "cr(y, df=4)": Y,
    "cs(y, df=4)": Y,
    "cc(y, df=4)": Y**0,
}


def values(code):
    return np.asarray(evaluate(Factor(code, True), Columns(pd.DataFrame({"y": Y}))), dtype=float)


def offered(code):
    if code.partition("(")[0].partition(".")[0] not in _functions():
        pytest.skip("this release of formulaic lacks it")


@pytest.mark.parametrize("code", POINTWISE)
def test_pointwise(code):
    offered(code)
    assert_allclose(values(code), [POINTWISE[code](y) for y in Y], atol=1e-12)


@pytest.mark.parametrize("code", BASES)
def test_bases(code):
    offered(code)
    basis = np.column_stack([np.ones_like(Y), values(code)])
    assert np.linalg.matrix_rank(basis) >= 4
    assert_allclose(basis @ np.linalg.lstsq(basis, BASES[code], rcond=None)[0], BASES[code])


def test_no_function_is_offered_untested():
    assert [name for name in _functions() if name not in " ".join([*POINTWISE, *BASES])] == []
