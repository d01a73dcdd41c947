import pytest

from robmeans.report.tables.notes import footer
from tests.report.made_up import UNTESTED, made_up


def note(result):
    return " ".join(footer(result._findings))


def test_the_note_of_a_plain_analysis():
    assert footer(made_up()._findings) == [
        "Estimates are differences in winsorized means, t minus c (treat).",
        "n = 201 (c: 100; t: 101).",
        "Contamination bound 0.01; 12 values winsorized, in 9 rows.",
        "Two-sided step-down test (bootstrap, calibrated) at familywise level α = 0.05 "
        "over a family of d = 2 outcomes; 1 rejected.",
        "B = 10,000 draws, m(B,α,d)/B = 0.9591, seed 7.",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n_winsorized": 0}, "no rows were winsorized"),
        ({"left_out": {"missing treat": 3}}, "3 rows left out (missing treat)"),
        ({"n_missing": 1}, "1 outcome value missing"),
        ({"covariates": ("age",), "has_baseline": True}, "age; each outcome's own baseline"),
        ({"fixed_effects": ("block",)}, "Fixed effects: block."),
        ({"adjusted": True}, "regression with winsorized residuals"),
        ({"adjusted": True}, "12 residuals winsorized"),
        ({"cluster": "village", "n_clusters": 40}, "Clustered by village (40 clusters)"),
        ({"weights": "w"}, "Weighted by w"),
        ({"tuning": "λ1 = 2"}, "Tuning: λ1 = 2."),
        ({"contamination": {"c": 0.0, "t": 0.025}}, "bound 0 in c, 0.025 in t"),
        ({"remarks": ("Dropped as collinear: x.",)}, "Dropped as collinear: x."),
    ],
)
def test_the_note_states_the_design(changes, words):
    assert words in note(made_up().study(**changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calibrate": False}, "published procedure"),
        ({"alternative": "less"}, "One-sided (less than the null)"),
        ({"worst_case": True}, "worst case"),
        ({"pooled": True}, "pooled variance"),
        ({"method": "exact", "rank": None, "numerical_error": 0.004}, "values 0.004, seed 7"),
    ],
)
def test_the_note_states_the_procedure(changes, words):
    assert words in note(made_up().procedure(**changes))


@pytest.mark.parametrize(
    "changes",
    [{"method": "sidak", "draws": None}, {"method": "permutation", "enumerated": True}],
)
def test_no_seed_is_given_where_nothing_was_random(changes):
    assert "seed" not in note(made_up().procedure(rank=None, **changes))


def test_the_family_is_spelt_out():
    result = made_up(levels="abc", subgroups="ns").cells(0, **UNTESTED).procedure(family_size=7)
    assert "7 hypotheses (2 outcomes × 2 contrasts × 2 subgroups, less 1 untestable)" in note(
        result
    )


def test_a_common_null_and_cautions_are_stated():
    result = made_up().cells([0, 1], null=2.5).caution("flat", 0, 1)
    assert "The null is 2.5." in note(result)
    assert note(result).endswith("Caution: flat (2 tests). Look again.")
