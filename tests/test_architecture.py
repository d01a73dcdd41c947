import ast
import importlib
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
    "inference": {"core", "design", "estimation"},
    "report": {"core"},
    "results": {"core", "design", "estimation", "inference", "report"},
    "api": {"core", "design", "estimation", "inference", "results"},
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


def test_every_package_says_what_it_is_for_and_what_it_offers():
    for path in PACKAGE.rglob("__init__.py"):
        package = importlib.import_module(".".join(("robmeans", *parts_of(path)[:-1])))
        assert package.__doc__ and package.__all__, path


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
    heavy |= {"docx", "xlsxwriter"}
    assert not heavy & set(run.stdout.split())
