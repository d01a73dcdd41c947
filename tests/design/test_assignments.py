from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robmeans as rm
from robmeans.design.experiments.assignments import Assignments
from tests import stages


def assignments(formula, frame, **options):
    return Assignments(stages.designs(formula, frame, **options)[0])


def test_random_assignments_are_uniform_over_the_enumerated_ones():
    frame = pd.DataFrame({"y": 0.0, "g": [0, 2, 1, 0, 1, 0, 1], "s": [1, 0, 1, 0, 0, 0, 1]})
    shuffler = assignments("y ~ g | s", frame)
    every = [tuple(row) for batch in shuffler.every(5) for row in batch]
    assert len(set(every)) == len(every) == shuffler.count_if_at_most(36) == 12 * 3
    assert shuffler.count_if_at_most(35) is None
    assert tuple(shuffler.observed) in every
    assert (shuffler.apply(shuffler.observed).arm == frame["g"]).all()
    drawn = Counter(map(tuple, shuffler.draw(np.random.default_rng(1), 18_000)))
    assert set(drawn) == set(every)
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


@pytest.mark.parametrize("size", [100, 7000])
def test_two_groups_are_shuffled_uniformly_in_small_and_large_batches(size):
    shuffler = assignments("y ~ g", pd.DataFrame({"y": 0.0, "g": [0, 1, 1, 0, 0, 0, 1]}))
    rng = np.random.default_rng(2)
    drawn = Counter(tuple(row) for _ in range(7000 // size) for row in shuffler.draw(rng, size))
    assert len(drawn) == 35 and {sum(labels) for labels in drawn} == {3}
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


@pytest.mark.parametrize("right", ["1", "treat | site"])
def test_clusters_move_whole(trial, right):
    shuffler = assignments(f"a ~ {right}", trial, cluster="village")
    for labels in shuffler.draw(np.random.default_rng(1), 5)[:, shuffler.unit_of_row]:
        assert (pd.Series(labels).groupby(trial["village"]).nunique() == 1).all()
        assert (labels != trial["treat"]).any()


def test_clusters_that_span_arms_are_shuffled_inside(trial):
    shuffler = assignments("a ~ arm", trial, cluster="village")
    labels = shuffler.draw(np.random.default_rng(1), 1)[0, shuffler.unit_of_row]
    before = pd.crosstab(trial["village"], trial["arm"]).to_numpy()
    assert (pd.crosstab(trial["village"], labels).to_numpy() == before).all()
    assert (labels != pd.factorize(trial["arm"], sort=True)[0]).any()


def test_a_few_mixed_clusters_are_refused(trial):
    trial.loc[0, "treat"] = 1
    with pytest.raises(rm.RobmeansError, match="1 of 40 clusters hold more than one group"):
        rm.stepdown("a ~ treat", trial, cluster="village", method="permutation")
