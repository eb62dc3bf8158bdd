"""The engine's AMS and its plain twin have the same law."""

import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from tests import exact
from tests.methods.replicas.plain_ams import ams

RUNS, REPLICAS, HIGH = 600, 10, 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "score", "kill"),
    [("x", lambda x: x, 1), ("floor(8*x)", lambda x: math.floor(8 * x), 3)],
)
def test_the_engine_has_the_law_of_the_plain_twin(formula, score, kill):
    def step(x, rng):
        return x - 0.1 + 0.5 * math.sqrt(0.1) * rng.standard_normal()

    rng = np.random.default_rng(1)
    runs = [
        ams(1.0, step, score, lambda x: x <= 0.1, lambda x: x >= HIGH, REPLICAS, kill, rng)
        for _ in range(RUNS)
    ]
    estimates, iterations = np.array(runs).T
    problem = rs.load("drifted-walk", target=f"x >= {HIGH}", score=formula)
    engine = rs.run(problem, 20_000, seed=1, replicas=REPLICAS, kill=kill)

    truth = exact.hitting(lambda x: -1, lambda x: 0.5, 0.1, 1.0, 0.1, HIGH)
    exact.assert_agrees(engine, truth)
    assert exact.agrees(estimates.mean(), stats.sem(estimates), truth)
    with np.errstate(divide="ignore"):  # rounded, so that equal products tie
        logs = np.log(estimates).round(9)
    assert stats.ks_2samp(logs, engine.log_estimates.round(9)).pvalue > 0.001
    assert stats.ks_2samp(iterations, engine.rows["iterations"]).pvalue > 0.001
