"""Events with a clock."""

import math

import pytest
from scipy import stats

import raresim_core as rs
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
        (
            "ou-tail",
            {"algorithm": "restart"},
            "method.algorithm",
            "Use one of ams, fms, weighted-ensemble",
        ),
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


@pytest.mark.slow
def test_the_share_that_the_vanilla_score_keeps():
    assert rs.run(rs.load("ou-tail", score="vanilla"), 64, seed=1).measures[
        "ending_share"
    ] == pytest.approx(0.07, abs=0.015)


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_return_times_of_jumps():
    found = rs.tail(rs.load("queue"), 200, 1, at=[1e3], algorithm="ams", score="k")
    truth = 5 / math.log((1 - exact.queue(5)[-1]) / (1 - exact.queue(10)[-1]))
    assert exact.agrees(
        found.return_times[0], found.return_times[0] * found.return_time_errors[0], truth
    )


@pytest.mark.slow
def test_the_rate_function_of_an_average():
    found = rs.rate_function(rs.load("ou-average", dt=0.1), [0.6, 0.8], [25, 50, 75], 100, 1)
    for threshold, rate, error in found.rates:
        assert exact.agrees(rate, error, threshold**2 / 4)
    assert len(found.rates) == 2
