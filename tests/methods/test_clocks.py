"""Events with a clock, and runs of particles."""

import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.methods.particles.machinery.base import ARRIVED, KILLED, ParticleAlgorithm
from raresim_core.problem.geometry.frame import scatter
from raresim_core.scores.preparing import prepared
from raresim_core.scores.replays import watch
from raresim_core.theory.quasipotential.subsolution import too_steep
from tests import exact

EXIT = rs.load("ou-exit")


@pytest.mark.parametrize(
    ("preset", "changes", "key", "words"),
    [
        ("queue", {"jumps": "1: -1"}, "model.jumps", "rate of jump 1 is -1"),
        ("queue", {"jumps": "1: n; -1: sqrt(22 - k)"}, "model.jumps", "nan at (k = 23)"),
        ("queue", {"jumps": "1: n; -1: 25 - k"}, "model.jumps", "-1 at (k = 26)"),
        ("queue", {"jumps": "1: t"}, "model.jumps", "Remove t"),
        ("queue", {"kind": "stationary", "target": "k > 30"}, "model.dynamics", "no Gibbs"),
        ("ou-exit", {"start": 0.8}, "model.start", "outside the domain"),
        ("ou-exit", {"horizon": 0.04}, "event.horizon", "from one step"),
        ("ou-exit", {"score": "timed"}, "method.score", "terminal and average"),
        ("ou-exit", {"score": "sqrt(x + 0.1)"}, "method.score", "undefined at"),
        ("ou-exit", {"domain": None}, "event.domain", "missing"),
        ("ou-tail", {"algorithm": "restart"}, "method.algorithm", "Use one of ams, fms, crude"),
        ("ou-tail", {"observable": "sqrt(x + 0.1)"}, "event.observable", "undefined at"),
        (
            "metropolis-well",
            {"algorithm": "importance-sampling"},
            "method.algorithm",
            "does not fit",
        ),
        ("ou-average", {"score": "committor"}, "method.score", "Use timed"),
    ],
)
def test_refusals(preset, changes, key, words):
    with pytest.raises(rs.ProblemError) as refusal:
        rs.run(rs.load(preset, changes), 20, seed=1)
    assert refusal.value.key == key
    assert words in refusal.value.message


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
    problem = prepared(rs.load(preset, changes, score=None))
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


def test_the_share_that_the_vanilla_score_keeps():
    assert rs.run(rs.load("ou-tail", score="vanilla"), 64, seed=1).measures[
        "ending_share"
    ] == pytest.approx(0.07, abs=0.015)


def test_every_threshold_from_one_study():
    problem = rs.load("ou-tail", dt=0.01)
    found = rs.tail(problem, 200, 1, at=[0, 1, 2, 3])
    truths = stats.norm.sf(found.thresholds / exact.ou_variance(0.01, 200, 1)[0] ** 0.5)
    assert all(
        map(exact.agrees, found.probabilities, found.probabilities * found.relative_errors, truths)
    )
    assert found.probabilities[-1] == pytest.approx(rs.run(problem, 200, 1).estimate)


def test_return_times():
    found = rs.tail(EXIT, 100, 1, at=[0.3, 0.9], domain="x < 0.75", score="x")
    truth = 20 / math.log((1 - exact.ou_exit(20)) / (1 - exact.ou_exit(40)))
    assert exact.agrees(
        found.return_times[1], found.return_times[1] * found.return_time_errors[1], truth
    )
    assert found.cautions[0] == "other-algorithm"


def test_return_times_leave_out_the_relaxation_from_the_start():
    found = rs.tail(EXIT, 300, 1, at=[0.9], horizon=6, algorithm="ams", score="x")
    truth = 1 / (exact.ou_exit(41) - exact.ou_exit(40))
    assert exact.agrees(
        found.return_times[0], found.return_times[0] * found.return_time_errors[0], truth
    )
    assert 6 / found.probabilities[0] > 1.25 * truth
    assert "unsettled" not in found.cautions
    assert (
        "unsettled"
        in rs.tail(EXIT, 300, 1, at=[0.9], horizon=1.6, algorithm="ams", score="x").cautions
    )


def test_return_times_of_jumps():
    found = rs.tail(rs.load("queue"), 200, 1, at=[1e3], algorithm="ams", score="k")
    truth = 5 / math.log((1 - exact.queue(5)[-1]) / (1 - exact.queue(10)[-1]))
    assert exact.agrees(
        found.return_times[0], found.return_times[0] * found.return_time_errors[0], truth
    )


def test_the_rate_function_of_an_average():
    found = rs.rate_function(rs.load("ou-average", dt=0.1), [0.6, 0.8], [25, 50, 75], 100, 1)
    for threshold, rate, error in found.rates:
        assert exact.agrees(rate, error, threshold**2 / 4)
    assert len(found.rates) == 2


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


def test_importance_sampling_says_when_no_run_lasts():
    problem = rs.load("ou-exit", algorithm="importance-sampling")
    assert any(
        "later exits are missing" in warning for warning in rs.run(problem, 4000, 1).warnings
    )
    assert not any(
        "later exits" in warning for warning in rs.run(problem, 4000, 1, horizon=2).warnings
    )
