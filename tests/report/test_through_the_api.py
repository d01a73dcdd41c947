"""Tables and plots of real analyses hold the numbers of tidy()."""

import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import robmeans as rm
from tests.report.plots.test_plots import drawn
from tests.report.tables.test_layout import grid

RAND = rm.datasets.load_rand_hie().assign(half=lambda people: people.index % 2, w=2.0)
TWO = RAND[RAND["plan"].isin(["free", "95%"])]
FORMULA = "outpdol + inpdol + totadm ~ plan"


@pytest.fixture(scope="module")
def result():
    return rm.stepdown(FORMULA, TWO, contamination=0.01, draws=1000, rng=1)


def assert_rounds(cell, value):
    digits = re.search(r"-?[\d,]+(\.(\d+))?", cell)
    if "<" in cell.split("<sup>")[0]:
        assert value < float(digits[0])
    else:
        assert abs(float(digits[0].replace(",", "")) - value) <= 0.501 / 10 ** len(digits[2] or "")


def test_every_column_of_two_groups(result):
    extra = ["statistic", "p_value", "critical_value", "n_winsorized", "raw_estimate"]
    shown = ["estimate", "std_error", "p_adjusted", *extra]
    _, *rows = grid(
        result, columns=["mean", "n", *shown], adjust=["bh", "holm"], std_errors="beside"
    )
    tidy = result.tidy().join(result.adjust("bh", "holm")[["bh", "holm"]])
    shown[5:5] = "bh", "holm"  # They follow the p-values.
    expected = tidy[["mean_reference", "mean", "n_reference", "n", *shown]]
    for row, values in zip(rows, expected.to_numpy(dtype=float), strict=True):
        for cell, value in zip(row[1:], values, strict=True):
            assert_rounds(cell, value)


@pytest.mark.parametrize("options", [{}, {"contrasts": "pairwise"}, {"weights": "w"}])
def test_every_estimate_of_many_arms_stands_under_its_own_heading(options):
    result = rm.stepdown(FORMULA, RAND, by="half", method="sidak", **options)
    header, *rows = grid(result, columns=["estimate", "std_error", "p_adjusted", "reject"])
    for test in result.tidy().itertuples():
        level, reference = test.contrast.split(" - ")
        pairwise = "contrasts" in options
        name = f"Estimate: {test.contrast}" if pairwise else f"Difference from {reference}: {level}"
        stubs = [row[0].split("<sup>")[0] for row in rows]
        top = stubs.index(test.outcome, stubs.index(f"**half: {test.subgroup}**"))
        stack = [row[header.index(name)] for row in rows[top : top + 3]]
        for cell, value in zip(
            stack, (test.estimate, test.std_error, test.p_adjusted), strict=True
        ):
            assert_rounds(cell, value)
        assert ("**" in stack[0]) == test.reject


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("outpdol + nothing + constant ~ 1", {"null": {"outpdol": 40}, "alternative": "less"}),
        ("outpdol + nothing + constant ~ plan", {"worst_case": True, "contamination": 0.01}),
        ("outpdol + nothing ~ plan + totadm | half", {"method": "exact"}),
        ("outpdol + constant ~ plan", {"method": "permutation", "draws": 99}),
        ("outpdol ~ plan", {"calibrate": False, "contamination": 0.499}),
    ],
)
def test_odd_results_render_everywhere(formula, options, ax):
    data = RAND.iloc[::10].assign(nothing=np.nan, constant=0.1)
    result = rm.stepdown(formula, data, rng=1, **{"draws": 500, **options})
    summary = pickle.loads(pickle.dumps(result.summary(intervals=True, adjust="sharpened")))
    for output in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_markdown()):
        assert "outpdol" in output
        assert not re.search(r"\bnan\b|<NA>|None", output)
    assert result.plot(ax) is ax


def test_the_cuts_that_are_drawn_give_the_winsorized_mean(result, ax):
    result.plot_distribution("outpdol", TWO, ax=ax)
    (low, _), (high, _) = drawn(ax, "cut")[:2]
    clipped = TWO.loc[TWO["plan"] == "free", "outpdol"].clip(low, high)
    assert clipped.mean() == pytest.approx(result.tidy().loc[0, "mean_reference"])


@pytest.mark.parametrize(
    ("right", "keywords", "pairs"),
    [
        ("plan + xage", {}, 2),
        ("plan + xage | site", {}, 3),  # one site has only one of the two plans
        ("plan + xage | site", {"cuts": "residuals"}, 1),
        ("plan + xage | site", {"cuts": "outcome"}, 1),
        ("plan + xage", {"share_of": "nonzero"}, 2),
        ("plan*female", {"test": "plan:female"}, 4),
    ],
)
def test_a_regression_draws_what_was_cut_and_where(ax, right, keywords, pairs):
    result = rm.stepdown(f"outpdol ~ {right}", TWO, contamination=0.01, **keywords)
    result.plot_distribution("outpdol", TWO, ax=ax)
    assert len({x for x, _ in drawn(ax, "cut")}) == 2 * pairs
    assert ("residual" in ax.get_xlabel()) == (keywords.get("cuts") != "outcome")
    with pytest.raises(rm.RobmeansError, match="not the data"):
        result.plot_distribution("outpdol", TWO.assign(outpdol=2 * TWO["outpdol"]), ax=ax)
    counts = re.findall(r"(\d+) of", " ".join(t.get_text() for t in ax.get_legend().get_texts()))
    assert sum(map(int, counts)) == result.tidy().loc[0, "n_winsorized"]
    with pytest.raises(rm.RobmeansError, match="not the data that were analysed"):
        result.plot_distribution("outpdol", TWO.assign(outpdol=2 * TWO["outpdol"]))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_result_prints_where_the_encoding_has_no_greek(result, encoding, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    print(result, result.summary(), result.rank_table(), flush=True)
    assert "m(B,alpha,d)/B" in " ".join(stream.buffer.getvalue().decode(encoding).split())
    assert "α" in result.to_text()


@pytest.mark.parametrize("plot", ["plot()", "plot_steps()", "plot_distribution('0', x)"])
def test_without_matplotlib_a_plot_says_how_to_get_it(plot):
    script = (
        "import sys; sys.modules['matplotlib'] = None; import robmeans as rm;"
        f"x = [[1], [2], [4], [3], [9]]; rm.stepdown_arrays(x).{plot}"
    )
    root = Path(rm.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert "RobmeansError: Plots need matplotlib" in run.stderr.splitlines()[-1]


@pytest.mark.slow
def test_maketables_shows_the_adjusted_p_value(result):
    maketables = pytest.importorskip("maketables")
    cells = maketables.ETable([result], coef_fmt="b:.2f (p:.4f)").df.iloc[:, 0].tolist()
    tidy = result.tidy()
    assert cells[:3] == [f"{row.estimate:.2f} ({row.p_adjusted:.4f})" for row in tidy.itertuples()]
    assert cells[3] == "2,656"


def test_printing_does_not_import_matplotlib():
    script = (
        "import sys, robmeans as rm; str(rm.stepdown_arrays([[1], [2], [4], [3], [9]]));"
        "sys.exit('matplotlib' in sys.modules)"
    )
    root = Path(rm.__file__).parents[1]
    assert subprocess.run([sys.executable, "-c", script], cwd=root).returncode == 0


@pytest.mark.parametrize("page", ["tables.md", "plots.md"])
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    source = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", source, re.DOTALL)), {})
    pyplot.close("all")
    assert any(tmp_path.iterdir())


def test_advice_is_on_screen_and_by_default_not_in_a_file():
    result = rm.stepdown("outpdol + mentdol ~ plan", TWO, contamination=0.05, method="sidak")
    on_screen = str(result), result._repr_html_(), result.to_text(remedies=True)
    in_files = result.to_text(), result.to_latex(), result.to_html(), result.to_markdown()
    for table in (*on_screen, *in_files, str(result.summary(remedies=False))):
        assert "constant in a group" in " ".join(table.split())
        assert ("share_of=" in table) == (table in on_screen)


def test_rows_to_overturn_are_a_column(result):
    cells = [row[1] for row in grid(result, columns="rows_to_overturn")[1:]]
    expected = result.breakdown()["rows_to_overturn"].astype("string").fillna("")
    assert cells == expected.tolist() and cells[0] and not cells[2]
    with pytest.raises(rm.RobmeansError, match="'rows_to_overturn' cannot be combined with instr"):
        rm.stepdown("outpdol ~ 1 | totadm ~ female", TWO).summary(columns="rows_to_overturn")


@pytest.mark.parametrize("name", ["Q1: profit", "y[0]", "C(x)"])
@pytest.mark.slow
def test_maketables_shows_a_name_as_typed(name):
    maketables = pytest.importorskip("maketables")
    result = rm.stepdown_arrays(TWO[["outpdol"]].set_axis([name], axis=1), method="sidak")
    assert maketables.ETable([result]).df.index[0][-1] == name
