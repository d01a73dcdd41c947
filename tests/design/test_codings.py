"""Another coding of the same model changes no estimate that least squares would leave alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm

seeds = st.integers(0, 2**31)
few = settings(max_examples=12)
options = st.sampled_from(
    [
        {"contamination": 0.01},
        {"contamination": 0.04, "weights": "w"},
        {"contamination": 0.01, "winsorize": 0.03, "cluster": "cl"},
        {"contamination": 0.02, "cuts": "residuals"},
    ]
)
scales = st.sampled_from([-40.0, -1.0, 0.01, 1.0, 7.0])
shifts = st.floats(-100, 100)


def trial(seed, n=800):
    """Errors grow with a skewed covariate x, which has a few extreme values."""
    rng = np.random.default_rng(seed)
    x, z = rng.lognormal(0, 1.2, n), rng.normal(size=n)
    frame = pd.DataFrame({"y": x * rng.lognormal(0, 0.7, n) + z, "x": x, "z": z})
    frame.loc[:2, "x"] *= 100
    drawn = {
        "t": 1 * (rng.random(n) < 0.4),
        "f": 1 * (rng.random(n) < 0.3),
        "arm": rng.choice(4, n, p=[0.4, 0.25, 0.2, 0.15]),
        "region": rng.choice(4, n, p=[0.15, 0.55, 0.15, 0.15]),
        "s": rng.permutation(n) // 5,
        "cl": rng.integers(0, 60, n),
        "w": rng.uniform(1, 3, n),
    }
    dummies = {f"{v}{k}": 1 * (drawn[v] == k) for v in ("arm", "region") for k in range(4)}
    return frame.assign(**drawn, **dummies)


def numbers(right, frame, test, keywords, times=1.0):
    """Give the estimates times a factor, their standard errors likewise, and the p-values."""
    table = rm.stepdown(f"y ~ {right}", frame, test=test, method="sidak", **keywords).tidy()
    return table[["estimate", "std_error", "p_value"]].to_numpy() * [times, abs(times), 1]


def same(first, second):
    assert np.isfinite(first).all()
    assert_allclose(first, second, rtol=2e-5, atol=1e-8)


MODELS_OF_X = [
    ("t + x + z", "t", 0),
    ("t*center(x) + z", "t", 0),
    ("t*x", "t:x", 1),
    ("t*x + I(x**2) | region", "t:x", 1),
    ("t*x*f", "t:x:f", 1),
    ("z*x", "z:x", 1),
    ("t + x", "x", 1),
]


@settings(max_examples=30)
@given(seeds, st.sampled_from(MODELS_OF_X), scales, shifts, options)
def test_shifting_and_rescaling_a_covariate(seed, model, scale, shift, keywords):
    frame, (right, test, power) = trial(seed), model
    moved = frame.assign(x=scale * (frame["x"] + shift))
    same(numbers(right, moved, test, keywords, scale**power), numbers(right, frame, test, keywords))


@few
@given(seeds, st.integers(1, 5), options)
def test_the_effect_at_a_value_of_the_covariate(seed, value, keywords):
    frame = trial(seed)
    at_zero = numbers("t*x", frame.assign(x=frame["x"] - value), "t", keywords)
    same(numbers("t*x", frame, f"t + {value}*t:x", keywords), at_zero)


@few
@given(
    seeds, st.sampled_from([("t*(f + x)", "t:x"), ("t*center(f)", "t")]), scales, shifts, options
)
def test_recoding_a_dummy_covariate(seed, model, scale, shift, keywords):
    frame = trial(seed)
    moved = frame.assign(f=scale * (frame["f"] + shift))
    same(numbers(model[0], moved, model[1], keywords), numbers(model[0], frame, model[1], keywords))


@few
@given(seeds, options)
def test_an_average_effect_by_centring_and_by_weights(seed, keywords):
    frame = trial(seed).assign(c=lambda rows: rows["f"] - 0.3)
    same(numbers("t*f", frame, "t + 0.3*t:f", keywords), numbers("t*c", frame, "t", keywords))


MODELS_OF_T = [
    ("t + x", "t"),
    ("t*center(x) | region", "t"),
    ("t*x", "t:x"),
    ("t*f + x | s", "t:f"),
]


@settings(max_examples=30)
@given(
    seeds, st.sampled_from(MODELS_OF_T), st.sampled_from([(1, 0), (1, 2), (2, 1), (-1, 1)]), options
)
def test_swapping_or_renumbering_the_arms(seed, model, codes, keywords):
    frame, (right, test) = trial(seed), model
    recoded = frame.assign(t=np.array(codes)[frame["t"]])
    found = numbers(right, recoded, test, keywords, codes[1] - codes[0])
    same(found, numbers(right, frame, test, keywords))


@few
@given(seeds, st.sampled_from(["t", "t:x"]), options)
def test_a_product_in_the_formula_and_in_the_data(seed, test, keywords):
    frame = trial(seed).assign(
        tx=lambda rows: rows["t"] * rows["x"], x2=lambda rows: rows["x"] ** 2
    )
    expected = numbers("t*x + I(x**2)", frame, test, keywords)
    same(numbers("t + x + tx + x2", frame, test.replace(":", ""), keywords), expected)
    if test == "t":
        same(numbers("t + x + tx + x2", frame, None, keywords), expected)
    else:
        same(numbers("t + x + t:center(x) + x2", frame, "t:center(x)", keywords), expected)


@pytest.mark.parametrize("product", ["xf", "I(x*f)"])
def test_a_subgroups_slope_beside_a_ready_made_product(product):
    frame, keywords = (
        trial(2).assign(xf=lambda rows: rows["x"] * rows["f"]),
        {"contamination": 0.03},
    )
    same(numbers(f"x + f + {product}", frame, "x", keywords), numbers("x*f", frame, "x", keywords))


@few
@given(seeds, options)
def test_the_controls_level_under_either_coding_of_the_arms(seed, keywords):
    frame = trial(seed).assign(c=lambda rows: 1 - rows["t"])
    same(
        numbers("t + z", frame, "Intercept", keywords),
        numbers("c + z", frame, "Intercept + c", keywords),
    )


def test_a_product_stored_in_single_precision():
    frame = trial(1).assign(x=lambda rows: rows["x"] - 1.5)
    frame["tx"] = (frame["t"] * frame["x"]).astype(np.float32)
    same(
        *(
            numbers(*each, {"contamination": 0.02})
            for each in (("t*x", frame, "t:x"), ("t + x + tx", frame, "tx"))
        )
    )


ARMS, REGIONS = "arm1 + arm2 + arm3", "region0 + region1 + region3"
FACTORS_AND_DUMMIES = [
    (("C(arm) + x | s", "C(arm)"), (f"{ARMS} + x | s", ["arm1", "arm2", "arm3"])),
    (("C(arm) + x | s", "C(arm)[T.2]"), (f"{ARMS} + x | s", "arm2")),
    (("C(arm)*x", "C(arm):x"), (f"({ARMS})*x", ["arm1:x", "arm2:x", "arm3:x"])),
    (("t + x + C(region)", None), (f"t + x + {REGIONS}", None)),
    (("t + x | region", "t"), (f"t + {REGIONS} + x", "t")),
    (("t*(C(region) + x)", "t:x"), (f"t*({REGIONS} + x)", "t:x")),
    (("t*C(region)", "t:C(region)[T.3]"), ("t*(region1 + region2 + region3)", "t:region3")),
]


@pytest.mark.parametrize(("factor", "dummies"), FACTORS_AND_DUMMIES)
@settings(max_examples=5)
@given(seeds, options)
def test_dummies_for_a_factor(factor, dummies, seed, keywords):
    frame = trial(seed)
    same(*(numbers(right, frame, test, keywords) for right, test in (factor, dummies)))


@few
@given(seeds, options)
def test_groups_have_the_estimates_of_their_dummies(seed, keywords):
    frame = trial(seed)
    dummies = numbers(f"{ARMS} + x | s", frame, ["arm1", "arm2", "arm3"], keywords)
    same(numbers("arm + x | s", frame, None, keywords)[:, :2], dummies[:, :2])


@few
@given(seeds, options)
def test_small_strata_absorbed_or_as_a_factor(seed, keywords):
    """A stratum whose rows are all clipped lets the fit stop within 0.001 standard errors."""
    frame = trial(seed, 300)
    absorbed, factor = (numbers(x, frame, None, keywords) for x in ("t + x | s", "t + x + C(s)"))
    assert_allclose(absorbed, factor, rtol=1e-3, atol=1e-3 * factor[0, 1])


def panel(seed, units, starts):
    """Half of the units adopt in one of the `starts`, and the rest never do."""
    rng = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(units * 8), 8)
    start = np.where(np.arange(units) % 2, rng.choice(starts, units), np.nan)[unit]
    frame = pd.DataFrame({"unit": unit, "year": year, "since": (year - start).clip(-3, 3)})
    frame["y"] = rng.lognormal(size=len(unit)) * (1 + unit % 2 + year / 4)
    years = {f"year{k}": 1 * (year == k) for k in range(1, 8)}
    return frame.assign(treated=unit % 2, did=1 * (frame["since"] >= 0), **years)


@settings(max_examples=25)
@given(
    seeds,
    st.sampled_from([24, 60, 400]),
    st.sampled_from([[4], [3, 5]]),
    st.sampled_from([0, 0.05]),
)
def test_coding_the_never_treated(seed, units, starts, contamination):
    frame, keywords = (
        panel(seed, units, starts),
        {"contamination": contamination, "cluster": "unit"},
    )

    def study(term, never, reference):
        coded = frame.assign(since=frame["since"].fillna(never))
        return numbers(f"{term} | unit + year", coded, term, keywords | {"reference": reference})

    expected = study("C(since)", -1, -1)
    same(study("C(since)", -1000, [-1, -1000]), expected)
    for never in (np.nan, -1, 0, -1000):
        same(study("treated:C(since)", never, -1), expected)
    dummies = {f"at{k + 3}": 1 * (frame["since"] == k) for k in (-3, -2, 0, 1, 2, 3)}
    right = f"{' + '.join(dummies)} | unit + year"
    same(numbers(right, frame.assign(**dummies), list(dummies), keywords), expected)


@pytest.mark.parametrize("start", [4, 7])
def test_period_effects_as_dummies_in_a_difference_in_differences(start):
    frame, keywords = panel(1, 200, [start]), {"contamination": 0.03, "cluster": "unit"}
    expected = numbers("did | unit + year", frame, "did", keywords)
    years = " + ".join(f"year{k}" for k in range(1, 8))
    same(numbers(f"did + {years} | unit", frame, "did", keywords), expected)


@few
@given(seeds, st.sampled_from([np.nan, -999.0, 1e6]))
def test_a_dose_that_the_untreated_lack(seed, code):
    frame, keywords = trial(seed), {"contamination": 0.02}
    first, second = (frame.assign(x=frame["x"].where(frame["t"] == 1, x)) for x in (0, code))
    same(*(numbers("t + t:x + z", each, "t:x", keywords) for each in (first, second)))
