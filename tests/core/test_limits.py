import os
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import robmeans as rm
from robmeans.core import limits, memory
from robmeans.design.formulas import parsing as formula


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        ("a ~ treat + " + "*".join(f"x{at}" for at in range(25)), {}, "over 5,000 terms"),
        ("a ~ treat | " + ":".join(f"(x{at} + z{at})" for at in range(25)), {}, "over 5,000 terms"),
        ("a ~ treat + (b + c + age)**1000000", {}, "is no arithmetic"),
        ("a ~ " + "(" * 3000 + "treat" + ")" * 3000, {}, "past the limit of 100"),
        (f"I({' + '.join(['a'] * 600)}) ~ treat", {}, "more than 150 operations"),
        (f"b ~ treat + I({' + '.join(['a'] * 6000)})", {}, "more than 150 operations"),
        ("a ~ treat", {"where": " + ".join(["a"] * 600) + " > 0"}, "more than 150 operations"),
        ("a ~ treat", {"draws": 10**400}, "draws is past the limit of 100,000,000"),
        ("a ~ treat", {"runs": 10**12}, "runs is past the limit of 1,000,000"),
        ("a ~ treat", {"null": 10**400}, "null must be a number"),
    ],
    ids=range(10),
)
def test_past_a_limit_a_call_is_refused(trial, text, options, phrase):
    with pytest.raises(rm.RobmeansError, match=phrase):
        rm.placebo(text, trial, **options)


def test_up_to_the_limit_it_runs(trial):
    total = f"I({' + '.join(['a'] * limits.MOST_OPERATIONS)})"
    table = rm.stepdown(f"a + {total} ~ treat + {total.replace('a', 'age')}", trial).tidy()
    assert table["estimate"][1] == pytest.approx(limits.MOST_OPERATIONS * table["estimate"][0])
    many = " + ".join(f"x{at}" for at in range(limits.MOST_TERMS))
    assert len(formula.parse_formula(f"y ~ {many}").covariates) == limits.MOST_TERMS - 1


@pytest.mark.parametrize(
    "text", ["a*b*c", "(a + b)*(c + d):e + f", "a:(b*c + d)*e", "a*(b:(c + d))"]
)
def test_terms_are_counted_as_formulaic_lists_them(text, monkeypatch):
    count = len(formula.parse_formula(f"y ~ {text}", True).covariates)
    monkeypatch.setattr(limits, "MOST_TERMS", count)
    formula.parse_formula(f"y ~ {text}", True)
    monkeypatch.setattr(limits, "MOST_TERMS", count - 1)
    with pytest.raises(rm.RobmeansError, match="multiplies out"):
        formula.parse_formula(f"y ~ {text}", True)


def test_the_page_of_limits_states_each():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    counts = [value for name, value in vars(limits).items() if name.startswith("MOST")]
    assert [count for count in counts if f"{count:,}" not in page] == []


@pytest.mark.parametrize("version", [1, 2])
def test_the_memory_guard_sees_a_limit_on_a_group_above_its_own(tmp_path, monkeypatch, version):
    top, name = (
        (tmp_path / "memory", "memory.limit_in_bytes") if version == 1 else (tmp_path, "memory.max")
    )
    (top / "job" / "step").mkdir(parents=True)
    (top / "job" / name).write_text("1000")
    (top / "job" / "step" / name).write_text("max")
    (tmp_path / "own").write_text("4:memory:/job/step\n" if version == 1 else "0::/job/step\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    with pytest.raises(rm.RobmeansError, match=r"0\.0 GB is free.*ROBMEANS_MEMORY_GB"):
        memory.require_memory(1e9, "This")
    monkeypatch.setenv("ROBMEANS_MEMORY_GB", "2")
    assert memory.available_memory() == 2e9


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_the_memory_guard_sees_ulimit():
    script = (
        "import resource, psutil; from robmeans.core.memory import available_memory;"
        "limit = psutil.Process().memory_info().vms + 10**8;"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); print(available_memory())"
    )
    root = Path(rm.__file__).parents[1]
    assert 0 < float(subprocess.check_output([sys.executable, "-c", script], cwd=root)) <= 10**8


def test_joblibs_multiprocessing_backend_gives_the_same_numbers(trial):
    options = {"method": "permutation", "draws": 199, "rng": 1}
    with joblib.parallel_config(backend="multiprocessing"):
        found = rm.stepdown("a + b ~ treat", trial, n_jobs=2, **options).tidy()
    pd.testing.assert_frame_equal(found, rm.stepdown("a + b ~ treat", trial, **options).tidy())


def test_a_file_that_another_program_holds_open(trial, tmp_path, monkeypatch):
    def locked(*paths):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / "table.xlsx").write_text("old")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(rm.RobmeansError, match=r"open in Excel.*close it"):
        rm.stepdown("a ~ treat", trial).to_excel(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["table.xlsx"])


def test_a_two_way_family_that_cannot_fit_is_refused_before_any_regression(monkeypatch):
    monkeypatch.setenv("ROBMEANS_MEMORY_GB", "1")
    monkeypatch.delattr("robmeans.estimation.winsorized.fit_equation")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 8000))).add_prefix("y")
    frame = pd.concat(
        [frame, pd.DataFrame({"a": range(30)}) % 5, pd.DataFrame({"b": range(30)}) % 6], axis=1
    )
    with pytest.raises(rm.RobmeansError, match="two-way correlation of 8,000"):
        rm.stepdown("starts_with('y') ~ 1", frame, cluster=["a", "b"])
