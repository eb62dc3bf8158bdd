"""A set that the seam cuts is told of, with a formula for the whole arc."""

import math
import re

import numpy as np
import pytest
from scipy import integrate

import raresim_core as rs
from raresim_core.problem.problem import notes_on
from tests.exact import assert_agrees

TURN = ["-pi", "pi"]
EVENTS = {
    "target": {"avoid": "1 < 0"},
    "avoid": {"target": "1 < 0"},
    "domain": {"kind": "exit", "horizon": 1},
    "observable": {"kind": "terminal", "threshold": -0.5, "horizon": 1},
}


def on_a_ring(key, text, variables=("phi",), ends=TURN, start=1.5, **event):
    model = {"variables": variables, "epsilon": 1, "dt": 0.01}
    model |= {"drift": ["0"] * len(variables), "start": [start] * len(variables)}
    model["periodic"] = {word.partition("[")[0]: ends for word in variables}
    return rs.Problem(
        {"model": model, "parameters": {"w": 0.5}, "event": EVENTS[key] | event | {key: text}}
    )


def cuts(problem):
    return [note.sentence for note in notes_on(problem) if note.code == "cut-set"]


def offered(problem):
    [sentence] = cuts(problem)
    return re.search(r'"(.+)"', sentence)[1]


def away(x, centre, period=2 * math.pi):
    return abs((x - centre + period / 2) % period - period / 2)


@pytest.mark.parametrize(
    ("key", "text", "centre", "reach"),
    [
        ("target", "abs(phi - pi) < w", math.pi, 0.5),
        ("target", "(phi + 3)^2 < 0.25", -3, 0.5),
        ("target", "2.5 < phi < 4.5", 3.5, 1),
        ("target", "phi > 2.5", math.pi, math.pi - 2.5),
        ("avoid", "abs(phi - pi) < w", math.pi, 0.5),
        ("domain", "abs(phi - pi) > w", math.pi, 0.5),
        ("domain", "-1 < phi < 4", 1.5 + math.pi, math.pi - 2.5),
        ("observable", "-abs(phi - pi)", math.pi, 0.5),
    ],
)
def test_the_formula_that_is_offered_is_the_whole_arc(key, text, centre, reach):
    whole = on_a_ring(key, offered(on_a_ring(key, text)))
    angles = np.linspace(-3.14, 3.14, 501)
    region = whole.formulas.avoid if key == "avoid" else whole.formulas.target
    assert (whole.evaluate(region, angles[:, None]) == (away(angles, centre) < reach)).all()
    assert cuts(whole) == []


def test_in_degrees():
    ring = on_a_ring("target", "abs(a) < 30", ["a"], [0, 360], start=180)
    assert offered(ring) == "abs(a) < 30 or abs(a - 360) < 30"


def test_a_disc_at_the_corner_of_a_torus_gets_all_four_quarters():
    cut = on_a_ring("target", "(a - pi)^2 + (b - pi)^2 < w^2", ["a", "b"])
    whole = cut.replace(target=offered(cut), w=0.8)
    points = np.random.default_rng(0).uniform(-math.pi, math.pi, (2000, 2))
    inside = np.linalg.norm(away(points, math.pi), axis=1) < 0.8
    assert (whole.evaluate(whole.formulas.target, points) == inside).all()


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("(a - 3.1)^2 + b^2 + (c + 1)^2 + (d - 2)^2 < 0.01", ["a", "b", "c", "d"]),
        ("abs(u[2] - pi) < w", ["u[5]"]),
        ("max(u) > 3", ["u[5]"]),
        (lambda phi: abs(phi - math.pi) < 0.5, ["phi"]),
    ],
)
def test_small_sets_fields_and_functions_are_looked_at_too(text, variables):
    assert len(cuts(on_a_ring("target", text, variables))) == 1


def test_a_set_that_is_whole_gets_no_caution():
    for text in ("cos(phi) < -0.9", "sin(phi) < 0", "2.5 < phi < pi", "abs(phi) > 3", "phi^2 < 1"):
        assert cuts(on_a_ring("target", text)) == []
    assert cuts(on_a_ring("target", "sin(phi) < 0", ends=[-3.14, 3.14])) == []
    assert cuts(on_a_ring("target", "phi > 2.5", avoid="phi < -2.5")) == []
    assert not any(cuts(rs.load(name)) for name in ("phase-slip", "driven-ring"))


def test_the_whole_arc_has_the_weight_of_the_gibbs_measure():
    model = {"variables": "phi", "potential": "-2*cos(phi)", "periodic": {"phi": TURN}}
    model |= {"dynamics": "metropolis", "step": 2, "epsilon": 1, "dt": 1, "start": 0}
    event = {"kind": "stationary", "target": "abs(phi - pi) < 0.5", "horizon": 20_000}
    cut = rs.Problem({"model": model, "event": event, "method": {"algorithm": "crude"}})

    def weight(reach):
        return integrate.quad(lambda x: math.exp(-2 * math.cos(x)), 0, reach)[0]

    result = rs.run(cut, runs=20, seed=1, target=offered(cut))
    assert_agrees(result, weight(0.5) / weight(math.pi))
