"""Loss by least action, against closed forms, and against the grid in turned axes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import raresim_core as rs
from raresim_core.theory.action.routes import routes_of
from raresim_core.theory.loss.curve import loss_by_paths
from tests import exact

TOLERANCE = 0.02  # of U(x0, B)


def problem(model, event, score):
    model = {"epsilon": 0.05, "dt": 0.001} | model
    return rs.Problem({"model": model, "event": event, "method": {"score": score}})


def hidden(drift, start, avoid, target, score, size, seed=0):
    """A problem in x and y with σ = 1, among idle variables, with the axes turned at random."""
    turn, names = stats.ortho_group.rvs(size, random_state=seed), [f"u{k}" for k in range(size)]
    old = ["(" + " + ".join(map("{:.12f}*{}".format, row, names)) + ")" for row in turn]

    def turned(text):
        return re.sub(r"\b[xy]\b", lambda found: old["xy".index(found[0])], text)

    # The idle variables relax at the rate 1, which x and y are spared.
    pulls = [turned(f"({part}) + {word}") for part, word in zip(drift, "xy", strict=True)]
    drifts = [
        f"{turn[0, k]:.12f}*({pulls[0]}) + {turn[1, k]:.12f}*({pulls[1]}) - {names[k]}"
        for k in range(size)
    ]
    model = {"variables": names, "drift": drifts, "start": (start @ turn[:2]).tolist()}
    return problem(model, {"avoid": turned(avoid), "target": turned(target)}, turned(score))


def assert_near(curve, cost, loss):
    assert curve.method == "paths"
    assert curve.cost == pytest.approx(cost, rel=TOLERANCE)
    assert curve.loss == pytest.approx(loss, abs=TOLERANCE * cost)
    assert curve.error < TOLERANCE * cost


@pytest.mark.slow
def test_a_headwind_in_five_variables():
    curve = rs.loss(hidden(["-1", "0"], [0, 0], "x <= -0.2", "x >= 1", "x + y/2", 5))
    assert_near(curve, 2, exact.headwind_loss(curve.levels))
    below = curve.levels <= 1
    assert curve.loss_under[below] == pytest.approx(0.4 * curve.levels[below], abs=0.02)
    assert curve.levels[-1] >= 1.25
    assert (curve.judgement.rating, curve.judgement.fault) == ("poor", "shortcut")


def test_maier_stein_turned_against_the_grid():
    plane = rs.load("maier-stein", score="x")
    drift = ["x - x^3 - 10*x*y^2", "-(1 + x^2)*y"]
    sets = plane.event.avoid, plane.event.target
    turned, levels = hidden(drift, plane.model.start, *sets, "x", 3), [-0.7, -0.5, -0.3, 0.2]
    grid = rs.loss(plane, at=levels, nodes=129)
    assert grid.method == "grid"
    assert_near(rs.loss(turned, at=levels), grid.cost, grid.loss)
    first, second = routes_of(turned).paths.costs.sum(axis=1)[:2]
    assert second == pytest.approx(first, rel=0.01)  # one on each side of the axis


@pytest.mark.slow
def test_a_back_door_is_found_though_the_score_leads_away_from_it():
    ways_out = "where(x > 0, 0.7*x^2, 0.5*(1 - exp(-(x/0.25)^2)) + 0.1*x^3) + y^2"
    event = {"avoid": "x^2 + y^2 <= 0.01", "target": "abs(x) >= 1"}
    plane = problem(
        {"variables": "x, y", "potential": ways_out, "start": [0, 0.25]}, event, "abs(x)"
    )
    space = plane.replace(variables="x, y, z", potential=f"{ways_out} + z^2", start=[0, 0.25, 0])
    curve, grid = rs.loss(space), rs.loss(plane, nodes=129)
    assert_near(curve, grid.cost, np.interp(curve.levels, grid.levels, grid.loss))
    assert curve.costs.paths.costs.sum(axis=1) == pytest.approx([0.479, 0.7], rel=0.01)
    assert curve.judgement.rating == "poor"
    assert "dead end (Loss_U): replicas gather near (x = 0.38" in curve.verdict
    assert rs.instanton(space).path[-1, 0] == pytest.approx(-1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "horizon"), [(1, 1), (3e-9, 5e4)])
def test_brownian_motion_with_a_deadline_in_any_unit(length, horizon):
    event = {"kind": "terminal", "observable": "x", "threshold": length, "horizon": horizon}
    model = {"variables": "x", "drift": ["0"], "start": 0, "epsilon": length**2 / horizon / 25}
    curve = rs.loss(problem(model | {"dt": horizon / 1000}, event, "x"))
    levels, unit = (curve.levels / length).clip(0, 1), length**2 / horizon / 2
    assert_near(curve, unit, unit * (2 - levels**2 - (levels + 2**0.5 * (1 - levels)) ** 2))
    assert curve.sections[3].lucky_sequel[-1] == pytest.approx([length, horizon], rel=0.01)


@pytest.mark.slow
def test_noise_on_the_velocity_alone():
    """The lucky path passes the level at some time and speed, and the rest is Gaussian."""

    def lucky(level):
        def cost(free):
            time, speed = free
            there = 6 * level**2 / time**3 - 6 * level * speed / time**2 + 2 * speed**2 / time
            return there + 3 * max(1 - level - speed * (1 - time), 0) ** 2 / (1 - time) ** 3

        return optimize.minimize(
            cost, [0.5, 1], method="Nelder-Mead", bounds=[(0.01, 0.99), (0, 9)]
        ).fun

    model = {"variables": "x, v", "drift": ["v", "0"], "sigma": [0, 1], "start": [0, 0]}
    event = {"kind": "terminal", "observable": "x", "threshold": 1, "horizon": 1}
    levels = [0.1, 0.3, 0.6]
    curve = rs.loss(problem(model, event, "x"), at=levels)
    assert_near(curve, 1.5, [3 - lucky(level) - 1.5 * level**2 for level in levels])


WELL = {"variables": "x", "drift": ["-x"], "start": 0}
COSTS = {
    "an exit in time": (
        WELL,
        {"kind": "exit", "domain": "x < 1", "horizon": 0.5},
        1 / (1 - np.exp(-1)),
    ),
    "an average": (
        WELL,
        {"kind": "average", "observable": "x", "threshold": 1, "horizon": 4},
        8 / (4 - 2 * (1 - np.exp(-4)) + (1 - np.exp(-8)) / 2),
    ),
    "a drift that depends on t": (
        WELL | {"drift": ["-2*t"]},
        {"kind": "terminal", "observable": "x", "threshold": 1, "horizon": 1},
        2,
    ),
    "noise that grows with x": (
        WELL | {"drift": ["-x^2"], "sigma": "x", "start": 1},
        {"avoid": "x <= 0.5", "target": "x >= 3"},
        4,
    ),
    "inertia": (
        {"variables": "x", "dynamics": "underdamped", "potential": "x^2/2", "friction": 1.5},
        {"kind": "transition", "avoid": "x <= 0", "target": "x >= 1"},
        0.5,
    ),
    "the other way round a ring": (
        {
            "variables": "a",
            "potential": "0.5 - cos(a)/2 + sin(a)^3/4",
            "periodic": {"a": [0, "2*pi"]},
        }
        | {"start": 0},
        {"kind": "transition", "avoid": "cos(a) > 0.99", "target": "cos(a) < 0"},
        0.25,
    ),
    "along a wall": (
        {"variables": "x, y", "drift": ["-1 - y", "-1"], "walls": {"y": [0, 5]}, "start": [0, 0]},
        {"avoid": "x <= -0.2", "target": "x >= 1"},
        2,
    ),
    "a field": (
        {"variables": "u[6]", "ends": "periodic", "start": -1}
        | {"potential": "sum(u[i]^4/4 - u[i]^2/2 + 2*(u[i+1] - u[i])^2)"},
        {"kind": "transition", "avoid": "mean(u) < -0.9", "target": "mean(u) > 0.8"},
        1.5,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTS)
def test_the_least_action_is_that_of_a_closed_form(name):
    model, event, cost = COSTS[name]
    found = rs.instanton(problem({"start": 0} | model, event, "auto"))
    assert found.cost == pytest.approx(cost, rel=0.01)
    assert found.error < 0.01 * cost


def test_a_score_with_steps_stalls_as_on_the_grid():
    stairs = rs.load("double-well", score="floor(4*x)")
    curve, grid = loss_by_paths(stairs), rs.loss(stairs)
    assert curve.max_loss == pytest.approx(grid.max_loss, abs=2 * TOLERANCE * grid.cost)
    assert (curve.judgement.fault, curve.cautions[0]) == ("stall", "stall")


def test_a_grade_that_the_error_could_change_is_the_worse_one():
    curve = loss_by_paths(rs.load("headwind", c=0.3))
    gap = (0.25 - curve.grade) * curve.cost
    assert (curve.judgement.rating, curve.cautions) == ("fair", [])
    unsure = replace(curve, error=1.1 * gap)
    assert unsure.judgement.rating == "poor"
    assert "may also be" in unsure.warnings[unsure.cautions.index("grade-uncertain")]


def test_a_model_with_more_wells_than_a_path_has_segments_is_refused():
    """Its mean drift alone reaches the event, so segments that span whole wells cost nothing."""
    with pytest.raises(rs.NoTheory, match="detail"):
        rs.loss(rs.load("driven-ring"))


def test_a_parameter_of_the_score_alone_is_not_remembered_with_the_routes():
    tilted, level = (loss_by_paths(rs.load("headwind", c=c), at=[1 / 3]) for c in (0.5, 0))
    assert (tilted.max_loss, level.max_loss) == pytest.approx((0.8, 0), abs=0.01)


def test_too_many_variables_are_refused_at_once():
    with pytest.raises(rs.NoTheory, match="up to 128 variables"):
        rs.loss(rs.load("allen-cahn", variables="u[200]", start=-0.5, window=None))
