import runpy
from pathlib import Path

import pytest

import robmeans as rm

DATA = Path(__file__).parents[1] / "data"


def test_the_extract_is_what_its_script_makes():
    try:
        made = runpy.run_path(str(DATA / "make_rand_hie.py"))["extract"]()
    except FileNotFoundError:
        pytest.skip("this statsmodels does not ship the full RAND file")
    assert made == (DATA / "rand_hie.csv").read_text()


def test_plans_have_readable_names():
    sizes = rm.datasets.load_rand_hie()["plan"].value_counts(sort=False).to_dict()
    assert sizes == {"free": 1872, "25%": 1119, "50%": 374, "95%": 784, "deductible": 1489}


def test_labels_reach_the_table():
    people = rm.datasets.load_rand_hie(labelled=True)
    assert "Drug spending" in str(rm.stepdown("drugdol ~ plan", people))
