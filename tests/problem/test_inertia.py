"""Underdamped Langevin dynamics, against the Gaussian laws of a spring."""

import math

import numba
import numpy as np
import pytest
from scipy import linalg, stats

import raresim_core as rs
from raresim_core.engine.chain import path_chain
from raresim_core.problem.formula import evaluate
from raresim_core.problem.formula.algebra import ZERO
from raresim_core.theory.equilibrium import exact_average
from tests import exact

MASS, FRICTION, EPSILON = 2, 0.5, 0.1
SPRING = rs.Problem(
    {
        "model": {
            "dynamics": "underdamped",
            "variables": "x",
            "potential": "x^2/2",
            "mass": MASS,
            "friction": FRICTION,
            "epsilon": EPSILON,
            "dt": 0.1,
            "start": 0,
        },
        "event": {"kind": "terminal", "observable": "x", "threshold": 1, "horizon": 6},
        # The mean of x at the horizon, nearly.
        "method": {
            "score": "exp((t - 6)/4)*(x*cos(0.66*(6 - t)) + (x/4 + v_x)*sin(0.66*(6 - t))/0.66)"
        },
    }
)
ESCAPE = SPRING.replace(kind="exit", domain="x < 1", score="x^2/2 + v_x^2")
SETTLED = SPRING.replace(kind="stationary", target="x > 0", horizon=2000, algorithm="crude")


def law(time, start=(0, 0)):
    """The mean and the covariance of (x, v)."""
    decay = linalg.expm(np.array([[0, 1], [-1 / MASS, -FRICTION]]) * time)
    settled = np.diag([EPSILON, EPSILON / MASS])
    return decay @ start, settled - decay @ settled @ decay.T


def tail(threshold):
    return stats.norm.sf(threshold / math.sqrt(law(6)[1][0, 0]))


def chain_law(problem):
    """The same for the engine's own chain, whose step is linear, and so needs no sampling."""
    chain = path_chain(problem, ZERO)
    known = {f"c{place}": value for place, value in enumerate(chain.constants)}
    known |= dict(zip(("s0", "s1", "z0"), np.eye(3), strict=True))
    step = np.array([evaluate(tree, known) for tree in chain.updates[:2]])
    mean, covariance = np.array(problem.model.start), np.zeros((2, 2))
    for _ in range(problem.horizon_steps):
        mean = step[:, :2] @ mean
        covariance = step[:, :2] @ covariance @ step[:, :2].T + np.outer(step[:, 2], step[:, 2])
    return mean, covariance


def test_the_weak_order_is_two():
    errors = []
    for dt in (0.2, 0.1, 0.05):
        pairs = zip(chain_law(SPRING.replace(dt=dt, start=[1, -1])), law(6, (1, -1)), strict=True)
        errors.append([np.abs(found - truth).max() for found, truth in pairs])
    assert -np.diff(np.log2(errors), axis=0) == pytest.approx(np.full((2, 2), 2), abs=0.02)


def test_a_spring_has_exactly_its_law_of_positions_at_any_stable_step():
    covariance = chain_law(SPRING.replace(dt=2, horizon=400))[1]
    assert np.diag(covariance) == pytest.approx([EPSILON, EPSILON / MASS * (1 - 4 / MASS / 4)])


@numba.njit
def spring(x):
    return x * x / 2


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"algorithm": "fms"}, {"potential": spring}])
def test_a_heavy_spring_ends_above_its_threshold_as_a_gaussian_does(changes):
    result = rs.run(SPRING.replace(changes), 200, 1)
    exact.assert_agrees(result, tail(1))
    assert "time-step" not in result.cautions


def test_a_force_that_changes_in_time_is_felt_at_both_ends_of_a_step():
    pushed = SPRING.replace(potential="-x*t", epsilon=1e-12, friction=1e-9, dt=1, threshold=0)
    speed = pushed.replace(observable="v_x", algorithm="crude")  # ∫ t dt / m = 9, exactly
    assert [rs.run(speed, 1, 1, threshold=bar).estimate for bar in (8.999, 9.001)] == [1, 0]


def test_the_limit_has_the_schemes_own_order():
    result = rs.run(
        SPRING.replace(dt=1.5, observable="v_x", threshold=0.4, algorithm="crude"),
        4000,
        1,
        extrapolate=True,
    )
    truth = stats.norm.sf(0.4 / math.sqrt(law(6)[1][1, 1]))
    assert result.limit.dts == (1.5, 0.75, 0.375) and result.estimate < 0.6 * truth
    assert exact.agrees(result.limit.estimate, result.limit.standard_error, truth)


@pytest.fixture(scope="module")
def escapes():
    return rs.run(ESCAPE.replace(algorithm="crude", replicas=10_000), 100, 1)


@pytest.mark.parametrize(
    ("changes", "runs"),
    [
        ({}, 200),
        ({"algorithm": "restart", "score": None}, 20_000),
        ({"algorithm": "splitting"}, 10_000),
        ({"algorithm": "importance-sampling", "score_scale": 0.5}, 40_000),
    ],
)
def test_every_algorithm_agrees_with_plain_paths_on_an_escape(escapes, changes, runs):
    result = rs.run(ESCAPE.replace(changes), runs, 2)
    exact.assert_agrees(result, escapes.estimate, escapes.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "target", "deviations"),
    [
        ("crude", "x > 0.5", 0.5 / math.sqrt(EPSILON)),
        ("parallel-tempering", "x > 0.9", 0.9 / math.sqrt(EPSILON)),
        ("infinite-swapping", "x > 1.5", 1.5 / math.sqrt(EPSILON)),
        ("infinite-swapping", "v_x > 1", 1 / math.sqrt(EPSILON / MASS)),
    ],
)
def test_it_settles_into_the_gibbs_measure(algorithm, target, deviations):
    problem = SETTLED.replace(algorithm=algorithm, target=target, swap_rate=10, horizon=10_000)
    assert exact_average(problem).value == pytest.approx(stats.norm.sf(deviations), rel=0.03)
    exact.assert_agrees(rs.run(problem, 24, 1), stats.norm.sf(deviations), slack=0.02)


def test_each_variable_has_its_own_mass_and_friction():
    changes = {"parameters": {"m": 4}, "mass": [1, "2*m"], "friction": ["m/2", 1], "start": [0, 0]}
    problem = SETTLED.replace(
        changes, variables=["x", "y"], potential="(x^2 + y^2)/2", mean_of="v_x^2 - v_y^2", dt=0.02
    )
    exact.assert_agrees(rs.run(problem, 16, 1), EPSILON * (1 - 1 / 8))


def test_velocities_may_be_left_out():
    problem = SPRING.replace(start=0.5, window=[-2, 2])
    assert problem.model.start == (0.5, 0) and len(problem.model.window) == 2
    assert SPRING.replace(start={"v_x": 1}).model.start == (0, 1)
    assert rs.loads(problem.to_toml()) == problem and 'v_x"' not in problem.to_toml()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"friction": 0.01, "threshold": 0.3}, None),  # Euler's steps would feed this one
        ({"dt": 2}, "a swing takes 8.9"),
        ({"friction": 40, "threshold": 0.3}, "too fast"),
    ],
)
def test_a_long_step_is_noted_for_the_schemes_own_reasons(changes, cause):
    result = rs.run(SPRING.replace(changes, score="timed"), 20, 1)
    notes = dict(zip(result.cautions, result.warnings, strict=True))
    assert cause in notes["time-step"] if cause else "time-step" not in notes


def test_an_unstable_step_gives_no_estimate():
    assert rs.run(ESCAPE.replace(dt=4, horizon=400, domain="x < 50"), 4, 1).status == "diverged"


@pytest.mark.parametrize(
    ("changes", "key", "remedy"),
    [
        ({"friction": None}, "model.friction", "missing"),
        ({"friction": 0}, "model.friction", "above 0"),
        ({"mass": "-x"}, "model.mass", "x"),
        ({"mass": [1, 2]}, "model.mass", "one for each"),
        ({"start": [0, 0, 0]}, "model.start", "1 or 2"),
        ({"variables": ["x", "v_x"]}, "model.variables", "only the positions"),
        ({"parameters": {"v_x": 1}}, "parameters", "Rename"),
        ({"walls": {"v_x": [0, 1]}}, "model.walls", "positions only"),
        ({"potential": "x^2 + v_x^2"}, "model.potential", "kinetic"),
        ({"potential": "x^2/2 + where(x > 0.5, 1, 0)"}, "model.potential", "jumps"),
        ({"drift": "-x"}, "model.potential", "missing"),
        ({"score": "committor"}, "method.score", "noise"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(changes, key, remedy):
    with pytest.raises(rs.ProblemError) as caught:
        rs.run(SPRING.replace(changes), 2, 1)
    assert caught.value.key == key and remedy in caught.value.message
