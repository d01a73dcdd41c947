"""Errors, interruptions and unfriendly consoles."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import robmeans as rm
from robmeans.cli.console import keyword_as_flag
from robmeans.core.errors import Keyword, message_of

MODULE = [sys.executable, "-m", "robmeans", "rank-table"]
ROOT = Path(rm.__file__).parent.parent


@pytest.mark.parametrize(
    ("flags", "status", "phrase"),
    [
        ("--contam 0.1", 2, "'--contamination'"),
        ("--alpha x", 2, "not a number"),
        ("--by village --by arm", 2, "only once"),
        ("+ b", 2, "Put quotes"),
        ("--skip-rows 5-2", 2, "not a row or a range"),
        ("--contamination 5", 1, "--contamination is a share"),
        ("--seed -1", 1, "--seed must be"),
        ("--null 1 --null a=2", 1, "not both"),
        ("--null a=1 --null a=2", 1, "twice"),
        ("--draws 10", 1, "--draws 10 is too few"),
        ("--method permutation --worst-case", 1, "--method permutation cannot be combined"),
        ("--stars 0.1 --no-stars", 1, "contradicts"),
        ("--cluster vilage", 1, "Did you mean 'village'?"),
        ("--sheet 2", 1, "--sheet 2 does not apply"),
    ],
)
def test_an_error_is_one_line(run, survey, flags, status, phrase):
    done = run(f"survey.csv 'a ~ treat' {flags}")
    assert (done.status, done.out, done.err.count("\n")) == (status, "", 1)
    assert done.err.startswith("robmeans: error: ")
    assert phrase in done.err


def test_quoted_data_are_not_reworded():
    error = rm.RobmeansError("alpha=1 needs ", Keyword("worst_case", True), ".")
    assert str(error) == "alpha=1 needs worst_case=True."
    sent_home = pickle.loads(pickle.dumps(error))  # as from a worker
    assert message_of(sent_home).spelt(keyword_as_flag) == "alpha=1 needs --worst-case."


@pytest.mark.parametrize("form", ["", "example", "rank-table"])
def test_help_has_an_example_and_fits_any_console(run, form):
    done = run(f"{form} --help")
    assert done.status == 0
    assert "\nexample" in done.out
    assert done.out.isascii()


def test_version_and_no_arguments(run):
    assert run("--version").out == f"robmeans {rm.__version__}\n"
    assert run("").status == 2


@pytest.mark.parametrize(
    ("fault", "status", "phrase"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "memory"), (KeyError, 1, "fault")],
)
def test_no_traceback(run, survey, monkeypatch, fault, status, phrase):
    def fail(*arguments, **keywords):
        raise fault

    monkeypatch.setattr(rm, "stepdown", fail)
    done = run("survey.csv 'a ~ treat' -o t.tex")
    assert done.status == status
    assert phrase in done.err
    assert not Path("t.tex").exists()


def test_a_console_without_greek():
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(MODULE, capture_output=True, cwd=ROOT, env=ascii_only, check=True)
    assert b"m(B,alpha,d)/B" in done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX pipes")
def test_a_closed_pipe_loses_no_file(tmp_path):
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    command = [*MODULE, "-o", tmp_path / "t.md"]
    done = subprocess.run(command, stdout=writing_end, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writing_end)
    assert (done.returncode, done.stderr) == (141, b"")
    assert (tmp_path / "t.md").exists()
