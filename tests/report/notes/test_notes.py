import pytest

from robmeans.core import StandardErrors
from robmeans.report.notes.note import footer
from tests.report.made_up import UNTESTED, made_up


def note(result):
    return " ".join(footer(result._findings))


def test_the_note_of_a_plain_analysis():
    assert footer(made_up()._findings) == [
        "Estimates are differences in means by treat (t minus c).",
        "Each group is winsorized at 2% per tail.",
        "Standard errors are robust.",
        "N = 201.",
        "Two-sided p-values are familywise-adjusted for 2 tests (calibrated step-down of Kock and "
        "Preinerstorfer 2026).",
        "Decisions do not allow for the worst case of 1% corrupt rows.",
        "The 5% critical value is the m(B,α,d)/B = 0.9591 quantile of B = 10,000 bootstrap draws "
        "(seed 7).",
    ]


CLUSTERED = {"cluster": "village", "n_clusters": 40, "standard_errors": StandardErrors(vcov="CR1")}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n_changed": 0}, "Nothing is winsorized."),
        ({"adjusted": True}, "Each group's residuals are winsorized at 2% per tail."),
        ({"adjusted": True, "cuts": "residuals"}, "per tail, over all rows."),
        ({"cuts": "outcome"}, "Outcomes are winsorized at 2% per tail, over all rows, and the"),
        ({"share_of": "nonzero"}, "at 2% of the non-zero values per tail"),
        ({"share_range": (0.0104, 0.0132)}, "at 1% to 1.3% per tail"),
        ({"fixed_shares": {(0, 0.01): ("y",)}}, "at the top 1% for y; at 2% per tail otherwise"),
        ({"left_out": {"missing treat": 3}}, "3 rows left out (missing treat)"),
        ({"left_out": {"missing w": 1}, "labels": {"w": "Wage"}}, "1 row left out (missing Wage)"),
        ({"n_missing": 1}, "1 outcome value missing"),
        ({"covariates": ("age",), "has_baseline": True}, "age, with each outcome's baseline"),
        ({"covariates": ("C(race)", "I(age ** 2)", "C(`a b`):x")}, "race, age^2 and a b × x."),
        ({"where": "(age >= 18) & (city == 'a&b')"}, "(age ≥ 18) and (city = 'a&b')"),
        ({"fixed_effects": ("block",)}, "Fixed effects are by block."),
        ({"adjusted": True}, "regression-adjusted"),
        (CLUSTERED, "clustered by village (40 clusters"),
        ({"worst_case": True}, "for the worst case of 1% corrupt rows."),
        ({"weights": "w"}, "Rows are weighted by w."),
        ({"lambdas": ((2, 0.1),)}, "constants are λ1 = 2, λ2 = 0.1."),
        ({"contamination": 0.0}, "Decisions assume no corrupt rows."),
        ({"contamination": {"c": 0.0, "t": 0.025}}, "(0% in c, 2.5% in t)"),
        ({"collinear": ("x",)}, "x is left out as collinear or constant."),
    ],
)
def test_the_note_states_the_design(changes, words):
    assert words in note(made_up().changed(**changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calibrate": False}, "2026, as published"),
        ({"alternative": "less"}, "One-sided (less than the null)"),
        ({"worst_case": True}, "Decisions allow for the worst case"),
        ({"pooled": True}, "assume equal variances"),
        ({"method": "exact", "rank": None, "numerical_error": 0.004}, "within 0.004 (seed 7)"),
    ],
)
def test_the_note_states_the_procedure(changes, words):
    assert words in note(made_up().changed(**changes))


@pytest.mark.parametrize(
    "changes",
    [{"method": "sidak", "draws": None}, {"method": "permutation", "enumerated": True}],
)
def test_no_seed_is_given_where_nothing_was_random(changes):
    assert "seed" not in note(made_up().changed(rank=None, **changes))


def test_the_family_counts_what_could_be_tested():
    result = made_up(levels="abc", subgroups="ns").cells(0, **UNTESTED).changed(family_size=7)
    assert "adjusted for 7 tests" in note(result)


def test_the_note_of_a_plain_table_has_about_sixty_words():
    words = made_up().to_markdown().split("|\n\n")[1].split()
    assert 50 <= sum(any(map(str.isalpha, word)) for word in words) <= 65


def test_a_common_null_and_cautions_are_stated():
    result = made_up().cells([0, 1], null=2.5).caution("flat", 0, 1)
    assert "The null is 2.5." in note(result)
    assert note(result).endswith("Caution: flat (2 tests). Look again.")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (["p_value"], "p-values are unadjusted. Decisions are familywise-adjusted for 2 tests"),
        (["p_value", "p_adjusted"], "p-values are shown both unadjusted and familywise-adjusted"),
        (["p_adjusted"], "p-values are familywise-adjusted"),
        (["std_error"], "tests are familywise-adjusted"),
    ],
)
def test_the_note_describes_the_p_values_shown(columns, words):
    text = " ".join(made_up().to_text(columns=["estimate", *columns]).split())
    assert f"Two-sided {words}" in text
    stars = "Stars mark adjusted p ≤ 0.1, 0.05, 0.01 (not shown)."
    assert (stars in text) == ("p_adjusted" not in columns)
