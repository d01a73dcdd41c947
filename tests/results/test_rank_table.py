import pickle

import pytest

from robmeans.core.errors import RobmeansError
from robmeans.results.rank_table import critical_rank_table
from tests.report.made_up import made_up


def test_the_default_grid_prints_the_papers_table():
    lines = [line.split() for line in str(critical_rank_table()).splitlines()]
    start = lines.index(["d", "=", "100"]) + 1
    assert lines[start : start + 3] == [
        ["0.1", "0.952", "0.939", "0.919", "0.914", "0.910"],
        ["0.05", "0.986", "0.978", "0.964", "0.960", "0.957"],
        ["0.01", "NA", "NA", "0.996", "0.995", "0.993"],
    ]


def test_tidy_is_missing_where_m_does_not_exist():
    table = critical_rank_table(draws=[500, 5000], alpha=0.01, d=1)
    frame = pickle.loads(pickle.dumps(table)).tidy()
    assert list(frame.columns) == ["d", "alpha", "draws", "rank", "ratio"]
    assert frame.loc[0, ["rank", "ratio"]].isna().all()
    assert frame.loc[1].tolist() == [1, 0.01, 5000, 4974, 4974 / 5000]


def test_a_results_table_has_its_own_family_level_and_draws():
    frame = made_up().changed(alpha=0.025, draws=3000).rank_table().tidy()
    assert set(frame["d"]) == {2}
    assert len(frame.query("alpha == 0.025 and draws == 3000")) == 1


@pytest.mark.parametrize("grid", [{"draws": []}, {"alpha": [5]}, {"d": 0}, {"draws": "many"}])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(RobmeansError, match=next(iter(grid))):
        critical_rank_table(**grid)
