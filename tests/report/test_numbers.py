import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robmeans.report.numbers import decimals_for, format_number, format_p, format_ratio

quick = settings(max_examples=300, derandomize=True, deadline=None)


def read(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize(
    ("value", "std_error", "text"),
    [
        (1234567.891, 54321.0, "1,234,568"),
        (-25.7576, 2.88135, "-25.76"),
        (0.00418, 0.00130, "0.00418"),
        (-0.0001, 1.0, "0.00"),
        (5.0, 9.996, "5.0"),
        (1e12 + 0.25, 0.1, "1,000,000,000,000.250"),
        (-1.2345e-150, 2e-151, "-1.234e-150"),
        (3e20, 1e19, "3.000e20"),
        (0.1, 0.0, "0.1"),
        (0.0, 0.0, "0"),
    ],
)
def test_digits_follow_the_standard_error(value, std_error, text):
    assert format_number(value, decimals_for([std_error], [value])) == text


@quick
@given(st.floats(-1e6, 1e6), st.floats(1, 10), st.integers(-200, 200))
def test_rounding_is_small_beside_the_standard_error_and_zero_has_no_sign(size, spread, power):
    std_error = spread * 10.0**power
    text = format_number(size * std_error, decimals_for([std_error], []))
    assert abs(read(text) - size * std_error) <= 0.006 * std_error
    assert not (text.startswith("-") and read(text) == 0)


@pytest.mark.parametrize(
    ("p", "text"),
    [
        (0.0, "<0.001"),
        (0.0009, "<0.001"),
        (0.0123, "0.012"),
        (0.05, "0.050"),
        (0.0504, "0.0504"),
        (0.04996, "0.04996"),
        (math.nextafter(0.05, 1), ">0.05"),
        (1.0, "1.000"),
    ],
)
def test_p_values(p, text):
    assert format_p(p, [0.05, 0.01]) == text


@quick
@given(
    st.sampled_from([0.1, 0.05, 0.025, 0.0125, 0.001, 0.0001, 0.05 / 3]),
    st.floats(-1, 1),
    st.integers(0, 15),
)
def test_a_rounded_p_value_never_contradicts_its_decision(alpha, offset, closeness):
    p = alpha * (1 + offset * 10.0**-closeness)
    text = format_p(p, [alpha, 0.1, 0.05, 0.01])
    if text[0] in "<>":
        assert (text[0] == "<") == (p <= alpha)
        assert float(text[1:]) <= alpha * (1 + 1e-14)
    else:
        assert (float(text) <= alpha) == (p <= alpha) or float(text) == pytest.approx(p, rel=1e-14)
        assert float(text) > 0


def test_a_ratio_below_one_does_not_round_to_it():
    assert format_ratio(99_998, 100_000, 3) == "0.99998"
    assert format_ratio(500, 500, 3) == "1.000"
