import re
from html.parser import HTMLParser

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from robmeans.report.render.measure import width_of, wrap
from tests.report.made_up import AWKWARD, made_up, plain_summary

quick = settings(max_examples=150, derandomize=True, deadline=None)
typed_text = st.text("ab1 .-+=!:()[]{}<>&;#*_`~^$|\\\"'%é", min_size=1).map(
    lambda text: " ".join(text.split())
)


class Page(HTMLParser):
    """The text of each cell and paragraph, as a browser would show it."""

    def __init__(self, source):
        super().__init__()
        self.texts, self._inside = [], False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        if tag in ("td", "th", "p", "caption"):
            self.texts.append("")
            self._inside = True
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag):
        self._inside &= tag not in ("td", "th", "p", "caption")

    def handle_data(self, data):
        if self._inside:
            self.texts[-1] += data


def from_markdown(source):
    return Page(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(source))


@quick
@given(typed_text.filter(bool))
@example("a_name_that_is_too_long_for_any_heading = 1 b")
def test_any_text_reads_as_typed_in_html_and_markdown(text):
    summary = plain_summary(text, [text, text], [[text, text]], [text])
    for page in (Page(summary.as_html()), from_markdown(summary.as_markdown())):
        assert list(filter(None, page.texts)) == [text] * 6


def test_awkward_names_read_as_typed_in_a_result():
    result = made_up(AWKWARD, levels=("<i>", "x|y"))
    for page in (Page(result.to_html()), from_markdown(result.to_markdown())):
        assert set(AWKWARD) <= set(page.texts)
        assert any("x|y minus <i>" in text for text in page.texts)


def test_a_line_break_in_a_name_does_not_break_the_row():
    assert "two lines" in from_markdown(made_up(["two\nlines"]).to_markdown()).texts


def test_html_styles_are_scoped_and_set_no_colours():
    style = re.search(r"<style>(.*)</style>", made_up().to_html(), re.DOTALL)[1]
    selectors = [each for rule in re.findall(r"([^{}]+)\{", style) for each in rule.split(",")]
    assert all(selector.strip().startswith("div.robmeans") for selector in selectors)
    assert set(re.findall(r"(?:color|background): (\w+)", style)) == {"inherit", "none"}


def test_decimal_points_line_up_in_text():
    result = made_up().cells(0, estimate=-1234.5, std_error=10.0).cells(1, std_error=0.001)
    lines = result.to_text(columns=["estimate"]).splitlines()
    assert len({line.index(".") for line in lines if line.startswith(("y ", "z "))}) == 1


@pytest.mark.parametrize("std_errors", ["beside", "beneath"])
@pytest.mark.parametrize("name", ["long words " * 12, "x" * 130, "支出" * 30])
def test_text_fits_100_columns_and_loses_no_estimate(name, std_errors):
    levels = [f"{name}{at}" for at in range(5)]
    result = made_up([name], levels, subgroups=[name], pairwise=True).caution(name, 0)
    for position in range(10):
        result = result.cells(position, estimate=1e9 + position)
    text = result.to_text(intervals=True, std_errors=std_errors, title=name)
    assert max(map(width_of, text.splitlines())) <= 100
    assert all(f"1,000,000,00{position}.00" in text for position in range(10))


@quick
@given(st.text("ab =*支é", max_size=60), st.integers(2, 20))
def test_wrapping_fits_and_drops_only_spaces(text, width):
    lines = wrap(text, width)
    assert max(map(width_of, lines)) <= width
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
