"""Steppers that break the rules, and those that only seem to."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.engine import guard
from raresim_core.scores.replays import watch
from tests.methods.test_stepper import RUIN, TERMINAL, TOP, assert_near, bet, gambler


def with_own_noise(seed=1):
    own = np.random.default_rng(seed)
    return lambda state, t, rng: bet(state, t, own)


class Forgetful:
    """It keeps the last bet to itself, and mostly makes it again."""

    def __init__(self, own=None, loyalty=0.6):
        self.own, self.loyalty, self.last = own, loyalty, 1

    def __call__(self, state, t, rng):
        rng = self.own or rng
        if rng.random() >= self.loyalty:
            self.last = bet(0, t, rng)
        return state + self.last


class OwnClock:
    calls = 0

    def __call__(self, state, t, rng):
        self.calls += 1
        return bet(state, t, rng) + 0.1 * np.sin(self.calls / 10)


def warning(result, code):
    return result.warnings[result.cautions.index(code)]


@pytest.mark.parametrize("stepper", [Forgetful(), Forgetful(np.random.default_rng(1)), OwnClock()])
def test_a_hidden_memory_is_doubted(stepper, caplog):
    result = rs.run(gambler(stepper), 4, seed=1)
    assert result.doubted
    assert "a step of coins depends on the calls before" in warning(result, "hidden-state")
    assert "predicted variance" not in result.describe()
    assert "failed its trial" in caplog.text


def test_a_stepper_that_is_mended_is_tried_again():
    problem = gambler(stepper := Forgetful())
    assert "hidden-state" in rs.run(problem, 1, seed=1).cautions
    stepper.loyalty = 0
    assert "hidden-state" not in rs.run(problem, 1, seed=1).cautions


@pytest.mark.slow
def test_other_studies_tell_of_it_too():
    problem = gambler(Forgetful(), replicas=10)
    assert "hidden-state" in rs.reactive_paths(problem, 4, seed=1).cautions
    assert "hidden-state" in watch(problem, 1).finish().cautions
    report = rs.judge(problem, 4, budget=1)
    assert warning(report, "hidden-state") in report.sentences


@pytest.mark.slow
def test_fresh_noise_of_its_own_gives_a_sound_estimate():
    result = rs.run(gambler(with_own_noise()), 60, seed=1)
    assert_near(result, RUIN)
    assert not result.doubted
    assert "the estimate is sound" in warning(result, "hidden-state")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_and_is_never_taken_for_a_memory(seed):
    own = np.random.default_rng(seed)
    problem = gambler(lambda x, t, rng: 0.9 * x + own.standard_t(2, 20) * (1 + abs(x)) ** 0.5)
    field = problem.replace(
        variables="u[20]", avoid="u[0] < -3", target="u[0] > 9", score="u[0]", replicas=2
    )
    assert "the estimate is sound" in warning(rs.run(field, 1, seed=1), "hidden-state")


def test_rounding_is_no_hidden_state():
    clock = OwnClock()
    warm_started = gambler(lambda x, t, rng: bet(x, t, rng) - 1e-9 * clock(0, t, rng))
    assert "hidden-state" not in rs.run(warm_started, 1, seed=1).cautions


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])  # with which every bet is lost, or won
@pytest.mark.parametrize("changes", [{}, {"algorithm": "crude"}, TERMINAL])
def test_a_stepper_that_reseeds_has_no_interval(seed, changes):
    problem = gambler(lambda x, t, rng: bet(x, t, np.random.default_rng(seed)), **changes)
    result = rs.run(problem, 5, seed=1)
    assert result.estimate == seed / 2
    assert (result.cautions[0], result.doubted, result.interval) == ("no-noise", True, None)


def test_noise_that_comes_late_is_noise():
    def late(state, t, rng):
        return state if t < 600 else bet(state, t, rng)

    assert "no-noise" not in rs.run(gambler(late, replicas=4), 3, seed=1).cautions


@pytest.mark.slow
def test_a_generator_that_is_spawned_follows_the_seed():
    problem = gambler(lambda state, t, rng: bet(state, t, rng.spawn(2)[1]))
    first, again, other = (rs.run(problem, 8, seed) for seed in (1, 1, 2))
    assert first.estimate == again.estimate != other.estimate
    assert "hidden-state" not in first.cautions
    assert_near(rs.run(problem, 30, seed=1), RUIN)


def test_the_paths_shown_are_those_that_were_walked():
    paths = rs.history(gambler(with_own_noise(), replicas=100), seed=1)["paths"]
    numbers = np.unique(paths["path no."])
    assert len(numbers) == 100
    for number in numbers:
        coins = paths["coins"][paths["path no."] == number]
        assert (coins[0], coins[-1], set(np.abs(np.diff(coins)))) == (1, TOP, {1})
        assert 0 < coins[:-1].min() <= coins[:-1].max() < TOP


def test_no_path_is_shown_that_cannot_be_walked_again(monkeypatch):
    own = np.random.default_rng(1)
    sly = gambler(lambda x, t, rng: bet(x, t, own) + own.random() if x[0] > 6 else bet(x, t, rng))
    with pytest.raises(rs.ProblemError, match=r"model\.stepper: It gave other values"):
        rs.history(sly.replace(target="coins >= 10", replicas=100), seed=1)
    monkeypatch.setattr(guard, "MOST_RECORDED_BYTES", 10_000)
    with pytest.raises(rs.ProblemError, match="too many to keep"):
        rs.reactive_paths(gambler(with_own_noise()), 2, seed=1)
    run = watch(gambler(with_own_noise()), 1)
    run.finish()
    assert set(run.sketch(len(run.entries) - 1, 100).points[:, 0]) == {TOP}
