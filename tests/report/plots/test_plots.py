import io
import sys

import numpy as np
import pytest

from robmeans import SensitivityResult
from robmeans.core.errors import RobmeansError
from robmeans.report.plots.distribution import plot_distribution
from tests.report.made_up import UNTESTED, made_up


def drawn(ax, kind):
    return [list(line.get_xdata()) for line in ax.lines if line.get_gid() == kind]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_estimates_intervals_and_decisions(ax):
    assert made_up().plot(ax) is ax
    assert drawn(ax, "estimate") == [[1], [1]]
    assert drawn(ax, "interval") == [[-1, 4], [-1, 4]]
    assert drawn(ax, "unwinsorized") == [[1.5], [1.5]]
    dots = [line for line in ax.lines if line.get_gid() == "estimate"]
    assert [dot.get_markerfacecolor() == dot.get_color() for dot in dots] == [False, True]


@pytest.mark.parametrize(("standardize", "expected"), [(None, 4), (False, 5000)])
def test_scales_that_differ_are_standardized_from_the_null(ax, standardize, expected):
    result = made_up().cells(0, estimate=5000.0, std_error=1000.0, null=1000.0)
    result.plot(ax, standardize=standardize, unwinsorized=False)
    assert drawn(ax, "estimate")[0] == [expected]
    assert ("standard error" in ax.get_xlabel()) == (standardize is None)
    assert drawn(ax, "unwinsorized") == []


def test_open_intervals_wild_raw_estimates_and_untested_rows(ax):
    made_up().cells(0, **UNTESTED).cells(1, conf_high=np.inf, raw_estimate=1e6).plot(ax)
    assert drawn(ax, "interval") == [[-1, ax.get_xlim()[1]]]
    assert ax.get_xlim()[1] < 5
    assert "off the scale" in legend(ax)[-1]
    assert [text.get_text() for text in ax.texts] == ["not tested"]


def test_a_long_list_is_cut_and_says_so(ax):
    made_up([f"y{at}" for at in range(1000)]).plot(ax)
    assert len(drawn(ax, "estimate")) == 40
    assert "960 of 1,000" in ax.get_title("left")


@pytest.mark.parametrize("plot", ["plot", "plot_steps"])
def test_names_are_not_read_as_mathematics(ax, plot):
    getattr(made_up([r"$\nonsense$"], ("c", "_t", r"$\bad$")), plot)(ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    ticks = [text.get_text() for text in (*ax.get_xticklabels(), *ax.get_yticklabels())]
    assert any(r"$\nonsense$" in tick for tick in ticks)
    assert any("_t - c" in text for text in ticks + legend(ax))


def test_each_step_has_its_critical_value(ax):
    made_up("xyz").plot_steps(ax)
    (path,) = (line for line in ax.lines if line.get_gid() == "critical")
    assert path.get_xydata().tolist() == [[0.5, 2.2], [1.5, 2.2], [1.5, 2.1], [3.5, 2.1]]
    assert drawn(ax, "Rejected") == [[1]]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["z", "y", "x"]


def test_a_wild_value_is_reported_rather_than_drawn(ax):
    values = np.append(np.linspace(0, 10, 99), 1e9)
    plot_distribution(
        made_up()._findings, [("c", values, 0.0, 10.0)], made_up()._findings.rows.iloc[0], ax
    )
    assert drawn(ax, "cut") == [[0, 0], [10, 10]]
    assert ax.get_xlim()[1] < 20
    assert "1 value up to 1e+09" in ax.get_title("left")
    assert legend(ax)[0] == "c\ncut at 0 and 10\n1 of 100 winsorized"


def test_sensitivity_has_a_series_for_each_bound(ax):
    runs = [made_up(["y"]).cells(0, estimate=x).changed(contamination=x) for x in (0.0, 0.25)]
    SensitivityResult((0.0, 0.25), tuple(runs)).plot(ax)
    assert drawn(ax, "estimate") == [[0], [0.25]]
    assert legend(ax)[:2] == ["0", "0.25"]


def test_table_options_are_refused_by_plots(ax):
    with pytest.raises(RobmeansError, match=r"no option 'digits'.*'top'"):
        made_up().plot(ax, digits=2)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(RobmeansError, match=r"\.\[plot\]"):
        made_up().plot()
