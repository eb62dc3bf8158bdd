"""The predicted variance and work, when an iteration kills many replicas."""

import math

import pytest

import raresim_core as rs

MODELS = {
    "a tilted score": rs.load("headwind", epsilon=0.4, dt=0.002, c=0.4),
    "jumps, which tie": rs.load("queue", algorithm="ams"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kill", [100, 180])
@pytest.mark.parametrize("model", MODELS)
def test_the_prediction_is_what_runs_measure(model, kill):
    problem = MODELS[model].replace(replicas=200, kill=kill)
    result, found = rs.run(problem, 600, 1), rs.predict(problem, nodes=129)
    assert abs(math.log(found.relative_variance / result.relative_variance)) < 3 * result.work_error
    assert result.steps / (600 * 200) == pytest.approx(found.steps / found.replicas, rel=0.15)
    assert result.predicted == pytest.approx(found.relative_variance, rel=0.1)
    assert "variance-of-ams" not in found.cautions


def test_a_perfect_score_has_the_variance_of_stages_that_half_pass():
    """Cérou and Guyader: n·(1 − α)/α + (1 − r)/r, where p = r·αⁿ."""
    found = rs.predict(rs.load("double-well", kill=50, replicas=100))
    stages = math.floor(-math.log2(found.probability))
    last = found.probability * 2**stages
    assert found.relative_variance == pytest.approx(stages + (1 - last) / last, rel=0.02)
