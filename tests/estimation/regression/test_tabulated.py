"""Dummies that are kept in tables give the same regression as dummies that are written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.core import Partition, blocks_of
from robmeans.estimation.factored import Factored, Listed, added
from robmeans.estimation.regression import fits
from robmeans.estimation.regression.least_squares import patterns, projection

EVENT = "treated:C(period) | unit + period"
AROUND_4 = {"test": "treated:C(period)", "reference": 4}
DESIGNS = {
    "event study": (EVENT, {**AROUND_4, "cluster": "unit"}),
    "a wild covariate": (f"wild + {EVENT}", {**AROUND_4, "cluster": "state"}),
    "weights": (EVENT, {**AROUND_4, "cluster": "unit", "weights": "w"}),
    "no clusters": (EVENT, {**AROUND_4, "worst_case": True}),
    "two-way": (EVENT, {**AROUND_4, "cluster": ["unit", "period"]}),
    "a slope": ("x + twin + treated | unit + period", {"test": "x", "cluster": "unit"}),
    "two slopes": ("x + wild | unit + period", {"test": ["x", "wild"], "cluster": "pair"}),
    "time": ("wild | unit + period", {"test": "wild", "time": "period"}),
    "cohorts": ("sunab(first, period) | unit + period", {"cluster": "unit"}),
    "arms": ("arm + x + C(period)", {"contrasts": "pairwise", "baseline": "{}0"}),
    "arms alone": ("C(period) | state", {}),
    "subgroups": ("arm | state + period", {"by": "treated", "share_of": "nonzero"}),
    "wild bootstrap": ("treated + C(period)", {"method": "romano-wolf", "cluster": "unit"}),
    "permutation": ("arm + x + C(period)", {"method": "permutation"}),
}


@pytest.fixture(scope="module")
def panel():
    """Units lack a tenth of their rows. One outcome has gaps of its own, and one has many zeros."""
    rng = np.random.default_rng(0)
    unit, period = np.indices((240, 12)).reshape(2, -1)
    n, x = len(unit), rng.normal(size=len(unit))
    frame = pd.DataFrame({"unit": unit, "period": period + 1, "state": unit // 8, "x": x})
    frame = frame.assign(
        pair=unit // 2,
        treated=1 * (unit % 3 == 0),
        first=np.array([0, 5, 6, 8])[unit % 4],
        arm=rng.choice(list("abcd"), n),
        w=rng.lognormal(0, 0.5, n),
        twin=np.cos(period),  # The period effects determine it.
        wild=np.where(rng.random(n) < 0.005, 1e9, rng.normal(size=n)),
        skewed=np.exp(rng.normal(size=n)) + x + unit % 7,
        gappy=np.where(rng.random(n) < 0.15, np.nan, rng.standard_t(2, n) + period),
        sparse=rng.poisson(0.4, n),
    )
    frame = frame.assign(skewed0=frame["wild"], gappy0=frame["w"], sparse0=rng.poisson(1, n))
    return frame[rng.random(n) > 0.1]


@pytest.fixture
def tabulate(monkeypatch):
    """Turn tables on for small data, and give a list of whether each projection could use them."""
    used, original = [], projection.coordinates_of

    def watched(*arguments):
        used.append((found := original(*arguments)) is not None)
        return found

    def turn_on():
        monkeypatch.setattr(patterns, "_FEWEST_VALUES", 0)
        monkeypatch.setattr(patterns, "_MOST_ENTRIES", np.inf)
        monkeypatch.setattr(projection, "coordinates_of", watched)
        return used

    return turn_on


@pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")
@pytest.mark.parametrize("left", ["skewed + sparse", "skewed + gappy"])
@pytest.mark.parametrize(("right", "keywords"), DESIGNS.values(), ids=DESIGNS)
def test_tables_change_no_number(panel, tabulate, left, right, keywords):
    def run():
        options = {"contamination": 0.01, "rng": 1, "draws": 199, **keywords}
        return rm.stepdown(f"{left} ~ {right}", panel, **options).tidy()

    expected, used = run(), tabulate()
    pd.testing.assert_frame_equal(run(), expected, rtol=1e-6, atol=1e-9)
    assert used
    assert all(used)


@pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")
@pytest.mark.parametrize("cluster", [None, "state"])
def test_complete_outcomes_can_be_a_block_apart_from_one_with_gaps(
    panel, tabulate, cluster, monkeypatch
):
    def run():
        formula = "skewed + sparse + gappy ~ arm + treated*C(period) | first"
        return rm.stepdown(formula, panel, contamination=0.01, cluster=cluster, rng=1).tidy()

    expected, used = run(), tabulate()
    monkeypatch.setattr(fits, "blocks_of", lambda count, _: blocks_of(count, 1, 2))
    pd.testing.assert_frame_equal(run(), expected, rtol=1e-6, atol=1e-9)
    assert set(used) == {True}


@pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")
@pytest.mark.parametrize(("weight", "is_accurate"), [(0.5, True), (1e-6, False)])
def test_equals_statsmodels_even_if_light_rows_alone_identify(panel, tabulate, weight, is_accurate):
    # Only the light rows tell this dummy from the units' effects.
    is_light = (panel["period"] == 1) & (panel["unit"] % 5 == 0)
    frame = panel.assign(d=(panel["unit"] % 2) ^ is_light, w=np.where(is_light, weight, 1.0))
    frame, used = frame.astype({"d": int}), tabulate()
    options = {"test": ["d", "x"], "weights": "w", "vcov": "HC1", "winsorize": 0}
    found = rm.stepdown("gappy ~ d + x | unit + period", frame, **options).tidy()
    fit = smf.wls("gappy ~ d + x + C(unit) + C(period)", frame, weights=frame["w"])
    fit = fit.fit(cov_type="HC1")
    assert set(used) == {is_accurate}
    assert_allclose(found["estimate"], fit.params[["d", "x"]], rtol=1e-6)
    assert_allclose(found["std_error"], fit.bse[["d", "x"]], rtol=1e-6)


@given(
    seed=st.integers(0, 999),
    sizes=st.tuples(*[st.sampled_from([1, 3])] * 4),
    n_dense=st.integers(0, 5),
    counts=st.lists(st.sampled_from([1, 4, 30]), max_size=2),
    n_units=st.sampled_from([1, 5, 40]),
)
def test_a_factored_array_acts_as_its_entries_do(seed, sizes, n_dense, counts, n_units):
    rng, n = np.random.default_rng(seed), 40
    dense, mix = rng.normal(size=(sizes[0], n_dense, n)), rng.normal(size=(sizes[1], 4, n_dense))
    scale, groups = rng.normal(size=(sizes[2], n)), [rng.integers(x, size=n) for x in counts]
    tables = {x: rng.normal(size=(sizes[3], 4, len(x.labels))) for x in map(Partition, groups)}
    entries = scale[:, None] * (mix @ dense + sum(x[..., by.codes] for by, x in tables.items()))
    array, units = Factored(dense, mix, tables, scale), Partition(rng.integers(n_units, size=n))
    vectors, rows = rng.normal(size=(3, 2, n)), rng.integers(n, size=(3, 7))
    members = units.codes[:, None] == np.arange(len(units.labels))
    assert len(array.values) == max(*sizes[:3], *map(len, tables.values()))
    whole = np.broadcast_to(entries, (3, 4, n))
    for found, expected in [
        (array.values, entries),
        (array.moments(vectors), vectors @ entries.swapaxes(1, 2)),
        (array.sums_by(units), entries @ members),
        (array.squares_by_row(), np.square(entries).sum(axis=1)),
        (array.at(rows), [x[:, own].T for x, own in zip(whole, rows, strict=True)]),
        (array.combined(vectors[..., :4]).values, vectors[..., :4] @ entries),
        (array.of_columns(slice(1, 3)).of_batch(slice(0, 1)).values, entries[:1, 1:3]),
    ]:
        assert_allclose(*np.broadcast_arrays(found, expected), atol=1e-10)


@given(seed=st.integers(0, 999), count=st.integers(0, 30))
def test_rows_that_are_listed_twice_add_up(seed, count):
    rng = np.random.default_rng(seed)
    outcome, row = rng.integers(3, size=count), rng.integers(9, size=count)
    base, values = rng.normal(size=(3, 2, 9)), rng.normal(size=(count, 2))
    expected, listed = base.copy(), Listed(outcome, row, 3)
    for own in zip(outcome, row, values, strict=True):
        expected[own[0], :, own[1]] += own[2]
    assert_allclose(listed.look_up(Factored(base)), base[outcome, :, row])
    assert_allclose(added([Factored(base), listed.on_rows(values)]), expected, atol=1e-12)
