import math

import pytest

import raresim_core as rs
from tests import exact


def test_a_sweep_of_dt_finds_the_diffusions_answer():
    problem = rs.load("headwind", c=0, epsilon=0.5)
    fit = rs.sweep(problem, "dt", [0.002, 0.008, 0.02], 400, 1).trends["as typed"].fit
    limit = math.exp(fit["log_limit"])
    assert exact.agrees(
        limit, limit * fit["limit_relative_error"], math.expm1(0.8) / math.expm1(4.8)
    )
    assert fit["bias_slope"] < 0


def test_a_sweep_of_epsilon_stands_beside_theory():
    columns = (
        rs.sweep(rs.load("headwind", dt=0.004), "epsilon", [0.3, 0.6], 100, 1)
        .trends["as typed"]
        .columns
    )
    assert (columns["cost"][0], columns["max_loss"][0]) == pytest.approx((2, 0.8), abs=0.01)
    assert columns["measured_cost"] == pytest.approx([2, 2], abs=0.5)
