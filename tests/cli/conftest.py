import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from robmeans.cli.main import main


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line, as typed in a shell, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run_line(line):
        status = main(shlex.split(line))
        return Run(status, *capsys.readouterr())

    return run_line


@pytest.fixture
def survey(tmp_path):
    """A frame that is also saved as survey.csv."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_t(4, (240, 4)), columns=["a", "b", "a_pre", "b_pre"])
    frame["arm"] = ["cash", "control", "loan"] * 80
    frame["treat"] = [0, 1] * 120
    frame["village"] = np.arange(240) // 6
    frame["female"] = np.arange(240) // 120
    frame["w"] = rng.uniform(1, 2, 240)
    frame["a"] += frame["treat"]
    frame.loc[5, "b"] = np.nan
    frame.to_csv(tmp_path / "survey.csv", index=False)
    return frame
