"""The objects that act for a dynamics and an event, against plain arithmetic."""

import math

import numpy as np
import pytest

import raresim_core as rs

POINTS = np.array([[0.5, -1.0, 2.0], [1.5, 0.25, -3.0]])
SLOPES = np.array([[1.0, 2.0, 3.0], [-1.0, 0.5, 4.0]])


def diffusion(variables, drift, sigma, domain):
    model = {"variables": variables, "drift": drift, "sigma": sigma, "epsilon": 0.1, "dt": 0.01}
    event = {"kind": "exit", "domain": domain, "horizon": 1}
    return rs.Problem({"model": model | {"start": [0] * len(drift)}, "event": event})


NOISES = {
    "matrix": (
        (["x", "y", "z"], ["-x", "-y", "-z"], [["1", "x"], ["0", "-2"], ["z", "y"]], "x < 9"),
        lambda x, y, z: [[1, x], [0, -2], [z, y]],
    ),
    "diagonal": (
        (["u[2]", "z"], ["-u[i]", "-z"], ["1 + u[i]", "-2 + z/4"], "z < 9"),
        lambda x, y, z: np.diag([1 + x, 1 + y, -2 + z / 4]),
    ),
}


@pytest.mark.parametrize(("given", "matrix"), NOISES.values(), ids=NOISES)
def test_the_noise_acts_as_its_matrix_does(given, matrix):
    problem = diffusion(*given)
    noise, evaluate = problem.formulas.sigma, problem.evaluate
    sigma = np.array([matrix(*point) for point in POINTS], float)
    normals = np.random.default_rng(1).standard_normal((len(POINTS), sigma.shape[-1], 1))

    assert np.moveaxis(noise.at(evaluate, POINTS), -1, 0) == pytest.approx(sigma)
    assert noise.sizes(evaluate, POINTS) == pytest.approx(np.linalg.norm(sigma, axis=-1))
    assert noise.across(evaluate, POINTS, SLOPES) == pytest.approx((SLOPES[:, None] @ sigma)[:, 0])
    drawn = noise.draw(evaluate, POINTS, 0.0, np.random.default_rng(1))
    assert drawn == pytest.approx((sigma @ normals)[..., 0])
    departure = np.abs(sigma @ sigma.transpose(0, 2, 1) - 2 * np.eye(3)).max()
    assert noise.departure(evaluate, POINTS, 2) == pytest.approx(departure)


def test_paths_with_a_time_step_pause_only_at_whole_steps():
    clock = rs.load("double-well", dt=0.25).clock
    assert (clock.nearest_pause(0.01), clock.nearest_pause(0.9)) == (0.25, 1)
    assert (clock.last_pause(0.9), clock.rounded_up(3.2)) == (0.75, 4)
    assert (clock.steps_until(2.1), clock.steps_until(math.inf)) == (8, 0)
    assert clock.readings([0.3, 0.9]).tolist() == [1, 4]


def test_jumps_pause_at_any_time_even_if_a_time_step_is_given():
    clock = rs.load("queue", dt=0.25).clock
    assert clock.nearest_pause(0.9) == clock.last_pause(0.9) == clock.readings(0.9) == 0.9
    assert (clock.tick, clock.resolution, clock.steps_until(2.1)) == (1, 0, 0)


@pytest.mark.parametrize(
    ("preset", "changes", "quantity"),
    [
        ("double-well", {}, ("probability", 0, 1)),
        ("double-well-rate", {}, ("rate", 0, math.inf)),
        ("franz", {}, ("probability", 0, 1)),
        ("franz", {"mean_of": "x"}, ("mean", -math.inf, math.inf)),
        ("franz", {"risk": "x^2"}, ("mean", 0, math.inf)),
    ],
)
def test_an_event_bounds_what_it_asks_for(preset, changes, quantity):
    found = rs.load(preset, **changes).quantity
    assert (found.name, found.lowest, found.highest) == quantity
