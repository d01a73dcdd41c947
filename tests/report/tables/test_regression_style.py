"""The regression style, the foot, and tables that stay in one block."""

import io

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import robmeans as rm
from tests.report.render.test_latex import compile_tables, needs_tex
from tests.report.tables.test_exhibits import QUICK, row_named
from tests.report.tables.test_layout import grid, names
from tests.report.test_through_the_api import assert_rounds

pytestmark = pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")


@pytest.fixture
def arms():
    """Four arms in six strata, whose outcomes are missing in the same rows."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(100 * rng.lognormal(size=(960, 4)), columns=["a", "b", "c", "d"])
    frame[rng.random(960) < 0.1] = np.nan
    village = np.arange(960) // 10
    arm = np.array(["control", "cash grant", "loan", "training"])[village % 4]
    return frame.assign(arm=arm, village=village, site=village // 16, female=np.arange(960) % 2)


def test_outcomes_run_across_and_arms_down_with_the_listed_statistics_beneath(arms):
    call = {"cluster": "village", "winsorize": 0, "reference": "control"}
    result = rm.stepdown("a + b ~ arm | site", arms, **call, **QUICK)
    columns = ["estimate", "statistic", "p_adjusted"]
    header, *rows = grid(result, style="regression", columns=columns, adjust="by")
    assert header[1:] == ["(1) a", "(2) b"]
    assert [row[0] for row in rows[:12:4]] == ["cash grant", "loan", "training"]
    expected = result.tidy().join(result.adjust("by")["by"]).iloc[4]
    for row, name in zip(rows[4:8], [*columns, "by"], strict=True):
        assert_rounds(row[2], expected[name])
    assert_rounds(row_named(rows, "Control mean")[2], arms.query("arm == 'control'")["b"].mean())
    assert_rounds(row_named(rows, "N")[1], arms["a"].count())
    assert row_named(rows, "Clusters: village")[1:] == ["96", "96"]
    assert row_named(rows, "Fixed effects: site")[1:] == ["Yes", "Yes"]
    for name, equal in (("zero", False), ("equal", True)):
        p = result.joint_test(equal=equal)["p_value"][1]
        assert_rounds(row_named(rows, f"All arms {name} (p-value)")[2], p)


def test_a_factorial_designs_control_mean_has_every_treatment_at_zero(trial):
    trial["loan"] = 1 * (trial["village"] < 20)
    tested, untreated = ["treat", "loan", "treat:loan"], trial.query("treat == 0 and loan == 0")
    ours = rm.stepdown("a ~ treat * loan", trial, test=tested, winsorize=0, **QUICK)
    fit = smf.ols("a ~ treat * loan", trial).fit(cov_type="HC2")
    for result in (ours, rm.stepdown_models([fit], test=tested, **QUICK)):
        rows = grid(result, style="regression")
        assert_rounds(row_named(rows, "Control mean")[1], untreated["a"].mean())
        assert_rounds(row_named(rows, "treat × loan")[1], fit.params["treat:loan"])


def test_a_subgroups_effect_is_named_by_its_label(trial):
    trial["female"] = 1 * (trial["village"] < 20)
    labels = {"treat": "Treatment", "female": {0: "men", 1: "women"}}
    tested = ["treat", "treat + treat:female"]
    result = rm.stepdown("a ~ treat * female", trial, test=tested, labels=labels, **QUICK)
    assert "Treatment for women" in names(result, style="regression")


@pytest.mark.parametrize("style", ["standard", "journal", "balance", "regression"])
def test_the_foot_has_the_rows_asked_for_in_order(arms, style):
    result = rm.stepdown("a + b ~ arm | site", arms, cluster="village", **QUICK)
    text = result.to_text(style=style, foot=["fixed_effects", "clusters"], note=False)
    assert text.index("Fixed effects: site") < text.index("Clusters: village")
    assert "draws" not in text and "draws" in result.to_text(style=style, note=False)
    assert "Clusters" not in result.to_text(style=style, foot=[], note=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"foot": "r_squared"}, "control_mean"),
        ({"foot": "first_stage_f"}, "needs instruments"),
        ({"std_errors": "beside"}, "beneath"),
    ],
)
def test_refusals(trial, options, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.stepdown("a ~ arm", trial, **QUICK).summary(style="regression", **options)


def test_results_share_one_row_of_draws(arms):
    first, second = (rm.stepdown(f"{x} ~ arm", arms, **QUICK) for x in ("a + b", "c + d"))
    for layout in ("panels", "columns"):
        table = rm.table({"Firm": first, "Home": second}, layout=layout, style="regression")
        assert table.to_text().count("999") == 1


def exhibits(arms):
    formula, call = "a + b + c + d ~ arm | site", {"cluster": "village", **QUICK}
    result = rm.stepdown(formula, arms, contamination=0.01, **call)
    return [
        result.summary(style="balance"),
        result.summary(style="journal", adjust="sharpened"),
        result.summary(style="regression", adjust="sharpened"),
        rm.attrition(formula, arms, **call).summary(),
    ]


def test_the_exhibits_of_four_arms_are_one_block_each(arms):
    for table in exhibits(arms):
        assert table.to_latex().count(r"\toprule") == 1
        table.to_docx(file := io.BytesIO())
        assert len(docx.Document(file).tables) == 1


@needs_tex
def test_they_compile_within_the_page(arms, tmp_path):
    arms = arms.join(arms[["a", "b", "c", "d"]].add_prefix("household_spending_") * 100)
    wide = rm.stepdown("a + b + starts_with('house') + c + d ~ arm", arms, **QUICK)
    turned = wide.to_latex(style="regression")
    assert r"\rotatebox" in turned
    log = compile_tables(tmp_path, turned, *(table.to_latex() for table in exhibits(arms)))
    assert "Overfull" not in log and "Float too large" not in log


def test_users_text_stays_text(arms):
    labels = {"a": "=R&D <b>", "loan": "5%_*loan*", "site": "#site"}
    result = rm.stepdown("a + b ~ arm | site", arms, labels=labels, **QUICK)
    table = result.summary(style="regression")
    assert all(x in table.to_latex() for x in (r"R\&D", r"5\%\_", r"\#site"))
    assert "R&amp;D &lt;b&gt;" in table.to_html() and r"\*loan\*" in table.to_markdown()
    table.to_excel(file := io.BytesIO())
    cells = [x for row in openpyxl.load_workbook(file).active for x in row]
    assert [x.data_type for x in cells if x.value == "=R&D <b>"] == ["s"]
