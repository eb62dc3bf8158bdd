import numpy as np
import pytest

import raresim_core as rs
from tests import exact

HEADWIND = rs.load("headwind")
NODES = 97


def test_headwinds_closed_form():
    loss = rs.loss(HEADWIND)
    assert loss.cost == pytest.approx(2, rel=1e-3)
    assert np.abs(loss.loss - exact.headwind_loss(loss.levels)).max() < 0.004
    near = loss.levels <= 1
    assert np.abs(loss.loss_under - 0.4 * loss.levels)[near].max() < 0.01
    assert (loss.max_loss, loss.critical_level) == (
        pytest.approx(0.8, abs=0.004),
        pytest.approx(1 / 3, abs=0.05),
    )
    assert loss.levels[0] == 0
    assert loss.levels[-1] >= 1.25
    assert (loss.judgement.rating, loss.judgement.fault) == ("poor", "shortcut")


@pytest.mark.parametrize(
    ("preset", "changes", "cost"),
    [
        ("double-well", {}, 0.2176),  # V(0) − V(x0)
        ("double-well", {"drift": "x - x^3"}, 0.4352),  # twice that with σ = 1
        ("double-well", {"drift": "-1", "sigma": "2 + x"}, 2 / 1.2 - 2 / 2.9),  # ∫ 2|b|/σ²
        ("headwind", {"c": 0}, 2),
        ("rotating-well", {"a": 10, "score": "(x^2-1)^2 + y^2"}, 0.6704),
    ],
)
def test_perfect_scores_lose_nothing(preset, changes, cost):
    loss = rs.loss(rs.load(preset, changes))
    assert loss.cost == pytest.approx(cost, rel=2e-3)
    assert loss.max_loss < 2e-3 * cost
    assert "loses nothing" in loss.verdict


def test_the_critical_level_may_be_the_first():
    loss = rs.loss(rs.load("maier-stein", score="x"))
    assert loss.cost == pytest.approx(0.3294, rel=0.005)
    assert np.interp([-0.8, -0.7, -0.5, -0.1], loss.levels, loss.loss) == pytest.approx(
        [0.119, 0.101, 0.0402, 0], abs=0.004
    )
    assert loss.critical_level < -0.78


def test_a_dead_end_in_one_dimension():
    # The score also rises to the left, where A lies beyond a gentler slope.
    problem = rs.load(
        "double-well", drift="where(x > 0, -1, 0.25)", start=0, score="abs(x)", avoid="x <= -0.5"
    )
    loss = rs.loss(problem)
    assert np.interp(0.4, loss.levels, loss.loss_under) == pytest.approx(0.4 * (2 - 0.5), rel=0.01)
    assert loss.judgement.fault == "dead-end"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"window": [[-0.3, 1.2], [-0.2, 0.2]]}, "Widen the window"),
        ({"target": "(x - 1)^2 + y^2 < 1e-6"}, "B is too small"),
        ({"score": "floor(3*x)"}, "flat"),
    ],
)
def test_warnings(changes, words):
    assert words in " ".join(rs.loss(HEADWIND, nodes=NODES, **changes).warnings)


def test_the_verdict_says_when_the_noise_is_not_small():
    assert "prefactors" in rs.loss(HEADWIND, nodes=NODES, epsilon=1).verdict
    assert "prefactors" not in rs.loss(HEADWIND, nodes=NODES, epsilon=0.1).verdict


def test_a_window_is_chosen_when_none_is_given():
    loss = rs.loss(rs.load("maier-stein", window=None), nodes=NODES)
    assert loss.cost == pytest.approx(0.3294, rel=0.01)
    assert not loss.warnings


@pytest.mark.parametrize(
    "changes",
    [
        {"sigma": [1, 0]},
        {"drift": ["-1 - t/1e6", "0"]},
        {"variables": list("xyz"), "drift": [-1, 0, 0], "start": [0, 0, 0], "window": None},
    ],
)
def test_where_there_is_no_grid_paths_give_the_cost(changes):
    curve = rs.loss(HEADWIND, at=[0.5], **changes)
    assert (curve.method, curve.cost) == ("paths", pytest.approx(2, rel=0.01))


def test_a_window_without_the_start_is_refused():
    with pytest.raises(rs.NoTheory, match="outside the window"):
        rs.loss(HEADWIND, nodes=NODES, start=[0, 5])
