import numpy as np
import pytest

import raresim_core as rs
from tests import exact

HEADWIND, STEIN = rs.load("headwind"), rs.load("maier-stein")
SPACE = {
    "variables": list("xyz"),
    "start": [-0.8, 0, 0],
    "window": None,
    "drift": [*STEIN.model.drift, "-z"],
}


@pytest.mark.slow
def test_the_cost_to_the_target_loses_nothing():
    report = rs.judge(STEIN, nodes=129, score="cost_to_target")
    assert report.loss.max_loss < 0.01 * report.loss.cost
    assert report.conditions.is_subsolution


@pytest.mark.slow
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


@pytest.mark.slow
def test_above_two_variables():
    report = rs.judge(STEIN, 16, **SPACE)
    assert report.loss is None
    assert report.instanton.cost == pytest.approx(rs.loss(STEIN).cost, rel=3e-3)
    assert np.abs(report.instanton.path).max(axis=0)[1:] == pytest.approx((0.31, 0), abs=0.02)
    assert report.shares.ideal.sum() == pytest.approx(17, abs=0.6)
