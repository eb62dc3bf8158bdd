"""Routes that a score misses, in problems built to fool a judge that trusts the score's runs."""

import numpy as np
import pytest
from scipy.special import logsumexp

import raresim_core as rs
from raresim_core.scores.learning.effort import Effort
from raresim_core.scores.routes import survey
from tests import exact
from tests.test_crossing import MODELS, problem_of

pytestmark = pytest.mark.slow

BRIEF = Effort(budget=3)


def problem(model, event, score):
    return rs.Problem({"model": model, "event": event, "method": {"score": score}})


def two_ways_out(x):
    return np.where(x > 0, 0.7 * x**2, 0.5 * (1 - np.exp(-((x / 0.25) ** 2))) + 0.1 * x**3)


TWO_WAYS_OUT = "where(x > 0, 0.7*x^2, 0.5*(1 - exp(-(x/0.25)^2)) + 0.1*x^3)"
BACK_DOOR = problem(
    {"variables": "x, y, z", "potential": f"{TWO_WAYS_OUT} + y^2 + z^2", "start": [0, 0, 0]}
    | {"epsilon": 0.03, "dt": 0.002},
    {"kind": "transition", "avoid": "abs(x) <= 0.05", "target": "abs(x) >= 1"},
    "abs(x)",
)
# A pass lies straight ahead, and a lower one behind the start, in a valley shaped like a ring.
# Lengths are in kilometres.
ROUND_THE_BACK = problem(
    {
        "variables": "east, north, height",
        "potential": "3*(hypot(east, north)/50 - 1)^2 + (height/30)^2 "
        "+ 0.65*exp(-((east - 50)^2 + north^2)/900) + 0.4*exp(-((east + 50)^2 + north^2)/900)",
        "start": [10, -49, 0],
        "epsilon": 0.03,
        "dt": 3,
    },
    {"kind": "transition", "avoid": "hypot(east, north + 50) < 15"}
    | {"target": "hypot(east - 20, north - 46) < 15"},
    "east + north/3",
)
# A call centre fails if either of two queues reaches 30. The second is slow to grow, but tips over.
QUEUES = problem(
    {
        "variables": "calls, mails, idle",
        "jumps": "1, 0, 0: 1; -1, 0, 0: where(calls > 0, 2, 0); "
        "0, 1, 0: where(mails < 4, 0.05, 2); 0, -1, 0: where(mails > 0, 1, 0); "
        "0, 0, 1: 3; 0, 0, -1: idle",
        "start": [1, 0, 3],
    },
    {"kind": "exit", "domain": "calls < 30 and mails < 30", "horizon": 60},
    "calls + mails/4",
)
# A molecule twists by half a turn, by a gentle barrier or the other way by a steep and lower one.
TWIST = problem(
    {
        "variables": "phi, bond",
        "dynamics": "metropolis",
        "potential": TWO_WAYS_OUT.replace("exp", "EXP")
        .replace("x", "(phi/150)")
        .replace("EXP", "exp")
        + " + (bond/150)^2",
        "step": 8,
        "start": [0, 0],
        "epsilon": 0.03,
        "dt": 1,
    },
    {"kind": "transition", "avoid": "abs(phi) <= 8", "target": "abs(phi) >= 150"},
    "abs(phi)",
)
HIDDEN = {
    "a back door": (BACK_DOOR, 0, -1),
    "a ring": (ROUND_THE_BACK, 0, -1),
    "queues": (QUEUES, 1, 1),
    "a twist": (TWIST, 0, -1),
}


def back_door_rate():
    """Each way out is one variable's, and so rare that the two rates add."""
    x = np.linspace(-1, 1, 20_001)
    heights, dx = two_ways_out(x) / 0.03, x[1] - x[0]
    log_well = logsumexp(-heights[x > -0.5]) + 2 * np.log(dx)
    return sum(0.03 * np.exp(-logsumexp(heights[side]) - log_well) for side in (x < 0, x > 0))


@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_route_is_found(name):
    hidden, variable, sense = HIDDEN[name]
    found = survey(hidden, BRIEF)
    missed = found.routes[0]
    assert missed.is_missed and missed.share > 0.9
    assert sum(route.share for route in found.routes) == pytest.approx(1)
    halfway = missed.path[len(missed.path) // 2]
    assert sense * (halfway[variable] - hidden.model.start[variable]) > 0
    assert [caution.code for caution in found.cautions()] == ["missed-route"]


@pytest.mark.parametrize("name", ["maier-stein", "three-well", "double-well-rate", "tandem"])
def test_a_score_that_takes_every_route_misses_none(name):
    found = survey(rs.load(name), BRIEF)
    assert found.routes and found.cautions() == []


def test_two_equal_routes_are_told_apart_and_both_taken():
    one, other = survey(rs.load("maier-stein"), BRIEF).routes[:2]
    assert (one.cost, other.cost) == pytest.approx((0.3294, 0.3294), rel=0.01)
    assert one.path[:, 1].mean() * other.path[:, 1].mean() < 0
    assert min(one.taken, other.taken) > 0.2


@pytest.mark.parametrize("algorithm", ["ams", "fms", "weighted-ensemble"])
def test_a_run_that_misses_a_route_says_so(algorithm):
    result = rs.run(BACK_DOOR, 10, seed=1, algorithm=algorithm)
    assert result.estimate < back_door_rate() / 10
    assert result.doubted
    assert "by (x = -0." in result.warnings[result.cautions.index("missed-route")]


def test_the_judge_calls_that_score_poor_and_names_the_route(raresim, tmp_path):
    (tmp_path / "door.toml").write_text(BACK_DOOR.to_toml(), "utf-8")
    found = raresim.json("judge", tmp_path / "door.toml", "--runs", 10)
    assert (found["grade"], found["cautions"]) == ("poor", ["missed-route"])
    assert [route["cost"] for route in found["routes"]] == pytest.approx([0.479, 0.7], rel=0.01)
    assert found["routes"][0]["taken"] < 0.01
    assert "misses a route" in found["sentences"][0]


def test_auto_takes_the_hidden_route():
    result = rs.run(BACK_DOOR, 150, seed=1, score="auto")
    exact.assert_agrees(result, back_door_rate(), slack=0.05)  # for the time step
    assert "missed-route" not in result.cautions


def test_a_stepper_is_searched_both_ways_and_said_to_be_unchecked():
    def bet(state, t, rng):
        return state + (1 if rng.random() < (0.1 if state[0] > 0 else 0.85) else -1)

    model = {"variables": "coins", "stepper": bet, "dt": 1, "start": 0}
    event = {"kind": "exit", "domain": "abs(coins) < 7", "horizon": 12}
    found = survey(problem(model, event, "coins"), Effort(budget=12))
    assert [caution.code for caution in found.cautions()] == ["missed-route", "routes-unchecked"]
    assert found.routes[0].path[-1, 0] == -7


RARER = {
    "hitting": {"target": "x >= 5"},
    "transition": {"target": "x >= 5"},
    "exit": {"domain": "x < 5"},
    "terminal": {"threshold": 4.5},
    "average": {"threshold": 3.2},
}


@pytest.mark.parametrize("event", RARER)
@pytest.mark.parametrize("dynamics", MODELS)
def test_every_dynamics_and_event_is_searched_or_said_not_to_be(dynamics, event):
    found = survey(problem_of(dynamics, event, "ams").replace(RARER[event]), BRIEF)
    if dynamics == "stepper":
        assert [caution.code for caution in found.cautions()] == ["routes-unchecked"]
    else:
        assert (len(found.routes), found.cautions()) == (1, [])
