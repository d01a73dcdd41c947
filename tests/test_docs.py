"""The README, the manual and the vignettes run, and say what the package does."""

import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import robmeans as rm

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "data" / "README.md"]


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), flags=re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys, trial):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    trial.rename(columns={"a": "profit", "b": "revenue"}).to_stata("survey.dta")
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    plt.close("all")
    assert names["rm"] is rm
    if page.name == "README.md":
        assert blocks(page, "text")[0].split() == capsys.readouterr().out.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_everything_public():
    members = [name for name in dir(rm.StepdownResult) if not name.startswith("_")]
    names = [*rm.__all__, *inspect.signature(rm.stepdown).parameters, *members]
    assert not [name for name in names if not re.search(rf"\b{name}\b", read(ROOT / "docs/api.md"))]


def test_the_quickstart(capsys):
    runpy.run_path(str(ROOT / "vignettes" / "quickstart.py"))
    assert re.search(r"Outpatient spending .* -25\.76\D+2\.88", capsys.readouterr().out)


@pytest.mark.parametrize("path", sorted(ROOT.glob("vignettes/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_are_saved_with_their_output(path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYKERNEL_CELL_NAME", "cell")
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def shown(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        errors = [output["text"] for output in outputs if output.get("name") == "stderr"]
        assert all(re.match(r"cell:\d+: RobmeansWarning", text) for text in errors)
        return [sorted(output["data"]) for output in outputs if "data" in output], bool(errors)

    saved = shown(nbformat.read(path, as_version=4))
    assert "import warnings" not in read(path)
    assert saved[0] and shown(nbclient.execute(nbformat.read(path, as_version=4))) == saved
