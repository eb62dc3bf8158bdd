"""Only what can occur counts against a problem."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.problem.geometry.frame import scatter
from raresim_core.problem.geometry.points import find_point
from raresim_core.problem.geometry.states import reachable_states

TANDEM = """
[model]
variables = ["a", "b"]
dynamics = "jump"
jumps = "1, 0: where(a < 14, 3, 0); -1, 1: where(a > 0, 2, 0); 0, -1: where(b > 0, 6, 0)"
start = [0, 1]
[event]
avoid = "a + b <= 0"
target = "b >= 14"
[method]
score = "b"
"""
PLANE = """
[model]
variables = ["x", "y"]
drift = ["-x", "-y"]
epsilon = 0.1
dt = 0.01
start = [0, 0]
"""


@pytest.mark.slow
def test_an_overlap_that_no_jump_reaches_is_no_fault():
    result = rs.run(rs.loads(TANDEM), 200, 1, threads=1)
    assert abs(result.estimate - 8.30302e-5) < 4 * result.standard_error < 8e-5


def test_an_overlap_that_a_jump_reaches_is_refused_at_that_state():
    with pytest.raises(rs.ProblemError, match=r"overlap: \(a = 2, b = 3\)"):
        rs.loads(TANDEM, avoid="a + b <= 0 or (b >= 3 and 1.5 < a < 2.5)", target="b >= 3")


def test_states_are_listed_once_and_stop_at_the_sets():
    states = reachable_states(rs.loads(TANDEM), 10_000)
    expected = {(a, b) for a in range(15) for b in range(15)} - {(14, 14)}
    assert states.complete
    assert sorted(map(tuple, states.points.tolist())) == sorted(expected)
    assert {*map(tuple, scatter(rs.loads(TANDEM), 500).tolist())} <= expected


def test_a_long_line_of_states_is_listed_whole_or_said_to_be_cut():
    line = rs.loads(TANDEM, jumps="0, 1: 1; 0, -1: 2", target="b >= 30000")
    assert np.array_equal(np.sort(reachable_states(line, 100_000).points[:, 1]), np.arange(30_001))
    cut = reachable_states(line, 1000)
    assert (len(cut.points), cut.complete) == (1000, False)


def test_jumps_of_a_tenth_land_on_the_sets():
    tenths = rs.loads(TANDEM, jumps="0, 0.1: 1; 0, -0.1: 2", target="b >= 1.3")
    assert sorted(reachable_states(tenths, 100).points[:, 1]) == [count / 10 for count in range(14)]


def test_a_set_is_found_among_the_states():
    single, between = (
        rs.loads(TANDEM, target=target)
        for target in ("a == 3 and b == 7", "b >= 9 or 0.2 < a < 0.8")
    )
    assert find_point(single, single.formulas.target).tolist() == [3, 7]
    assert find_point(between, between.formulas.target)[1] == 9


def test_only_jumps_need_no_epsilon():
    assert rs.loads(TANDEM).model.epsilon == 1
    assert rs.loads(rs.loads(TANDEM, epsilon=0.05).to_toml()).model.epsilon == 0.05
    sets = {"avoid": "x <= -1", "target": "x >= 1"}
    assert rs.loads(rs.loads(PLANE, sets, epsilon=1).to_toml()).model.epsilon == 1
    with pytest.raises(rs.ProblemError, match="missing") as refusal:
        rs.loads(PLANE, sets, epsilon=None)
    assert refusal.value.key == "model.epsilon"


@pytest.mark.parametrize(
    ("avoid", "target"),
    [
        ("x <= -1", "x >= 1 or x <= -3"),
        ("x <= -1 or x > 2", "x >= 1"),
        ("x^2 + y^2 >= 9", "1 < x < 2 and y^2 < 1 or y > 4"),
    ],
)
def test_an_overlap_behind_a_set_is_no_fault(avoid, target):
    problem = rs.loads(PLANE, avoid=avoid, target=target)
    assert find_point(problem, problem.formulas.target) is not None


@pytest.mark.parametrize(
    ("avoid", "target"),
    [
        ("x <= -1", "y >= 1"),
        ("x <= -1 or x >= 1", "x >= 1 or y > 50"),
        ("(x - 1)^2 + y^2 <= 0.3", "(x - 1)^2 + (y - 1)^2 <= 0.3"),
        ("x <= -1", "x <= -2"),
    ],
)
def test_an_overlap_in_reach_or_a_hidden_set_is_refused(avoid, target):
    with pytest.raises(rs.ProblemError, match="overlap"):
        rs.loads(PLANE, avoid=avoid, target=target)
