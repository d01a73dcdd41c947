"""What was released stays. An addition passes, and a removal or a changed default fails."""

import dataclasses
import inspect
from pathlib import Path

import pytest

import robmeans as rm
from robmeans.core.options import Options
from tests import interface

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))


def lost(release):
    return set(release.read_text(encoding="utf-8").splitlines()) - set(interface.facts())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_everything_released_is_still_there(release):
    assert not lost(release)


def test_an_addition_passes_and_a_removal_or_new_default_fails(monkeypatch):
    def wider(draws, alpha, d, *, exact=False): ...

    def other_default(x, *, contamination=0.01, tuning=None): ...

    monkeypatch.setattr(rm, "critical_rank", wider)
    assert not lost(RELEASES[0])
    monkeypatch.setattr(rm, "winsorized_mean", other_default)
    monkeypatch.setattr(rm, "__all__", [name for name in rm.__all__ if name != "GlobalTest"])
    assert {"name GlobalTest", "parameter winsorized_mean contamination=0.0 (keyword)"} < lost(
        RELEASES[0]
    )


def test_functions_that_pass_options_on_have_the_defaults_of_stepdown():
    keywords = inspect.signature(rm.stepdown).parameters
    for name, default in vars(Options(seed=0)).items():
        assert name == "seed" or default == keywords[name].default
    assert len(dataclasses.fields(Options)) == len(keywords) - 2


def test_the_released_table_options_are_accepted(trial):
    table = rm.stepdown("a + b ~ treat", trial, method="sidak").to_latex(
        columns=["mean", "n", "estimate", "std_error", "p_adjusted", "reject", "interval",
                 "statistic", "p_value", "critical_value", "step", "n_winsorized", "raw_estimate"],
        intervals=True, adjust=["holm", "bh", "sharpened"], std_errors="beneath", stars=[0.05],
        digits=2, labels={"a": "First"}, order="evidence", outcomes=["a"], only_rejected=True,
        top=1, title="T", note="N", remedies=False, caption="C", label="l", environment="table",
    )  # fmt: skip
    assert "First" in table
