"""Weighted ensemble against exact answers, in several fields and units."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import raresim_core as rs
from raresim_core.methods.populations import history
from raresim_core.methods.populations.bins import make_edges
from raresim_core.methods.stepper_trial import FEW_STEPS
from raresim_core.scores.replays import watch
from tests import exact
from tests.methods.test_stepper import RUIN, Counted, gambler
from tests.transitions import epidemic, rotor, transition, wells

WEIGHTED = {"algorithm": "weighted-ensemble"}
WELL = rs.load("double-well", WEIGHTED)


def generations_of(problem):
    run = watch(problem, 1)
    run.finish()
    return run, run.history.generations


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"avoid": "x < 0"}, {"bins": 6, "interval": 0.5}], ids=str)
def test_the_rate_between_two_wells(changes):
    result = rs.run(wells(epsilon=0.04, walkers=8, **WEIGHTED).replace(changes), 30, seed=1)
    exact.assert_agrees(result, exact.double_well_rate(0.04))
    assert result.cautions == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "edge", "changes", "runs"),
    [
        (40, 20, {"start": 20}, 20),
        (8, 4, {"start": 1}, 200),  # the time until it has come to A does not count
        (
            8,
            4,
            {"start": 4, "interval": 100, "run_time": 600},
            20,
        ),  # many arrivals an interval
    ],
    ids=str,
)
def test_the_mean_time_and_the_duration_of_an_extinction(size, edge, changes, runs):
    result = rs.run(epidemic(size, edge, walkers=8, **WEIGHTED).replace(changes), runs, seed=1)
    mean_time, duration = exact.extinction(size, edge)
    exact.assert_agrees(result, 1 / mean_time)
    assert exact.agrees(result.duration, result.duration_error, duration)


@pytest.mark.slow
def test_a_neuron_fires_at_its_rate_in_volts_and_seconds():
    model = {"variables": "V", "drift": "-(V + 0.065)/0.02", "sigma": 0.03, "epsilon": 1}
    neuron = transition(model | {"dt": 5e-4, "start": -0.065}, "V <= -0.064", "V >= -0.05", "V")
    wait = exact.mean_passage(lambda v: -(v + 0.065) / 0.02, 0.03, 5e-4, -0.065, -0.085, -0.05)
    exact.assert_agrees(rs.run(neuron, 20, seed=1, walkers=16, **WEIGHTED), 1 / wait)


@pytest.mark.slow
def test_a_single_jump_to_b_needs_no_bins():
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 0.01", "start": 0}
    result = rs.run(transition(model, "n <= 0", "n >= 1", "n"), 20, seed=1, **WEIGHTED)
    exact.assert_agrees(result, 0.01)
    assert result.duration == 0


@pytest.mark.slow
def test_a_rotor_with_inertia_agrees_with_its_generator():
    result = rs.run(rotor(), 20, seed=1, walkers=8, **WEIGHTED)
    exact.assert_agrees(result, rs.predict(rotor()).rate)


@pytest.mark.slow
def test_a_rate_in_other_units_has_the_same_bins_and_no_caution():
    usual = rs.run(wells(epsilon=0.04, walkers=8, **WEIGHTED), 20, seed=1)
    scale = 2.0**-40
    quick = wells(potential="2^40*(x^4/4 - x^2/2)", epsilon=0.04 / scale, dt=0.01 * scale)
    found = rs.run(quick, 20, seed=1, walkers=8, **WEIGHTED)
    assert found.problem.method.bins == usual.problem.method.bins
    exact.assert_agrees(found, exact.double_well_rate(0.04) / scale)
    assert found.cautions == []


@pytest.mark.slow
def test_a_simulator_is_called_once_a_step():
    stepper = Counted()
    problem = gambler(stepper, bins=[2, 3, 4, 5, 6, 7], interval=1, walkers=4, **WEIGHTED)
    result = rs.run(problem, 150, seed=1)
    assert abs(result.estimate - RUIN) < 4 * result.standard_error < RUIN
    assert stepper.calls == result.steps + 2 * FEW_STEPS


@pytest.mark.slow
def test_a_simulator_has_the_rate_of_the_same_model_typed():
    def step(state, t, rng):
        return state + (state - state**3) * 0.2 + math.sqrt(0.06) * rng.standard_normal()

    model = {"variables": "x", "stepper": step, "dt": 0.2, "start": -1}
    problem = transition(model, "x < -0.9", "x >= 0.9", "x", walkers=3, **WEIGHTED)
    result = rs.run(problem, 8, seed=1, bins=[-0.6, -0.3, 0], interval=0.4, run_time=200)
    exact.assert_agrees(result, exact.double_well_rate(0.15, dt=0.2))


def test_the_living_and_the_ended_weight_sum_to_one_and_full_bins_are_even():
    run, generations = generations_of(WELL.replace(walkers=5))
    edges = run.problem.method.bins
    for one in generations:
        weights = [*one.log_weights[one.fates == 0], one.log_arrived, one.log_failed]
        assert special.logsumexp(weights) == pytest.approx(0, abs=1e-12)
    parents, copies = generations[20], generations[21]
    bins = np.searchsorted(edges, parents.scores, "right")
    occupied = np.unique(bins[parents.fates == 0])
    assert len(occupied) > 3
    for one in occupied:
        before = parents.log_weights[(bins == one) & (parents.fates == 0)]
        after = copies.log_weights[bins[copies.parents] == one]
        assert (len(after), np.ptp(after)) == (5, 0)
        assert special.logsumexp(after) == pytest.approx(special.logsumexp(before), abs=1e-12)
    assert generations[-1].log_arrived == run.result.log_estimate


def test_recycling_keeps_all_the_weight_alive():
    _, generations = generations_of(epidemic(20, 10, walkers=4, **WEIGHTED))
    assert sum((one.fates > 0).sum() for one in generations) > 50
    totals = [special.logsumexp(one.log_weights) for one in generations]
    assert totals == pytest.approx(np.zeros(len(totals)), abs=1e-12)


def test_a_probability_below_the_smallest_float():
    """Each of 1100 fresh normal numbers must be positive."""
    model = {"variables": "n, z", "drift": [1, "-z"], "sigma": [0, 1], "epsilon": 1, "dt": 1}
    event = {"avoid": "z < 0", "target": "n >= 1100 and z >= 0"}
    tosses = rs.Problem({"model": model | {"start": [0, 1]}, "event": event})
    result = rs.run(tosses, 1, seed=1, score="n", bins=[], interval=1, walkers=400, **WEIGHTED)
    assert result.estimate == 0
    assert result.log10_estimate == pytest.approx(-1100 * math.log10(2), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"run_time": 6}, "later half"), ({"burn_in": 0}, "a crossing takes")],
    ids=str,
)
def test_a_flux_that_is_read_too_early_gets_no_interval(changes, words):
    result = rs.run(wells(epsilon=0.04, walkers=8, **WEIGHTED).replace(changes), 20, seed=1)
    assert words in result.warnings[result.cautions.index("unmixed")]
    assert result.interval is result.standard_error is result.mean_time_interval is None


def test_weight_that_gathers_in_a_trap_gets_no_interval():
    jumps = "1, 0: 2*(1 - s); -1, 0: n*(1 - s); 0, 1: where(n == 16, 9, 0)*(1 - s); 0, -1: s/2e8"
    model = {"variables": "n, s", "dynamics": "jump", "jumps": jumps, "start": [2, 0]}
    problem = transition(model, "n <= 2", "n >= 18", "n", run_time=100, **WEIGHTED)
    result = rs.run(problem, 6, seed=1)
    assert "third state" in result.warnings[result.cautions.index("unmixed")]


def test_a_process_that_can_die_elsewhere_has_no_rate():
    problem = epidemic(20, 10, **WEIGHTED).replace(avoid="I <= 10", target="I >= 19", score="I")
    result = rs.run(problem, 2, seed=1)
    assert result.status == "unfinished"
    assert "comes to rest at (I = 0)" in result.warnings[0]


def test_a_trap_is_located():
    result = rs.run(WELL, seed=1, target="x >= 3", epsilon=0.01, start=0.9, max_steps=10**6)
    assert "trapped" in result.warnings[0]
    assert float(result.warnings[0].split("x = ")[1].split(")")[0]) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_long_odds_on_a_lattice_get_more_walkers():
    """Each step up has a chance of 1/101, which no placing of bins can help."""
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 1; -1: 100", "start": 1}
    ruin = rs.Problem({"model": model, "event": {"avoid": "n <= 0", "target": "n >= 4"}})
    result = rs.run(ruin, 1500, seed=1, score="n", **WEIGHTED)
    assert result.measures["bin_walkers"] >= 200
    exact.assert_agrees(result, 99 / (100**4 - 1))


def test_a_count_of_bins_is_kept_to():
    assert rs.run(WELL, seed=1, bins=7).measures["bin_count"] == 7


def test_a_bank_fails_within_a_year_as_a_gaussian_does():
    model = {"variables": "cash", "drift": 0, "sigma": 2e5, "epsilon": 1, "dt": 0.01, "start": 1e6}
    event = {"kind": "terminal", "observable": "-cash", "threshold": 0, "horizon": 1}
    result = rs.run(rs.Problem({"model": model, "event": event}), 400, 1, score="-cash", **WEIGHTED)
    exact.assert_agrees(result, stats.norm.sf(5))


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"bins": [0.2, 0.1]}, "method.bins", "must rise"),
        ({"walkers": 0}, "method.walkers", "from 1"),
        ({"walkers": 10**6}, "method.walkers", "has room for"),
        ({"interval": 0}, "method.interval", "above 0"),
        ({"score": "-sqrt(-x)"}, "method.score", "undefined at (x = 0."),
    ],
)
def test_impossible_settings_are_refused_by_name(changes, key, words):
    with pytest.raises(rs.ProblemError) as refusal:
        rs.run(WELL.replace(changes), seed=1)
    assert refusal.value.key == key
    assert words in str(refusal.value)


@given(
    st.lists(st.floats(-1e100, 1e100), unique=True, max_size=30),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_the_search_for_a_bin_never_begins_above_it(given_edges, score):
    edges = make_edges(np.sort(given_edges))
    for value in (score, *given_edges):
        cell = int(np.clip((value - edges.low) * edges.scale, 0, len(edges.lowest_bins) - 1))
        assert edges.lowest_bins[cell] <= np.searchsorted(np.sort(given_edges), value, "right")


def test_a_long_history_is_thinned_and_keeps_its_descent(monkeypatch):
    problem = epidemic(20, 10, walkers=4, run_time=40, interval=0.25, **WEIGHTED)
    _, whole = generations_of(problem)
    monkeypatch.setattr(history, "MOST_GENERATIONS", 32)
    _, thinned = generations_of(problem)
    assert 16 <= len(thinned) <= 32 < len(whole) / 4
    by_time = {one.time: line for one, line in zip(whole, history.lineages(whole), strict=True)}
    for one, line in zip(thinned[:-1], history.lineages(thinned), strict=False):
        assert one.time == 40 or line.tolist() == by_time[one.time].tolist()
