"""An interval, as it is printed, holds the estimate as it is printed."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import raresim_core as rs
from raresim_core.cli.studies import print_summary
from raresim_core.problem.wording import with_interval

PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-", ",")


def numbers(text):
    plain = text.replace(" × 10", "e").translate(PLAIN)
    return [float(one) for one in re.findall(r"-?[\d.]+(?:e-?\d+)?", plain)]


@given(st.floats(-200, 200), st.floats(-4.5, -0.1), st.sampled_from([1, -1]))
def test_the_ends_stand_on_either_side(power, log_reach, sign):
    value = sign * 10**power
    ends = sorted(value * (1 + side * 10**log_reach) for side in (-1, 1))
    middle, low, high = numbers(with_interval(value, ends))
    assert low < middle < high


@pytest.mark.parametrize("runs", [30, 4000])
def test_in_a_table_and_in_the_command(runs, capsys):
    result = rs.run(rs.load("drifted-walk", epsilon=5, dt=0.05), runs, 1)
    heading, row = rs.Comparison((rs.Candidate("it", None, result),)).table()
    estimate, interval = (row[heading.index(name)] for name in ("estimate", "95% interval"))
    low, high = numbers(interval)
    assert low < numbers(estimate)[0] < high
    assert high - low == pytest.approx(result.interval[1] - result.interval[0], rel=0.25)
    print_summary(result)
    printed = capsys.readouterr().out
    assert estimate in printed
    assert interval in printed
