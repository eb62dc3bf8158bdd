"""Runs that start from one particle."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods.particles.base import ARRIVED, KILLED, ParticleAlgorithm
from raresim_core.problem.geometry.frame import scatter
from raresim_core.scores.choosing import prepare
from raresim_core.scores.replays import watch
from raresim_core.theory.coefficients import too_steep
from tests import exact

EXIT = rs.load("ou-exit")


@pytest.mark.parametrize("score", ["3*x^2", "1e6*x"])
def test_an_explosion_is_stopped(score):
    result = rs.run(EXIT, 4, seed=1, score=score)
    assert (result.status, result.estimate) == ("unfinished", None)
    assert "too steep" in result.warnings[0]


def test_runs_that_give_zero_are_no_warning():
    result = rs.run(rs.load("metropolis-well"), 20_000, seed=1)
    assert np.isneginf(result.log_estimates).mean() > 0.7
    assert (result.extinct_runs, result.warnings) == (0, [])


def test_the_history_of_particles_gives_the_runs_own_figures():
    for index in range(12):
        run = watch(EXIT, 1, index)
        [row], found = run.finish().rows, run.particles
        born, ended = (
            np.round(found.points[at, 1] / 0.05).astype(int) for at in (found.firsts, found.lasts)
        )
        alive = np.zeros(803)
        np.add.at(alive, born, 1)
        np.add.at(alive, ended + (found.fates != KILLED), -1)
        assert (alive.cumsum().max(), (ended - born).sum()) == (row["population"], row["steps"])
        assert (found.heights[found.lasts] < found.floors)[found.fates == KILLED].all()
        assert (found.fates == ARRIVED).any() == (row["log_estimate"] > -np.inf)


@pytest.mark.parametrize(
    ("preset", "changes", "cap"),
    [
        ("ou-exit", {}, 0.75**2),
        ("queue", {}, 2 * np.log(2) - 1),
        ("ou-corner", {}, 0.18555),
        ("metropolis-well", {}, (7 / 8) ** 2),
        (
            "maier-stein",
            {"kind": "exit", "domain": "x < -0.2", "horizon": 9, "beta": 1, "algorithm": "restart"},
            0.4608,
        ),
    ],
)
def test_the_default_score_is_the_capped_quasipotential(preset, changes, cap):
    problem = prepare(rs.load(preset, changes, score=None)).problem
    assert problem.evaluate(problem.formulas.score, scatter(problem, 2000)).max() == pytest.approx(
        cap, rel=3e-3
    )


@pytest.mark.parametrize("preset", ["ou-exit", "queue", "metropolis-well", "ou-corner"])
def test_the_quasipotential_is_the_steepest_subsolution(preset):
    for scale, broken in ((1, False), (1.1, True)):
        problem = rs.load(preset, score_scale=scale)
        assert (
            too_steep(problem, ParticleAlgorithm.importance(problem), scatter(problem, 500)).any()
            == broken
        )


def test_over_long_times_importance_sampling_fails_and_splitting_grows():
    found = rs.sweep(
        EXIT,
        "horizon",
        [10, 40],
        1000,
        1,
        candidates=["restart", "splitting", "importance-sampling"],
    )
    restart, splitting, sampling = (trend.columns for trend in found.trends.values())
    assert restart["steps_a_run"][1] < 5 * restart["steps_a_run"][0]
    assert splitting["steps_a_run"][1] > 8 * splitting["steps_a_run"][0]
    assert np.exp(sampling["log_estimate"][1]) < 0.5 * exact.ou_exit(40)
    assert [result.skewed for result in found.results[1::2]] == [False, False, True]


@pytest.mark.slow
def test_importance_sampling_says_when_no_run_lasts():
    problem = rs.load("ou-exit", algorithm="importance-sampling")
    assert any(
        "later exits are missing" in warning for warning in rs.run(problem, 4000, 1).warnings
    )
    assert not any(
        "later exits" in warning for warning in rs.run(problem, 4000, 1, horizon=2).warnings
    )
