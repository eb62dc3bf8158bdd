"""The grid solvers across a seam and along a wall."""

import math

import numpy as np
import pytest
from scipy import integrate

import raresim_core as rs
from raresim_core.theory.computed_scores import with_score
from raresim_core.theory.markov.grid import on_grid
from raresim_core.theory.quasipotential.window import costs_on
from tests import exact

RING = rs.load("phase-slip").replace(
    epsilon=0.3, start=0.8, avoid="cos(theta - 0.3) > cos(0.2)", target="cos(theta - 3) > cos(0.2)"
)
TORUS = rs.Problem(
    {
        "model": {
            "variables": ["p", "q"],
            "drift": ["0.4*sin(q) - sin(p)", "0.2 - 1.5*sin(q)"],
            "epsilon": 0.3,
            "dt": 0.01,
            "start": [0.6, 0.1],
        },
        "event": {"avoid": "cos(p) + cos(q) > 1.92", "target": "cos(p - 3) + cos(q - 1) > 1.85"},
        "method": {"score": "-cos(p)"},
    }
)
FLOOR = rs.Problem(
    {
        "model": {
            "variables": ["x", "y"],
            "drift": ["-x - y/2", "-1"],
            "walls": {"y": [0, "inf"]},
            "epsilon": 0.15,
            "dt": 0.002,
            "start": [0.2, 0],
        },
        "event": {"avoid": "x < 0", "target": "x > 1"},
        "method": {"score": "x"},
    }
)


def cut_at(problem, *seams):
    pairs = zip(problem.model.variables, seams, strict=True)
    return problem.replace(periodic={word: [low, low + 2 * math.pi] for word, low in pairs})


def height(theta):
    """Minus twice the drift's integral."""
    return -2 * (0.3 * theta + np.cos(theta))


def scale(low, high):
    return integrate.quad(lambda theta: math.exp(height(theta) / 0.3), low, high)[0]


@pytest.mark.slow
@pytest.mark.parametrize("seam", [-math.pi, -1, 0.5, 0.79, 0.8, 1.5, 2.8, 2.81])
def test_a_ring_is_solved_exactly_wherever_it_is_cut(seam):
    problem = cut_at(RING, seam)
    found = rs.predict(problem, nodes=65)
    assert found.probability == pytest.approx(scale(0.5, 0.8) / scale(0.5, 2.8), rel=1e-3)
    assert found.relative_variance == pytest.approx(-math.log(found.probability), rel=1e-3)
    curve = rs.loss(problem, nodes=33)
    assert curve.cost == pytest.approx(height(2.8) - height(0.8), rel=1e-3)
    assert curve.max_loss < 1e-3 and not curve.cautions and "window" not in found.cautions

    # The other way round, from A's lower edge.
    behind = np.array([[(-1.5 - seam) % (2 * math.pi) + seam]])
    score = with_score(problem.replace(score="committor"))
    truth = scale(-1.5, 0.1) / scale(3.2 - 2 * math.pi, 0.1)
    assert score.evaluate(score.formulas.score, behind) == pytest.approx(math.log(truth), abs=1e-3)


def test_a_set_may_begin_at_the_seam_and_a_score_may_fall_there():
    problem = cut_at(RING, -math.pi).replace(target="theta < -3")
    found = rs.predict(problem, nodes=65)
    assert found.probability == pytest.approx(scale(0.5, 0.8) / scale(0.5, math.pi), rel=1e-3)
    top = math.pi - math.asin(0.3)
    assert costs_on(problem, 33).cost == pytest.approx(height(top) - height(0.8), rel=1e-3)


@pytest.mark.slow
def test_nothing_on_a_torus_depends_on_the_seams():
    first, *others = (cut_at(TORUS, *seams) for seams in ((-1.5, -3), (1.5, 0.1), (2.9, 1)))
    found, curve = rs.predict(first, nodes=65), rs.loss(first, nodes=65)
    for problem in others:
        again, other = rs.predict(problem, nodes=65), rs.loss(problem, nodes=65)
        assert again.probability == pytest.approx(found.probability, rel=1e-6)
        assert again.relative_variance == pytest.approx(found.relative_variance, rel=1e-3)
        assert other.cost == pytest.approx(curve.cost, abs=curve.error)
        assert other.max_loss == pytest.approx(curve.max_loss, abs=curve.error + other.error)
    result = rs.run(others[0].replace(score="committor"), 60, 1)
    exact.assert_agrees(result, found.probability_at_dt, slack=found.probability_error)


def test_a_free_ride_round_the_ring_costs_nothing():
    problem = FLOOR.replace(walls=None, periodic={"y": [0, 1]}, drift=["-x", "1"], start=[0.2, 0.5])
    curve = rs.loss(problem, nodes=65)
    assert curve.cost == pytest.approx(0.96, abs=0.02) and "window" not in curve.cautions


@pytest.mark.parametrize("seam", [-math.pi, 0.3, 1])
@pytest.mark.parametrize("changes", [{}, {"potential": "-cos(theta) - 0.3*theta"}])
def test_restarts_default_score_is_the_cost_either_way_round(seam, changes):
    escape = cut_at(RING, seam).replace(
        changes, kind="exit", domain="cos(theta) > cos(2.5)", horizon=20, sigma=1, score=None
    )
    scored, angles = with_score(escape, default=True), np.array([-1, 0.2, 0.9, 1.1, 2])
    found = scored.evaluate(scored.formulas.score, (angles[:, None] - seam) % (2 * math.pi) + seam)
    assert np.diff(found) == pytest.approx(np.diff(height(angles)), abs=0.01)


def test_the_timed_committor_is_the_same_wherever_the_ring_is_cut():
    escape = RING.replace(kind="exit", domain="cos(theta) > -0.8", horizon=5, score="committor")
    first, second = (with_score(cut_at(escape, seam)) for seam in (-math.pi, 1))
    found = first.evaluate(first.formulas.score, [[0.8], [1.2], [-1]])
    turned = [[0.8 + 2 * math.pi], [1.2], [2 * math.pi - 1]]
    assert second.evaluate(second.formulas.score, turned) == pytest.approx(found, abs=0.01)


def test_the_best_path_slides_along_a_wall():
    curve = rs.loss(FLOOR, nodes=65)
    assert curve.cost == pytest.approx(1 - 0.2**2, rel=1e-3) and not curve.cautions
    assert np.abs(curve.costs.instanton[:, 1]).max() < 1e-9


def test_a_wall_is_a_fold_of_the_model_that_is_even_about_it():
    folded = FLOOR.replace(
        drift=["-x - y^2", "-y"], start=[0.2, 0.03], window=[[-0.1, 1.1], [0, 1.5]]
    )
    whole = folded.replace(walls=None, window=[[-0.1, 1.1], [-1.5, 1.5]])
    one, other = (on_grid(problem, 129) for problem in (folded, whole))
    assert one.probability == pytest.approx(other.probability, rel=2e-3)
    times = [found.solution.durations[found.chain.start] for found in (one, other)]
    assert times[0] == pytest.approx(times[1], rel=2e-3)


@pytest.mark.parametrize("tie", [0.7, -0.7])
def test_a_wall_mirrors_correlated_noise_as_the_simulation_does(tie):
    problem = FLOOR.replace(sigma=[[1, 0], [tie, 1]], dt=0.001)
    found = rs.predict(problem, nodes=129, algorithm="crude")
    exact.assert_agrees(
        rs.run(problem, 100, 1), found.probability_at_dt, slack=found.probability_error
    )


@pytest.mark.parametrize("problem", [FLOOR, RING], ids=["a wall", "a ring"])
def test_the_search_without_a_grid_agrees(problem):
    assert rs.instanton(problem).cost == pytest.approx(costs_on(problem, 129).cost, rel=0.01)
