"""An event or a dynamics is one class and one line in a registry."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from tests import exact
from tests.problem.outside_kinds import CoinTosses, Survival

RUIN = {
    "model": {"dynamics": "coin", "heads": 0.3, "variables": "n", "dt": 1, "start": 1},
    "event": {"avoid": "n <= 0", "target": "n >= 15"},
    "method": {"score": "n", "replicas": 400},
}


@pytest.fixture
def registered():
    event, dynamics = Survival(), CoinTosses()
    EVENTS.add(event)
    DYNAMICS.add(dynamics)
    yield
    EVENTS.remove(event)
    DYNAMICS.remove(dynamics)


def survival(steps, dt):
    """The chance that x → x − x·dt + √dt·Z stays in (−1, 0.75) from 0, by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    nodes, weights = 0.875 * nodes - 0.125, 0.875 * weights
    kernel = stats.norm(np.append(nodes, 0)[:, None] * (1 - dt), dt**0.5).pdf(nodes) * weights
    return kernel[-1] @ np.linalg.matrix_power(kernel[:-1], steps - 1).sum(axis=1)


def test_they_are_unknown_until_they_are_registered():
    with pytest.raises(rs.ProblemError, match=r"model\.heads: This key is not known"):
        rs.Problem(RUIN)


@pytest.mark.parametrize("algorithm", ["ams", "fms"])
def test_a_new_event(registered, algorithm):
    problem = rs.load("ou-exit", epsilon=1, kind="survival", corridor="-1 < x < 0.75", horizon=10)
    problem = problem.replace(algorithm=algorithm, score=problem.kind.first_score(problem))
    exact.assert_agrees(rs.run(problem, 200, 1), survival(200, 0.05))
    assert rs.loads(problem.to_toml()).event.corridor == "-1 < x < 0.75"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ams", "restart"])
def test_a_new_dynamics(registered, algorithm):
    odds = 0.7 / 0.3
    problem = rs.Problem(RUIN).replace(algorithm=algorithm, score="0.8*n")
    result = rs.run(problem, 200 if algorithm == "ams" else 60_000, 1)
    exact.assert_agrees(result, (odds - 1) / (odds**15 - 1))
    assert "time-step" not in result.cautions


def test_a_parameter_wins_over_a_new_key(registered):
    problem = rs.Problem(RUIN | {"parameters": {"heads": 2}}).replace(heads=3)
    assert (problem.parameters["heads"], problem.model.heads) == (3, 0.3)


def test_reading_a_problem_loads_no_algorithm():
    code = "import sys, raresim_core as rs; rs.load('queue', n=15); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("name", rs.presets())
def test_every_event_asks_a_question_and_offers_a_first_score(name):
    problem = rs.load(name)
    assert problem.kind.question(problem).endswith("?")
    if problem.kind.ends_at_edge:
        scored = problem.replace(score=problem.kind.first_score(problem))
        assert scored.evaluate(scored.formulas.score, problem.model.start) < 0
