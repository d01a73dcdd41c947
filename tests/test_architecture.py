import ast
import subprocess
import sys
from pathlib import Path

import pytest

import robmeans as rm

PACKAGE = Path(rm.__file__).parent
FOUNDATION = {
    "_errors",
    "_files",
    "_findings",
    "_memory",
    "_names",
    "_options",
    "_parallel",
    "_printable",
    "_progress",
}
MAY_IMPORT = {
    "reading": set(),
    "design": set(),
    "estimation": {"design"},
    "inference": {"design", "estimation"},
    "report": set(),
}


def imports(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_parts(paths):
    return {name.split(".")[1] for name in imports(paths) if name.startswith("robmeans.")}


@pytest.mark.parametrize("stage", MAY_IMPORT)
def test_no_stage_imports_a_later_one(stage):
    used = own_parts((PACKAGE / stage).rglob("*.py"))
    assert used and used <= FOUNDATION | MAY_IMPORT[stage] | {stage}


def test_the_foundation_imports_no_stage():
    assert own_parts(PACKAGE / f"{name}.py" for name in FOUNDATION) <= FOUNDATION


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
    assert not heavy & set(run.stdout.split())
