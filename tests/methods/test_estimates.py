"""One statistical test for every method. A new algorithm adds a row to CASES."""

import math

import numpy as np
import pytest

import raresim_core as rs
from tests import exact

LEVELS = [-0.7, -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0.1]
DRIFT = {"drift": ["x - x^3"]}
# A second variable that the event ignores, with noise that is correlated and split over three sources.
PLANE = {
    **{"variables": ["x", "y"], "drift": ["x - x^3", "x - y"], "start": [-0.8, 0], "window": None},
    "sigma": [[0.6, 0.8, 1], [1, 0, 0.5]],
}

# name: (preset, changes, runs, the exact answer)
CASES = {
    "ams": ("double-well", {}, 400, lambda: exact.double_well(0.05)),
    "ams at 1e-11": ("double-well", {"epsilon": 0.01}, 400, lambda: exact.double_well(0.01)),
    "ams, k = 20": ("double-well", {"epsilon": 0.02, "kill": 20}, 400, lambda: exact.double_well(0.02)),
    "ams, k = N - 1": ("double-well", {"replicas": 20, "kill": 19}, 20_000, lambda: exact.double_well(0.05)),
    "ams with ties": ("drifted-walk", {}, 4000, exact.drifted_walk),
    "ams with extinction": ("drifted-walk", {"replicas": 5}, 200_000, exact.drifted_walk),
    "ams on a staircase": ("double-well", {"score": "floor(4*x)"}, 1000, lambda: exact.double_well(0.05)),
    "fms": (
        *("double-well", {"epsilon": 0.02, "algorithm": "fms", "levels": LEVELS}),
        *(400, lambda: exact.double_well(0.02)),
    ),
    "fms, levels placed": ("double-well", {"algorithm": "fms", "levels": 5}, 400, lambda: exact.double_well(0.05)),
    "crude": ("double-well", {"algorithm": "crude", "replicas": 2000}, 400, lambda: exact.double_well(0.05)),
    "σ is 1 with a drift": ("double-well", DRIFT, 400, lambda: exact.double_well(0.025)),
    "σ = 1 with a potential": ("double-well", {"sigma": 1}, 400, lambda: exact.double_well(0.025)),
    "σ = √2 with a drift": ("double-well", DRIFT | {"sigma": "sqrt(2)"}, 400, lambda: exact.double_well(0.05)),
    "σ varies": (
        *("double-well", {"sigma": "1 + x^2"}, 400),
        lambda: exact.hitting(lambda x: x - x**3, lambda x: math.sqrt(0.05) * (1 + x * x), 0.01, -0.8, -0.9, 0.9),
    ),
    "σ is a matrix": ("double-well", PLANE, 400, lambda: exact.double_well(0.05)),
}


@pytest.mark.parametrize("name", CASES)
def test_estimate_agrees_with_the_exact_answer(name):
    preset, changes, runs, truth = CASES[name]
    exact.assert_agrees(rs.run(rs.load(preset, changes), runs, seed=1), truth())


def test_maier_stein_agrees_with_the_c_baseline():
    exact.assert_agrees(rs.run(rs.load("maier-stein"), 200, seed=1), 4.482e-8, 4.7e-10)


def test_the_oracle_gives_the_published_values():
    assert exact.double_well(0.05) == pytest.approx(0.001941765, rel=1e-5)
    assert exact.drifted_walk() == pytest.approx(0.000359659, rel=1e-5)


def _passes(estimates):
    return exact.agrees(estimates.mean(), estimates.std() / math.sqrt(len(estimates)), exact.drifted_walk())


def test_the_test_rejects_dropping_extinct_runs():
    result = rs.run(rs.load("drifted-walk", replicas=5), 200_000, seed=1)
    estimates = np.exp(result.log_estimates)
    assert _passes(estimates)
    assert not _passes(estimates[~result.rows["extinct"]])


def test_the_test_rejects_ignoring_ties():
    rows = rs.run(rs.load("drifted-walk"), 4000, seed=1).rows
    assert not _passes((1 - 1 / 100) ** rows["iterations"])


def test_a_probability_below_the_smallest_float():
    # Steps of −1 ± 1 that must climb 400: the chance falls by e² for each unit, whatever the overshoot is.
    walk = rs.load("drifted-walk", epsilon=0.5, dt=1, avoid="x < 0.9", window=None, replicas=400, kill=40)
    near = rs.run(walk, 8, seed=1, target="x > 400", avoid="x < -10", algorithm="fms", levels=list(range(2, 400)))
    assert near.estimate == 0
    assert near.log10_estimate == pytest.approx(-2 * 399 / math.log(10), rel=0.02)
    assert "log10_estimate" in " ".join(near.warnings)
