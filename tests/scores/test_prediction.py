import math

import numpy as np
import pytest

import raresim_core as rs
from tests import exact

HEADWIND = rs.load("headwind")
STEIN = rs.load("maier-stein")


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"epsilon": 0.004}, {"sigma": [[0.8, 0.6], [2, -1]], "window": [[-0.3, 1.2], [-9, 9]]}],
)
def test_a_perfect_score_is_predicted_ideal(changes):
    problem = HEADWIND.replace(changes, c=0)
    epsilon, found = problem.model.epsilon, rs.predict(problem, nodes=129)
    assert math.log(found.probability) == pytest.approx(
        math.log(math.expm1(0.4 / epsilon) / math.expm1(2.4 / epsilon)), abs=0.01
    )
    assert found.relative_variance == pytest.approx(-math.log(found.probability), rel=0.02)


def test_a_window_that_cuts_the_reactive_paths_is_reported():
    found = rs.predict(HEADWIND, nodes=65, sigma=[[0.8, 0.6], [2, -1]])
    assert "Widen the window" in " ".join(found.warnings)


@pytest.mark.slow
def test_predictions_for_maier_stein():
    for score, variance in ((STEIN.method.score, 41), ("x", 425)):
        found = rs.predict(STEIN, score=score)
        assert (found.probability, found.relative_variance) == pytest.approx(
            (4.4e-8, variance), rel=0.05
        )


@pytest.mark.slow
def test_the_prediction_for_fixed_levels_and_of_the_work():
    problem = rs.load("double-well", algorithm="fms", levels=4, dt=0.001, replicas=400)
    found, result = rs.predict(problem), rs.run(problem, 600, seed=1)
    assert abs(math.log(result.relative_variance / found.relative_variance)) < 4 * result.work_error
    assert abs(math.log(result.work / found.steps)) < 4 * result.work_error
    exact.assert_agrees(result, found.probability_at_dt)


@pytest.mark.slow
@pytest.mark.parametrize("score", ["floor(4*x)", "max(x, -0.4)"])
def test_the_prediction_counts_ties(score):
    problem = rs.load("double-well", score=score, dt=0.001, replicas=400)
    found, result = rs.predict(problem), rs.run(problem, 400, seed=1)
    assert abs(math.log(result.relative_variance / found.relative_variance)) < 4 * result.work_error
    assert np.diff(found.shares.levels).min() > 1e-6
    assert found.shares.relative_variance == pytest.approx(found.relative_variance)


def test_a_trap_is_solved_while_floats_can_count_the_time_in_it():
    problem = rs.load("double-well", target="x >= 1.45", avoid="x <= -1.45", algorithm="crude")
    assert rs.predict(problem, epsilon=0.004).probability == pytest.approx(0.5, rel=0.01)
    with pytest.raises(rs.NoTheory, match="trapped"):
        rs.predict(problem, epsilon=0.0002)
