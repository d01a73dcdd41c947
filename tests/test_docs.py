"""The README, the manual and the vignettes run, and say what the package does."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import robmeans as rm

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    page for folder in ("", "docs", "data", "vignettes") for page in (ROOT / folder).glob("*.md")
)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), flags=re.S | re.M)


@pytest.fixture
def readers_folder(tmp_path, monkeypatch, trial):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    trial.rename(columns={"a": "profit", "b": "revenue"}).to_stata("survey.dta")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run_and_print_what_is_shown(page, readers_folder, capsys):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["rm"] is rm
    if "print(" in read(page) and blocks(page, "text"):
        assert "".join(blocks(page, "text")).split() == capsys.readouterr().out.split()
    if page.name == "README.md":
        picture = re.search(r"!\[The compiled table.*?\]", read(page))[0]
        estimates = re.findall(r"\d+\.\d+", picture)
        assert len(estimates) == 4 and all(each in names["result"].to_text() for each in estimates)


PUBLIC = [rm.datasets.load_rand_hie, *(getattr(rm, name) for name in rm.__all__)]


@pytest.mark.filterwarnings("error::robmeans.RobmeansWarning")
@pytest.mark.parametrize(
    "public",
    [each for each in PUBLIC if each not in (rm.datasets, rm.RobmeansError, rm.RobmeansWarning)],
    ids=lambda each: each.__name__,
)
def test_docstrings_have_examples_that_print_what_is_shown(public, readers_folder):
    """A method's example continues from that of its class."""
    methods = [
        method
        for name, method in inspect.getmembers(public, inspect.isfunction)
        if not name.startswith("_")
    ]
    assert ">>>" in public.__doc__
    assert public is not rm.StepdownResult or all(">>>" in each.__doc__ for each in methods)
    text = "\n\n".join(map(inspect.getdoc, [public, *methods]))
    examples = doctest.DocTestParser().get_doctest(text, {"rm": rm}, public.__name__, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0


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


def test_the_reference_has_everything_public():
    listed = re.findall(r":: robmeans\.(\w+)", read(ROOT / "docs/reference.rst"))
    assert sorted(listed) == sorted(rm.__all__)


def test_the_quickstart(capsys):
    runpy.run_path(str(ROOT / "vignettes" / "quickstart.py"))
    assert re.search(r"Outpatient spending .* -25\.76\D+2\.88", capsys.readouterr().out)


@pytest.mark.slow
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
