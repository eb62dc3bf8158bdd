import math

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.theory.quasipotential.window import costs_on
from tests import exact

HEADWIND, STEIN = rs.load("headwind"), rs.load("maier-stein")
SPACE = {
    "variables": list("xyz"),
    "start": [-0.8, 0, 0],
    "window": None,
    "drift": [*STEIN.model.drift, "-z"],
}


def drawn(*ranges):
    return (
        np.random.default_rng(1).uniform(*np.transpose(ranges), (4, len(ranges))).round(3).tolist()
    )


def sheared(shear, stretch):
    """Headwind in the coordinates u = x + shear·y and v = exp(stretch·y), with σ carried along."""
    y = f"(log(v)/{stretch})"
    x = f"(u - ({shear})*{y})"
    return HEADWIND.replace(
        variables=["u", "v"], start=[0, 1], sigma=[[1, shear], [0, f"{stretch}*v"]], score=f"{x} + {y}/2",
        avoid=f"{x} <= -0.2", target=f"{x} >= 1",
        window=[[-0.3 - 2.4 * abs(shear), 1.2 + 2.4 * abs(shear)], [math.exp(-2.4 * stretch), math.exp(1.4 * stretch)]],
    )  # fmt: skip


@pytest.mark.parametrize(("weight", "tilt"), drawn((0.5, 6), (-1, 1)))
def test_bounds_and_increasing_functions(weight, tilt):
    score = f"sqrt((x+1)^2 + {weight}*y^2) + {tilt / 4}*y"
    loss = rs.loss(STEIN, nodes=65, score=score)
    assert min(loss.loss_under.min(), loss.loss_over.min()) >= 0
    assert loss.max_loss <= loss.cost
    again = rs.loss(STEIN, nodes=65, score=f"exp(3*({score}))", at=np.exp(3 * loss.levels))
    assert np.abs(again.loss - loss.loss).max() <= loss.error


@pytest.mark.parametrize(
    ("shear", "stretch"), [(-0.1, 0.25), (-0.085, 0.319), *drawn((-0.3, 0.3), (0.1, 0.4))]
)
def test_coordinates_do_not_matter_and_the_error_is_honest(shear, stretch):
    loss = rs.loss(sheared(shear, stretch), nodes=129)
    assert (
        np.abs(loss.loss - exact.headwind_loss(loss.levels)).max()
        <= max(loss.error, 2e-3 * loss.cost)
        < 0.06
    )


def test_the_cost_to_the_target_loses_nothing():
    report = rs.judge(STEIN, nodes=129, score="cost_to_target")
    assert report.loss.max_loss < 0.01 * report.loss.cost
    assert report.conditions.is_subsolution


def test_the_order_of_convergence_with_a_strong_rotation():
    problem, errors = rs.load("rotating-well", a=10, start=[-1, 0], avoid="1 < 0"), []
    for nodes in (65, 129, 257):
        costs = costs_on(problem, nodes)
        x, y = np.meshgrid(*costs.axes, indexing="ij")
        truth = (x * x - 1) ** 2 + y * y
        errors.append(np.nanmean(np.abs(costs.from_start - truth)[(truth > 0.3) & (truth < 0.75)]))
    assert errors[0] / errors[2] > 4**1.5
    assert errors[2] < 1e-3


@pytest.mark.parametrize(
    ("problem", "efficient"), [(HEADWIND.replace(c=0), True), (HEADWIND, False), (STEIN, False)]
)
def test_conditions(problem, efficient):
    found = rs.judge(problem, nodes=97).conditions
    assert found.sufficient.all() == found.is_subsolution == efficient


def test_fixed_levels_lie_at_equal_costs():
    fixed = rs.judge(HEADWIND, nodes=97, c=0, algorithm="fms", levels=3).fixed_levels
    assert fixed.levels == pytest.approx((0.25, 0.5, 0.75), abs=0.01)
    assert (fixed.c1, fixed.c2) == pytest.approx((0.5, 0.5), abs=0.02)
    tilted = rs.judge(HEADWIND, nodes=97, algorithm="fms", levels=[0.5]).fixed_levels
    assert (tilted.c1, tilted.c2) == pytest.approx(
        (exact.headwind_loss(np.array(0.5)) + 0.8, 1.2), abs=0.01
    )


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


def test_predictions_for_maier_stein():
    for score, variance in ((STEIN.method.score, 41), ("x", 425)):
        found = rs.predict(STEIN, score=score)
        assert (found.probability, found.relative_variance) == pytest.approx(
            (4.4e-8, variance), rel=0.05
        )


def test_the_prediction_for_fixed_levels_and_of_the_work():
    problem = rs.load("double-well", algorithm="fms", levels=4, dt=0.001, replicas=400)
    found, result = rs.predict(problem), rs.run(problem, 600, seed=1)
    assert abs(math.log(result.relative_variance / found.relative_variance)) < 4 * result.work_error
    assert abs(math.log(result.work / found.steps)) < 4 * result.work_error
    exact.assert_agrees(result, found.probability_at_dt)


@pytest.mark.parametrize("score", ["floor(4*x)", "max(x, -0.4)"])
def test_the_prediction_counts_ties(score):
    problem = rs.load("double-well", score=score, dt=0.001, replicas=400)
    found, result = rs.predict(problem), rs.run(problem, 400, seed=1)
    assert abs(math.log(result.relative_variance / found.relative_variance)) < 4 * result.work_error
    assert np.diff(found.shares.levels).min() > 1e-6
    assert found.shares.relative_variance == pytest.approx(found.relative_variance)


def test_the_committor_is_nearly_ideal():
    result = rs.run(STEIN, 200, seed=1, score="committor")
    assert result.relative_variance < 1.5 * -result.log_estimate


def test_shares_from_runs_agree_with_the_grid():
    problem = STEIN.replace(epsilon=0.04, replicas=200)
    grid = rs.predict(problem).shares
    levels = np.array([0.2, 0.35, 0.5, 0.7, 2])
    expected = np.diff(np.interp(levels, grid.levels, np.append(0, grid.parts.cumsum())))
    found = rs.variance_shares(problem, 200, 1, levels=levels)
    assert (np.abs(found.parts - expected) < 4 * found.errors + 0.1 * expected).all()
    assert (found.errors < 0.2 * expected).all()


def test_above_two_variables():
    report = rs.judge(STEIN, 16, **SPACE)
    assert report.loss is None
    assert report.instanton.cost == pytest.approx(rs.loss(STEIN).cost, rel=3e-3)
    assert np.abs(report.instanton.path).max(axis=0)[1:] == pytest.approx((0.31, 0), abs=0.02)
    assert report.shares.ideal.sum() == pytest.approx(17, abs=0.6)


def test_two_clones():
    found = rs.two_clones(HEADWIND, 100_000, 1, epsilons=[0.8, 0.6, 0.1], dt=2e-4)
    assert (np.abs(found.measured - found.predicted) < 4 * found.errors)[:2].all()
    assert np.isnan(found.measured[2])
    assert found.limit == pytest.approx(0.8 - 4, abs=0.01)
    assert found.predicted[2] == pytest.approx(found.limit, abs=0.1)


def test_improving_headwind():
    assert rs.improve(HEADWIND, c=0.37).parameters == {"c": 0}


def test_improving_x_on_maier_stein():
    found = rs.improve(STEIN, "variance", score="x + c*y^2", parameters={"c": 0})
    before, after = (
        rs.run(problem, 300, seed=1).relative_variance
        for problem in (found.original, found.problem)
    )
    assert before > 5 * after


def test_a_trap_is_refused_and_not_miscomputed():
    with pytest.raises(rs.NoTheory, match="trapped"):
        rs.predict(rs.load("double-well", target="x >= 1.45", avoid="x <= -1.45", epsilon=0.004))
