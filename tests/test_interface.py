"""What was released stays. An addition passes, and a removal or a changed default fails."""

import inspect
from pathlib import Path

import pytest

import robmeans as rm
from robmeans.core.options import Options
from robmeans.report.options import TABLE_OPTIONS
from tests import interface

RELEASES = sorted(Path(__file__).with_name("released").glob("*.txt"))


def lost(release):
    """Keywords that were gathered by ** now have names. Two tests below hold those."""
    facts = release.read_text(encoding="utf-8").splitlines()
    return {fact for fact in facts if not fact.endswith("VAR_KEYWORD")} - set(interface.facts())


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


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_functions_that_pass_options_on_have_the_keywords_and_defaults_of_stepdown():
    keywords, options = defaults(rm.stepdown), vars(Options(seed=0))
    assert keywords | {"seed": 0} == options | {"rng": None}
    assert defaults(rm.placebo) == keywords | {"runs": 1000}
    assert defaults(rm.sensitivity) | {"contamination": 0.0} == keywords
    assert defaults(rm.stepdown_arrays).items() <= keywords.items()
    x = [[1], [2], [4], [3], [9]]
    assert rm.stepdown_arrays(x, **keywords | {"rng": 1}).seed == 1


@pytest.mark.parametrize("kind", ["text", "html", "markdown", "latex", "docx", "excel"])
def test_every_export_has_the_keywords_of_summary(kind):
    keywords = defaults(rm.StepdownResult.summary)
    assert set(keywords) == set(TABLE_OPTIONS)
    assert defaults(getattr(rm.StepdownResult, f"to_{kind}")).items() >= keywords.items()
    assert defaults(rm.table) == keywords | {"style": "journal", "layout": "panels"}


def test_nothing_public_gathers_its_keywords():
    assert not [fact for fact in interface.facts() if fact.endswith("VAR_KEYWORD")]


def test_the_released_table_options_are_accepted(trial):
    table = rm.stepdown("a + b ~ treat", trial, method="sidak").to_latex(
        columns=["mean", "n", "estimate", "std_error", "p_adjusted", "reject", "interval",
                 "statistic", "p_value", "critical_value", "step", "n_winsorized", "raw_estimate"],
        intervals=True, adjust=["holm", "bh", "sharpened"], std_errors="beneath", stars=[0.05],
        digits=2, labels={"a": "First"}, order="evidence", outcomes=["a"], only_rejected=True,
        top=1, title="T", note="N", remedies=False, caption="C", label="l", environment="table",
    )  # fmt: skip
    assert "First" in table
