"""A seeded slice of the audit: a random treatment in real data has no effect."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit.data import DATA_SETS
from benchmarks.audit.questions import KINDS, with_drawn_columns, with_treatments
from benchmarks.audit.run import rates, run_question

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "names",
    [
        ("Lin's adjustment", "Lin's adjustment, clusters"),
        ("an interaction with a number", 'the same, `cuts="residuals"`'),
        ("an event study", "a triple difference with a number"),
    ],
)
def test_the_default_holds_its_level_and_its_standard_errors_match_the_spread(names):
    """Six questions have at least 240 tests at each cut, though those of a call are correlated."""
    rows = []
    for kind in (each for each in KINDS if each.name in names):
        chosen = (
            ("airfare", "crime4", "prison") if kind.needs_panel else ("401k", "jtrain3", "randhie")
        )
        rows += [run_question(data, kind, 0) for data in DATA_SETS if data.name in chosen]
    found = rates(pd.concat(rows).assign(kind="both"), ["kind"]).iloc[0]
    for cut in ("1%", "5%"):
        assert found["tests", cut] >= 200
        assert found["error", cut] < 0.11
        assert 0.8 < found["spread", cut] < 1.25


@pytest.mark.parametrize("data", DATA_SETS, ids=lambda data: data.name)
def test_every_role_is_drawn_from_the_datas_own_columns(data):
    rng = np.random.default_rng(0)
    sample = data.sample(rng)
    frame = with_treatments(with_drawn_columns(sample, rng), 0.3, rng)
    for role in ("x", "z", "y0", "y3", "before0"):
        assert any(frame[role].equals(sample[name]) for name in sample)
    assert frame["t"].mean() == pytest.approx(0.3, abs=0.01)
    assert frame.groupby("cl")["by_cluster"].nunique().max() == 1


def test_the_rates_are_those_of_the_rows():
    rows = pd.DataFrame(
        {
            "estimate": [2.0, -2, 1, 1],
            "std_error": 1.0,
            "p_value": [0.04, 0.04, 0.3, 0.3],
            "reject": [True, False, False, False],
            "warned": [True, False, False, False],
            "call": [0, 1, 0, 1],
            "hypothesis": [0, 0, 1, 1],
        }
    ).assign(data="d", kind="k", question=0, method="1%")
    found = rates(rows, ["kind"]).iloc[0].droplevel("method")
    expected = {"error": 0.5, "unwarned": 0.25, "familywise": 0.5, "spread": 2.5**0.5}
    assert found[list(expected)].to_dict() == pytest.approx(expected)
