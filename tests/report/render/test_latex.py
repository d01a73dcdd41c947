import os
import re
import shutil
import subprocess
import unicodedata

import pytest

from robmeans.core.errors import RobmeansError, RobmeansWarning
from robmeans.report.labels import Latex
from robmeans.report.render import tex_escape
from robmeans.results.rank_table import critical_rank_table
from tests.report.made_up import AWKWARD, UNTESTED, made_up

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
needs_reader = pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is missing")
MISSING = re.compile(r"File `\S+' not found|Font .* not (loadable|found)|cannot open .* file")
MODERN = r"\usepackage[T1]{fontenc}\usepackage{lmodern}"


def compile_tables(folder, *tables, preamble=MODERN):
    """Compile with only the packages that the tables say they need, and return the log."""
    packages = "".join(re.match(r"% Needs (.*)", table)[1] for table in tables)
    body = "\n\\clearpage\n".join(tables)
    source = (
        rf"\documentclass{{article}}{preamble}{packages}\begin{{document}}{body}\end{{document}}"
    )
    (folder / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(1 + ("longtable" in packages)):
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if (lacking := MISSING.search(run.stdout)) and not os.environ.get("ROBMEANS_REQUIRE_TEX"):
            pytest.skip(f"This TeX lacks a package or a font: {lacking[0]}")
        assert run.returncode == 0, run.stdout[-2000:]
    return (folder / "paper.log").read_text(errors="replace")


def printed(folder):
    command = ["pdftotext", "-layout", "-enc", "UTF-8", "paper.pdf", "-"]
    text = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.decode()
    return unicodedata.normalize("NFC", text)


@needs_tex
@needs_reader
@pytest.mark.parametrize("environment", ["table", "longtable", "tabular"])
def test_awkward_names_print_as_typed(tmp_path, environment):
    result = made_up(AWKWARD, levels=("[a]", "5%_&"), subgroups=["#1"]).caution("a_b", 0)
    compile_tables(tmp_path, result.to_latex(environment=environment, title="100% {sure}"))
    text = printed(tmp_path)
    assert [name for name in (*AWKWARD, "5%_&", "site: #1") if name not in text] == []
    assert ("100% {sure}" in text) == (environment != "tabular")


@needs_tex
@pytest.mark.parametrize("preamble", ["", MODERN])
def test_every_character_that_is_translated_compiles(tmp_path, preamble):
    characters = [chr(code) for code in range(33, 0x2300)]
    known = [char for char in characters if not tex_escape.unsettable(char)]
    assert set("éñçąőșǐάΩ€≤") <= set(known)
    table = made_up().to_latex(note=" ".join(known), title="".join(known[:94]))
    assert "Missing character" not in compile_tables(tmp_path, table, preamble=preamble)


@needs_tex
def test_wide_and_long_tables_stay_on_the_page(tmp_path):
    wordy = [f"Monthly household spending on durable goods, wave {at}" for at in range(3)]
    arms = [f"Treatment arm number {at}" for at in range(6)]
    odd = made_up().cells(0, **UNTESTED).cells(1, estimate=-1e-150, std_error=1e-151)
    log = compile_tables(
        tmp_path,
        made_up(wordy, arms).to_latex(label="tab:arms"),
        made_up(wordy, arms, subgroups="ab", pairwise=True).to_latex(intervals=True),
        made_up([f"{'very_long_name_' * 4}{at}" for at in range(70)]).to_latex(),
        odd.cells(1, conf_low=-float("inf")).to_latex(intervals=True, labels={"y": Latex("[$x$]")}),
        critical_rank_table().to_latex(),
    )
    assert "Overfull" not in log
    assert "Float too large" not in log


def test_a_table_too_long_for_a_page_becomes_a_longtable():
    assert r"\begin{table}" in made_up().to_latex()
    assert made_up([f"y{at}" for at in range(60)]).to_latex().count(r"\begin{longtable}") == 1


def test_caption_and_label():
    source = made_up().to_latex(caption=Latex(r"Effects on $\mu$"), label="tab:main_1")
    assert r"\caption{Effects on $\mu$}\label{tab:main_1}" in source


def test_characters_that_pdflatex_lacks_are_kept_and_named():
    with pytest.warns(RobmeansWarning, match="cannot set '支', '出'.*XeLaTeX"):
        assert "支出" in made_up(["支出"]).to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"environment": "tabular", "caption": "x"}, "no place for a caption"),
        ({"environment": "float"}, "'table', 'longtable', 'tabular'"),
        ({"label": "50%"}, "label must be"),
        ({"captoin": "x"}, "'caption'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(RobmeansError, match=message):
        made_up().to_latex(**options)


@needs_tex
@pytest.mark.parametrize(
    "preamble", [r"\usepackage{calc,array,tabularx,caption}", r"\usepackage{mathptmx}\twocolumn"]
)
def test_other_packages_and_narrow_columns_do_no_harm(tmp_path, preamble):
    result = made_up(["Monthly household spending on durable goods, in rupees", "z"], "abc")
    preamble = preamble.replace(r"\twocolumn", r"\AtBeginDocument{\twocolumn}")
    tables = result.to_latex(), result.to_latex(style="journal")
    assert "Overfull" not in compile_tables(tmp_path, *tables, preamble=preamble)


@needs_tex
@needs_reader
@pytest.mark.parametrize("environment", ["table", "longtable"])
def test_on_a_wide_page_labels_take_the_room_and_the_note_matches_the_table(tmp_path, environment):
    name = "Monthly household spending on durable goods and services"
    table = made_up([name, "z"]).to_latex(style="journal", environment=environment)
    compile_tables(tmp_path, table, preamble=MODERN + r"\usepackage[margin=2cm]{geometry}")
    assert name in printed(tmp_path)
    subprocess.run(["pdftotext", "-bbox", "paper.pdf"], cwd=tmp_path, check=True)
    found = re.findall(r'xMin="(.*?)".*xMax="(.*?)".*>(.*)<', (tmp_path / "paper.html").read_text())
    left, right = ({box[2]: float(box[at]) for box in reversed(found)} for at in (0, 1))
    assert left["Notes:"] == pytest.approx(left["Monthly"], abs=1)
    assert right["201"] == pytest.approx(max(float(box[1]) for box in found), abs=3)
    assert left["0.400"] + right["0.400"] == pytest.approx(
        left["p-value"] + right["p-value"], abs=1
    )


@needs_tex
@needs_reader
def test_a_notebooks_pdf_gets_the_table_in_place_with_its_title(tmp_path):
    source = made_up()._repr_latex_()
    compile_tables(tmp_path, source)
    assert "Step-down tests" in printed(tmp_path) and r"\begin{table}" not in source
