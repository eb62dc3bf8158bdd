"""Cloning against exact answers, in several fields and units."""

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from tests import exact
from tests.methods.test_stepper import TERMINAL, ends_above, gambler

AVERAGE = rs.load("ou-average", algorithm="cloning", dt=0.05)


def cloned(model, kind, observable, threshold, horizon):
    event = {"kind": kind, "observable": observable, "threshold": threshold, "horizon": horizon}
    return rs.Problem({"model": model, "event": event, "method": {"algorithm": "cloning"}})


def test_a_hot_summer_in_kelvins_and_days():
    model = {"variables": "K", "drift": "-(K - 288)/5", "sigma": 1.5, "epsilon": 1, "dt": 0.25}
    result = rs.run(cloned(model | {"start": 288}, "average", "K", 291, 90), 400, seed=1)
    exact.assert_agrees(result, stats.norm.sf(3 / exact.ou_variance(0.05, 360, 11.25)[1] ** 0.5))
    assert result.cautions == []


def test_a_burst_of_decays_in_ten_microseconds():
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 3e6", "start": 0}
    result = rs.run(cloned(model, "terminal", "n", 55, 1e-5), 600, seed=1)
    exact.assert_agrees(result, stats.poisson.sf(55, 30))


def test_an_ion_channel_is_open_for_most_of_a_tenth_of_a_second():
    """Its 45 ms of being shut hold a Poisson number of openings, which must fill the rest."""
    model = {"variables": "o", "dynamics": "jump", "jumps": "1: 200*(1 - o); -1: 800*o", "start": 0}
    result = rs.run(cloned(model, "average", "o", 0.55, 0.1), 1000, seed=1)
    openings = np.arange(1, 200)
    fill = stats.gamma.sf(0.055, openings, scale=1 / 800)
    exact.assert_agrees(result, stats.poisson.pmf(openings, 200 * 0.045) @ fill)


def test_a_simulator_in_python():
    result = rs.run(gambler(algorithm="cloning", **TERMINAL), 60, seed=1)
    assert abs(result.estimate - ends_above(10, 8)) < 4 * result.standard_error < result.estimate


def test_it_is_unbiased_with_two_replicas_and_an_interval_that_does_not_divide_the_horizon():
    short = AVERAGE.replace(horizon=2, replicas=2, tilt=0.7, interval=0.35)
    truth = stats.norm.sf(0.8 / exact.ou_variance(0.05, 40, 2)[1] ** 0.5)
    exact.assert_agrees(rs.run(short, 20_000, seed=1), truth)


def test_the_pilot_makes_the_threshold_usual():
    """The tilted mean of the average is k·T·Var."""
    ideal = 0.8 / 25 / exact.ou_variance(0.05, 500, 2)[1]
    assert rs.run(AVERAGE, seed=1).measures["tilt"] == pytest.approx(ideal, rel=0.2)


def test_the_pilot_ramps_the_tilt_up_where_early_gains_are_forgotten():
    tail = rs.load("ou-tail", algorithm="cloning")
    variance = exact.ou_variance(tail.dt, tail.horizon_steps, tail.model.epsilon)[0]
    measures = rs.run(tail, seed=1).measures
    assert measures["tilt"] == pytest.approx(tail.event.threshold / variance, rel=0.2)
    assert measures["ramp_time"] == pytest.approx(1, rel=0.3)  # the process's own time


def test_the_generating_function_of_ornstein_uhlenbeck_is_k_squared():
    found = rs.rate_function(AVERAGE, [0.4, 0.8], [10, 20, 30], runs=150, seed=1)
    assert len(found.scgf) == 2
    for (tilt, scgf, error), trend in zip(found.scgf, found.trends.values(), strict=True):
        assert exact.agrees(scgf, error, tilt**2)
        threshold = (trend.fit["legendre_rate"] + scgf) / tilt
        assert trend.fit["legendre_rate"] == pytest.approx(threshold**2 / 4, rel=0.12)


def test_the_command_gives_the_generating_function_of_a_square(raresim):
    """For Φ = x², λ(k) = (1 − √(1 − 4k))/2. Euler's step adds about dt/2 of it."""
    settings = ["algorithm=cloning", "observable=x^2", "tilt=0.1", "dt=0.02"]
    flags = [part for setting in settings for part in ("--set", setting)]
    study = ["--thresholds", 1.3, "--horizons", "10,30", "--runs", 60, "--seed", 1]
    [trend] = raresim.json("rate", "ou-average", *flags, *study)["trends"].values()
    truth = (1 - 0.6**0.5) / 2
    assert trend["scgf_tilt"] == 0.1
    assert exact.agrees(trend["scgf_limit"], trend["scgf_limit_error"], truth, slack=0.015)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tilt": 1.2}, "end above the threshold"),
        ({"tilt": 1e90}, "end above the threshold"),
        ({"tilt": 0.5, "interval": 25}, "take all the weight"),
    ],
)
def test_a_tilt_that_is_too_strong_gets_a_caution(changes, words):
    result = rs.run(AVERAGE, 10, seed=1, threshold=0.8, **changes)
    assert words in result.warnings[result.cautions.index("strong-tilt")]
    assert result.estimate < 0.01


def test_an_event_that_is_not_rare_gets_no_tilt():
    result = rs.run(AVERAGE, 3, seed=1, threshold=-50)
    assert (result.estimate, result.measures["tilt"], result.cautions) == (1, 0, [])


@pytest.mark.slow
def test_faults_are_told():
    assert rs.run(AVERAGE, 2, seed=1, max_steps=1000).status == "unfinished"
    assert rs.run(AVERAGE, 2, seed=1, dt=3, horizon=3000).status == "diverged"
    assert "no-hits" in rs.run(AVERAGE, 2, seed=1, observable="tanh(x)", threshold=2).cautions
    with pytest.raises(rs.ProblemError, match=r"event\.observable: It is undefined"):
        rs.run(AVERAGE, seed=1, kind="terminal", observable="log(x + 1)")
    with pytest.raises(rs.ProblemError, match=r"method\.replicas"):
        rs.run(AVERAGE, seed=1, replicas=1)


def test_an_infinite_observable_leaves_the_weights_finite():
    result = rs.run(AVERAGE, 40, seed=1, kind="terminal", observable="exp(1000*x)", threshold=1)
    exact.assert_agrees(result, 0.5)
