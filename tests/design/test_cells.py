"""What is inferred about cells and products, with a case on each side of every threshold."""

import numpy as np
import pytest

from robmeans.design.cell_variables import _tells_apart, as_factors
from robmeans.design.cells import _is_event_time, _splits
from robmeans.design.regressors.products import products_among


def names_of_splits(tested, **controls):
    return [each.names for each in _splits(tested, controls, may_be_event_time=True)]


@pytest.mark.parametrize(
    ("n", "constant", "is_split"),
    [(200, 19, False), (200, 20, True), (1000, 49, False), (1000, 50, True)],
)
def test_strata_without_variation_need_twenty_rows_and_a_twentieth_of_all(n, constant, is_split):
    row = np.arange(n)
    treated, stratum = row % 2 * (row >= constant), np.where(row < constant, 0, 1 + row // 2 % 2)
    assert (
        names_of_splits(treated, s=stratum)
        == [("no change within s", "a change within s")] * is_split
    )


def test_further_arms_get_a_cell_each_but_the_years_before_a_treatment_do_not():
    row = np.arange(400)
    arm, site = row % 4, row // 40
    assert names_of_splits(1 * (arm == 1), others=np.maximum(arm - 1, 0), site=site) == [
        ("others no. 1", "others no. 2", "others no. 3")
    ]
    year, firm = arm, row // 4
    found = names_of_splits(firm % 2 * (year == 3), year=year, firm=firm)
    assert [names[0] for names in found] == ["no change within year", "no change within firm"]


def event_times(spans, periods=8, rows=5, never=True):
    """Value k + 1 has so many rows in each period of `spans[k]`, and value 0 is in all or most."""
    pairs = [(0, t) for t in range(periods - (not never))]
    pairs += [(k + 1, t) for k, span in enumerate(spans) for t in span] * rows
    return np.array(pairs).T


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (event_times([range(4), range(4, 8)]), True),
        (event_times([range(5)]), False),  # There are two values only.
        (event_times([range(6), range(2, 8)]), True),
        (event_times([range(7), range(1, 8)]), False),  # They span over three quarters.
        (event_times([range(4), range(4, 8)], rows=4), False),  # They have too few rows.
        (event_times([range(4), range(4, 8)], never=False), False),  # None is in all periods.
        (event_times([range(4), range(4, 8), range(8)]), False),  # Only half are confined.
        (event_times([range(2), range(2, 5)]), True),
        (event_times([range(2), range(2, 4)]), False),  # Only half of the periods have several.
    ],
)
def test_event_time(layout, expected):
    assert _is_event_time(*layout) is expected


@pytest.mark.parametrize(
    ("on_product", "on_rest", "expected"),
    [(0, 1, True), (1, 1, True), (1, 0, True), (2, 1, True), (0, 0, False), (0.3, 1, False),
     (-0.6, -2, False), (1e-6, 1, False), (1e-12, 1, True)],
)  # fmt: skip
def test_a_dummy_makes_cells_unless_it_is_averaged_over(on_product, on_rest, expected):
    assert _tells_apart(np.array([on_product]), np.array([on_rest]), 0.0, 1.0) is expected


def test_dummies_are_merged_whichever_way_round_they_are_coded():
    row = np.arange(600)
    level, other = row % 4, row // 4 % 2
    found = as_factors([1 * (level == 1), other, 1 * (level != 2), 1 * (level == 3)])
    assert sorted(sorted(members) for members, _ in found) == [[0, 2, 3], [1]]
    joint = next(codes for members, codes in found if len(members) == 3)
    assert len(set(zip(joint, level, strict=True))) == joint.max() + 1 == 4


def factors_found(n=300, **made):
    rng = np.random.default_rng(0)
    x, z, t = rng.lognormal(size=n), rng.normal(size=n), rng.integers(0, 2, n)
    columns = {"x": x, "z": z} | {name: make(x, z, t, rng) for name, make in made.items()}
    return products_among([{name: values} for name, values in columns.items()], 0, t).factors


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda x, z, t, rng: x * z, ("x", "z")),
        (lambda x, z, t, rng: (x - 3) ** 2, ("x", "x")),
        (lambda x, z, t, rng: (1 - t) * (z + 5), ("the arm no. 1", "z")),
        (lambda x, z, t, rng: 2 * x + 1, ("x",)),
        (lambda x, z, t, rng: x * z * (1 + 1e-7 * rng.normal(size=len(x))), ("x", "z")),
        (lambda x, z, t, rng: x * z * (1 + 1e-2 * rng.normal(size=len(x))), None),
        (lambda x, z, t, rng: x + z, None),
        (lambda x, z, t, rng: np.log(x), None),
        (lambda x, z, t, rng: x * (rng.random(len(x)) < 0.02), None),
    ],
)
def test_a_ready_made_product_is_recognized(make, expected):
    assert factors_found(u=make).get(2) == expected


@pytest.mark.parametrize(("n", "is_found"), [(15, False), (16, True)])
def test_a_few_rows_prove_no_product(n, is_found):
    assert bool(factors_found(n, u=lambda x, z, t, rng: x * z)) is is_found


def test_a_cube_has_three_factors():
    found = factors_found(square=lambda x, *_: x**2, cube=lambda x, *_: x**3)
    assert found == {2: ("x", "x"), 3: ("x", "x", "x")}
