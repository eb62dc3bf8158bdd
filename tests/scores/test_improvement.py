import math

import pytest

import raresim_core as rs
from raresim_core.scores.improvement import improve_by_tuning
from raresim_core.theory.loss.curve import rough_loss

HEADWIND = rs.load("headwind")
STEIN = rs.load("maier-stein")


def test_improving_headwind():
    assert rs.improve(HEADWIND, c=0.37).parameters == {"c": 0}


@pytest.mark.slow
def test_improving_x_on_maier_stein():
    found = rs.improve(STEIN, "variance", score="x + c*y^2", parameters={"c": 0})
    before, after = (
        rs.run(problem, 300, seed=1).relative_variance
        for problem in (found.original, found.problem)
    )
    assert before > 5 * after


def test_tuning_shows_each_better_score_on_the_way():
    shown = []
    first = HEADWIND.replace(c=1.37)
    found = improve_by_tuning(first, "loss", on_better=shown.append)
    losses = [rough_loss(problem, 65) for problem in (first, *shown)]
    assert len(shown) > 1
    assert losses == sorted(set(losses), reverse=True)
    assert shown[-1].parameters["c"] == pytest.approx(found.parameters["c"], abs=0.05)


@pytest.mark.slow
def test_a_score_of_a_field_with_two_sites_is_tuned():
    model = {"variables": "u[2]", "drift": "i - 1", "epsilon": 0.2, "dt": 0.01, "start": 0}
    event = {"avoid": "u[0] <= -0.3", "target": "u[0] >= 1"}
    method = {"score": "mean(u) + u[0]/2"}
    found = rs.improve(rs.Problem({"model": model, "event": event, "method": method}))
    assert found.goal == "loss"
    assert found.after < found.before / 2


@pytest.mark.slow
def test_a_tuned_score_that_is_still_poor_says_so():
    found = rs.improve(STEIN, score="y")
    assert found.goal == "loss"
    assert found.is_poor
    assert "still poor" in found.describe()
    assert not rs.improve(HEADWIND).is_poor


@pytest.mark.slow
def test_a_poor_score_that_no_term_helps_gives_way_to_a_learned_one():
    model = {
        "variables": ["gap", "gain"],
        "potential": "(gap^2 - 1)^2 + 2*(gain - 0.4*gap^2)^2",
        "epsilon": 0.08,
        "dt": 0.005,
        "start": [-0.8, 0.3],
    }
    event = {"avoid": "gap < -0.95", "target": "gap > 0.9"}
    found = rs.improve(rs.Problem({"model": model, "event": event, "method": {"score": "gain"}}))
    assert found.problem.score_name == "learned"
    result = rs.run(found.problem, 40, seed=1)
    exact = rs.predict(found.problem, score="committor").probability_at_dt
    assert abs(result.estimate - exact) < 4 * result.standard_error
    assert result.relative_variance < 3 * -math.log(exact)
