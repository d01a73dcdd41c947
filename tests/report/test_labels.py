import copy
import pickle

import pytest

from robmeans.core.errors import RobmeansError
from robmeans.report.labels import Latex
from tests.report.made_up import made_up

CODED = made_up(levels=("0", "1"), subgroups=("0", "1"))


def test_raw_latex_has_a_plain_form_and_survives_copying():
    beta = pickle.loads(pickle.dumps(copy.deepcopy(Latex(r"$\beta$", text="beta"))))
    summary = made_up().summary(labels={"y": beta})
    assert r"$\beta$ &" in summary.as_latex()
    for output in (summary.as_text(), summary.as_html(), summary.as_markdown()):
        assert "beta" in output
        assert r"\beta" not in output


def test_raw_latex_must_be_a_string():
    with pytest.raises(RobmeansError, match="takes strings"):
        Latex(3)


def test_a_group_label_never_names_a_subgroup_of_the_same_spelling():
    text = CODED.to_text(labels={0: "Control", 1.0: "Treated", "unused": "x"})
    assert "Treated - Control" in text
    assert "site: 0" in text
    assert "site: 1" in text


def test_nested_labels_name_the_levels_of_one_variable():
    text = CODED.to_text(labels={"site": {0: "Rural"}, "treat": {1: "Cash"}})
    assert "Cash - 0" in text
    assert "site: Rural" in text
    assert "site: 1" in text


def test_a_tables_labels_go_over_the_studys():
    result = CODED.labels({"y": "Old", "z": "Kept", "treat": {0: "A", 1: "B"}})
    text = result.to_text(labels={"y": "New", 1: "C", "treat": "Arm"})
    assert "by Arm (C minus A)" in text
    assert "New" in text
    assert "Kept" in text
    assert "Old" not in text
