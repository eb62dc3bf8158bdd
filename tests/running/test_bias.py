"""The interval, and the warning of apparent bias, on runs whose law is known."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods.lanes import FINISHED, ROW
from raresim_core.methods.outcome import Outcome
from raresim_core.scores.diagnosis import diagnose, is_worth_learning

WELL = rs.load("double-well", replicas=20)
COLD = rs.load("drifted-tail", epsilon=1 / 3, threshold_path="t", replicas=1000)
LOG_P = -24


def studies(spread, runs, problem=WELL, count=400):
    """Of log-normal runs, whose logarithms have this variance and whose mean is exp(LOG_P)."""
    logs = np.random.default_rng(1).normal(LOG_P - spread / 2, spread**0.5, (count, runs))
    rows = np.zeros(logs.shape, ROW)
    rows["log_estimate"], rows["ending"] = logs, FINISHED
    return [rs.Result(problem, 1, runs, one, 0.0) for one in rows]


@pytest.mark.parametrize("runs", [20, 100])
def test_mild_skew_widens_the_interval_and_seldom_warns(runs):
    found = studies(1.0, runs)
    unwarned = [one for one in found if not one.doubted]
    assert len(unwarned) > 0.9 * len(found)
    covers = [one.interval[0] <= np.exp(LOG_P) <= one.interval[1] for one in unwarned]
    assert np.mean(covers) > 0.95 - 3 * (0.95 * 0.05 / len(covers)) ** 0.5
    stretches = [one.interval[0] * one.interval[1] / one.estimate**2 for one in found]
    assert np.median(stretches) > 1.01


@pytest.mark.parametrize("runs", [20, 100])
def test_strong_skew_warns(runs):
    assert np.mean([one.skewed for one in studies(7.0, runs)]) > 0.9


def test_few_runs_of_a_wasteful_score_warn_and_many_do_not():
    wasteful = WELL.replace(replicas=2000)
    assert np.mean([one.skewed for one in studies(0.3, 20, wasteful)]) > 0.9
    assert not any(one.skewed for one in studies(0.3, 200, wasteful, 50))


@pytest.mark.slow
def test_a_learned_committor_shows_what_the_runs_have_not_met():
    """The paper's score with a threshold path: its runs agree well, and are too low."""
    result = rs.run(COLD, 40, seed=1)
    assert result.predicted > 100 * result.relative_variance
    assert "apparent-bias" in result.cautions
    assert not is_worth_learning(Outcome(COLD, result.rows[:5]))


@pytest.mark.slow
def test_small_studies_of_a_rare_event_that_look_clean_are_doubted():
    whole = rs.run(rs.load("drifted-tail", epsilon=1 / 3, replicas=100), 400, seed=1)
    parts = [
        diagnose(rs.Result(whole.problem, 1, 20, rows, 0.0)) for rows in np.split(whole.rows, 20)
    ]
    assert not all(one.skewed for one in parts)
    assert all(one.doubted for one in parts)


@pytest.mark.slow
def test_a_learned_committor_predicts_a_sound_score():
    result = rs.run(rs.load("drifted-tail", replicas=1000), 200, seed=1)
    assert 0.5 < result.predicted / result.relative_variance < 2
    assert not result.doubted


def test_a_small_study_of_a_common_event_learns_nothing():
    assert rs.run(rs.load("drifted-tail", replicas=100), 20, seed=1).predicted is None


def test_importance_sampling_over_a_long_time_is_always_in_doubt():
    whole = rs.run(rs.load("ou-exit", algorithm="importance-sampling"), 4000, seed=1)
    assert all(
        rs.Result(whole.problem, 1, 40, one, 0.0).doubted for one in np.split(whole.rows, 100)
    )
