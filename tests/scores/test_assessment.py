"""Grades from pilot runs, and `improve` where there is no grid."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.scores.assessment import assess
from raresim_core.theory.markov.entrances import GridEntrances
from raresim_core.theory.markov.grid import on_grid

QUEUE = """
[model]
variables = ["waiting"]
dynamics = "jump"
jumps = "1: 90; -1: 150*min(waiting, 1)"
start = [0]
[event]
kind = "transition"
avoid = "waiting <= 0"
target = "waiting >= 40"
[method]
score = "waiting"
"""


def test_a_score_that_ignores_a_variable():
    found = assess(rs.load("duffing"), quick=True)
    assert found.grade != "good"
    assert found.misses == ["It ignores p."]
    assert "Half of the excess comes from levels -0." in found.where
    assert found.visited.scores.tolist() == found.visited.points[:, 0].tolist()


def test_a_score_that_ignores_the_clock():
    found = assess(rs.load("drifted-tail", score="x", replicas=100, epsilon=0.5), quick=True)
    assert found.grade == "poor"
    assert found.misses == ["It gives no credit for time left."]


@pytest.mark.slow
def test_a_perfect_score_is_good_unless_its_runs_collapse():
    problem = rs.load("double-well", dynamics="metropolis", step=0.1)
    report = rs.judge(problem, runs=10)
    assert (report.grade, report.assessment.misses) == ("good", [])
    assert report.excess < 1.5
    assert rs.judge(problem, runs=10, replicas=3).grade == "fair"


@pytest.mark.slow
def test_a_score_whose_runs_die_out_is_poor(raresim):
    found = raresim.json("judge", "tandem", "--set", "score=a", "--runs", 5)
    assert (found["grade"], found["excess"]) == ("poor", None)


@pytest.mark.slow
def test_loss_at_this_epsilon_matches_the_grid():
    problem = rs.load("headwind", dt=0.002)
    found = assess(problem, quick=True)
    entrances = GridEntrances(problem, on_grid(problem))
    levels = found.levels[2:-2]
    exact = problem.model.epsilon * np.log(entrances.profile(levels, True).second_moments[:-1])
    assert np.abs(found.loss[2:-2] - exact).mean() < 0.25 * exact.max()


@pytest.mark.parametrize("collapsed", [False, True])
def test_a_large_variance_is_never_close_to_the_ideal(collapsed):
    parts, errors, ideal = np.array([[418.0], [400.0], [42.3]])
    shares = rs.VarianceShares(np.array([0.0, 1.0]), parts, errors, ideal, collapsed)
    assert "close" not in shares.describe()


@pytest.mark.slow
def test_improve_learns_where_it_cannot_tune(raresim, tmp_path):
    found = raresim.json("improve", "tandem", "--out", tmp_path / "better.toml")
    assert found["after"] < found["before"] / 3
    assert found["work_after"] < found["work_before"]
    better = rs.load(tmp_path / "better.toml")
    assert better == rs.loads(found["problem"])
    result = rs.run(better, 200, seed=2)
    assert (result.pilot_steps, result.relative_variance < 50) == (0, True)
    assert rs.judge(better, runs=10, score=found["formula"]).grade == "good"
    assert raresim("improve", "tandem", "--out", tmp_path / "better.toml").status == 2


@pytest.mark.slow
def test_improve_leaves_a_perfect_score():
    found = rs.improve(rs.load("drifted-walk"), learn=True)
    assert found.problem == found.original
    assert found.describe().startswith("No better score was learned")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_improve_takes_no_lucky_trial_for_a_gain(seed):
    """In one variable, all rising scores give the same runs."""
    found = rs.improve(rs.loads(QUEUE), seed=seed)
    assert found.problem == found.original


@pytest.mark.slow
def test_a_score_whose_runs_look_clean_is_graded_by_what_they_have_not_met():
    """With 1000 replicas they neither collapse nor vary much, and are mostly too low."""
    problem = rs.load("drifted-tail", epsilon=1 / 2, threshold_path="t")
    seen, whole = assess(problem, quick=True), assess(problem)
    assert whole.grade == "poor"
    assert whole.variance > 3 * seen.variance
    assert whole.loss.max() > seen.loss.max()


def test_a_score_is_not_blamed_for_pilots_that_cannot_finish():
    found = rs.judge(rs.load("double-well", dynamics="metropolis", step=0.1), runs=40, budget=1e-5)
    assert found.grade == "good"
    assert "too long" in found.assessment.remark
