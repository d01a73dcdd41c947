"""Questions about the file name flags, and those flags settle them."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROWS = [f"{'ab'[i % 2]};{i + 1};{i * i % 7}" for i in range(12)]
TEST = "--method sidak --seed 1"


def write(rows, header="arm;y;z"):
    Path("data.csv").write_text("\n".join([header, *rows]), "utf-8")


@pytest.mark.parametrize(
    ("row", "advice", "n"),
    [
        ("a;1,234;1", '--decimal ","', 13),
        ("a;-99;1", "--na-values y=-99", 12),
        ("a;-99;1", "--keep-values y=-99", 13),
        ("a;no idea;1", '--na-values "y=no idea"', 12),
        ("a;it's $5;1", """--recode y 'it'"'"'s $5' 0""", 13),
        ("a;$5;1", "--as-numbers y", 13),
        ("A;5;1", "--recode arm A a", 13),
        ("Total;78;1", "--skip-rows 14", 12),
        ("a;5", "--keep-rows 14", 13),
        ("\nsite;cost;staff\nx;1;2", "--skip-rows 15-16", 12),
    ],
)
def test_the_advice_works_as_printed(run, row, advice, n):
    write([*ROWS, row])
    stopped = run(f"data.csv 'y ~ arm' {TEST}")
    assert (stopped.status, stopped.out) == (1, "")
    assert advice in stopped.err
    assert not re.search(r"[a-z]_[a-z]+=", stopped.err)
    assert run(f"data.csv 'y ~ arm' {TEST} {advice} -o out.csv").status == 0
    assert pd.read_csv("out.csv")[["n", "n_reference"]].to_numpy().sum() == n


@pytest.mark.parametrize(
    ("call", "status"),
    [
        ("'y ~ arm'", 0),
        ("'starts_with(\"y\") ~ arm'", 0),
        ("'. - z ~ arm'", 0),
        ("'. ~ arm'", 1),
        ("'starts_with(\"z\") ~ arm'", 1),
        ("'I(y + z) ~ arm'", 1),
        ("'y ~ arm + z'", 1),
        ("'y ~ arm' --weights z", 1),
        ("'y ~ arm' --baseline y=z", 1),
    ],
)
@pytest.mark.parametrize("oddity", ["1,234", "refused"])
def test_only_the_columns_in_use_are_questioned(run, call, status, oddity):
    write([*ROWS, f"a;5;{oddity}"])
    done = run(f"data.csv {call} {TEST}")
    assert done.status == status
    assert ("Column 'z'" in done.err) == bool(status)


def test_a_file_without_names_in_an_odd_encoding(run):
    Path("data.txt").write_bytes("\n".join(ROWS).replace("a", "я").encode("cp1251"))
    flags = "--header-row 0 --rename 1=arm --encoding cp1251 --separator ';' --skip-rows 11-"
    run(f"data.txt 'v2 ~ arm' {TEST} {flags} -o out.csv")
    assert pd.read_csv("out.csv").loc[0, ["contrast", "n"]].tolist() == ["я - b", 5]


def test_warnings_are_plain_lines(run):
    write(ROWS, header="Survey\narm;y;z")
    done = run(f"data.csv 'y ~ arm' {TEST}")
    assert done.status == 0
    assert done.err.startswith("robmeans: warning: Line 2")
    assert all(line.startswith("robmeans: warning: ") for line in done.err.splitlines())


def test_errors_of_the_analysis_point_into_the_file(run):
    write([*ROWS, "a;inf;1"])
    assert "row 14" in run("data.csv 'y ~ arm'").err


@pytest.mark.parametrize("outcomes", [".", "matches('open')", "`{code}`", "log1p(`{code}`)"])
def test_text_from_a_file_is_never_evaluated(run, outcomes):
    code = "open('evaluated', 'w')"
    write([row.replace("a;", f"{code};") for row in ROWS], header=f"arm;{code};I({code})")
    done = run(f'data.csv "{outcomes.format(code=code)} ~ arm" {TEST}')
    assert done.status == 0
    assert not Path("evaluated").exists()


def test_outcomes_in_rows(run, survey):
    survey[["treat", "a", "b"]].rename(index="p{}".format).T.to_csv("genes.csv")
    tail = "'a + b ~ treat' --method sidak"
    assert run(f"genes.csv {tail} --transpose").out == run(f"survey.csv {tail}").out != ""
