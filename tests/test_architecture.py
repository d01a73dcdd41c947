import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import robmeans as rm
from robmeans.inference.methods.table import METHODS

PACKAGE = Path(rm.__file__).parent
MAY_IMPORT = {
    "core": set(),
    "datasets": set(),
    "reading": {"core"},
    "design": {"core"},
    "estimation": {"core", "design"},
    "models": {"core", "design", "estimation"},
    "inference": {"core", "estimation"},
    "report": {"core"},
    "results": {"core", "design", "estimation", "inference", "report"},
    "api": {"core", "design", "estimation", "models", "inference", "report", "results"},
    "cli": {"core", "datasets", "reading", "design", "inference", "report", "api", "__version__"},
    "__init__": {"core", "datasets", "reading", "inference", "report", "results", "api"},
    "__main__": {"cli"},
}
SOURCES = sorted(PACKAGE.rglob("*.py"))


def parts_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imports(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(path):
    return [name.split(".")[1:] for name in imports([path]) if name.startswith("robmeans.")]


def test_every_part_has_its_place_and_imports_no_later_one():
    assert {parts_of(path)[0] for path in SOURCES} == set(MAY_IMPORT)
    for path in SOURCES:
        part = parts_of(path)[0]
        assert {names[0] for names in own_imports(path)} <= {part, *MAY_IMPORT[part]}, path


def test_a_package_is_used_only_through_its_init():
    for path in SOURCES:
        for *module, _ in own_imports(path):
            above = tuple(module[:-1])
            assert parts_of(path)[: len(above)] == above, f"{path} reaches into {module}"


def test_every_package_says_what_it_is_for_and_is_small_enough_to_survey():
    for path in PACKAGE.rglob("__init__.py"):
        assert importlib.import_module(".".join(("robmeans", *parts_of(path)[:-1]))).__doc__, path
        assert len(list(path.parent.glob("*.py"))) <= 15, path


def test_inference_and_the_assembly_of_a_result_know_only_the_border():
    border = {"Estimator", "Estimates", "Status", "Allowances", "Verdict", "Resampling"}
    border |= {"Influence", "Resampler", "Targets", "Covariances", "Scale", "sidak_critical_value"}
    for path in [*(PACKAGE / "inference").rglob("*.py"), PACKAGE / "results" / "assemble.py"]:
        used = {names[-1] for names in own_imports(path) if names[0] in ("design", "estimation")}
        # The table of methods also says what the package's own estimator must compute for each.
        assert used <= border | ({"Request", "Rule"} if path.stem == "table" else set()), path


def test_the_architecture_page_names_only_what_exists():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    files = [path.as_posix() for path in (*SOURCES, *Path(__file__).parent.rglob("*.py"))]
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    for name in re.findall(r"`([\w./]+)`", page):
        if name.endswith((".py", "/")):
            assert name == "tests/released/" or any(f"/{name}" in each for each in files), name
        else:
            assert re.search(rf"\b{name.rpartition('.')[2]}\b", code), name


def test_only_the_table_of_methods_compares_their_names():
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare):
                texts = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
                assert not texts & set(METHODS), f"{path}, line {node.lineno}"


@pytest.mark.parametrize(
    ("stage", "strangers"),
    [("estimation", {"pandas", "formulaic"}), ("inference", {"pandas", "formulaic"}),
     ("report", {"scipy", "statsmodels"})],
)  # fmt: skip
def test_each_stage_keeps_to_its_libraries(stage, strangers):
    assert not strangers & {name.split(".")[0] for name in imports((PACKAGE / stage).rglob("*.py"))}


def test_heavy_libraries_wait_until_they_are_used():
    code = "import sys, robmeans; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"matplotlib", "statsmodels", "scipy.stats", "formulaic", "joblib", "tqdm", "openpyxl"}
    heavy |= {"docx", "xlsxwriter", "pyfixest"}
    assert not heavy & set(run.stdout.split())
