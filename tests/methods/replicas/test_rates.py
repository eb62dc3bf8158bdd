"""The rate of a transition by the Hill relation and by counting, against exact answers."""

import math

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods.rates.basin import basin_of
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.choosing import prepare
from raresim_core.scores.learning.effort import Effort
from raresim_core.scores.learning.learner import Learner
from raresim_core.scores.replays import watch
from tests import exact
from tests.transitions import epidemic, rotor, transition, wells


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "runs"),
    [
        ({}, 200),
        ({"algorithm": "fms"}, 400),
        ({"replicas": 8, "kill": 2, "epsilon": 0.08}, 5000),  # a ratio of means would be biased
        ({"avoid": "x < 0"}, 200),  # leaving A is as rare as the transition
        ({"avoid": "abs(x + 1) < 0.002"}, 200),  # steps pass over A
        ({"algorithm": "crude", "epsilon": 0.08}, 16),
    ],
    ids=str,
)
def test_the_rate_between_two_wells(changes, runs):
    problem = wells(epsilon=0.04).replace(changes)
    result = rs.run(problem, runs, seed=1)
    exact.assert_agrees(result, exact.double_well_rate(problem.model.epsilon))
    assert result.cautions in ([], ["extinction"])
    assert result.mean_time == 1 / result.estimate
    low, high = result.mean_time_interval
    assert low < result.mean_time < high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "edge", "start", "algorithm", "runs"),
    [
        (40, 20, 20, "ams", 400),
        (40, 20, 20, "fms", 400),
        (60, 6, 30, "ams", 400),
        (8, 4, 1, "ams", 2000),  # the clock waits until the path has arrived in A
        (8, 4, 1, "crude", 8),
    ],
)
def test_the_mean_time_and_the_duration_of_an_extinction(size, edge, start, algorithm, runs):
    result = rs.run(epidemic(size, edge, start, algorithm=algorithm), runs, seed=1)
    mean_time, duration = exact.extinction(size, edge)
    exact.assert_agrees(result, 1 / mean_time)
    assert exact.agrees(result.duration, result.duration_error, duration)
    low, high = result.duration_interval
    assert low < result.duration < high


def test_the_surface_moves_only_if_the_edge_of_a_is_seldom_crossed():
    assert basin_of(wells()).surface == 0
    assert -1 < basin_of(wells(avoid="x < 0")).surface < -0.8
    assert basin_of(wells(avoid="abs(x + 1) < 0.002")).surface > 0.01


def test_one_run_tells_its_own_error_with_that_of_the_cycles():
    """B is a single jump away, so all of the error is in the count."""
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 0.01", "start": 0}
    result = rs.run(transition(model, "n <= 0", "n >= 1", "n"), 1000, seed=1)
    exact.assert_agrees(result, 0.01)
    assert result.duration == 0
    told = result.rows["relative_variance"] * result.ratios**2
    error = math.hypot(told.std(), told.mean() * math.sqrt(2)) / math.sqrt(len(told))
    assert exact.agrees(told.mean(), error, result.ratios.var())


def test_a_rate_in_other_units_is_the_same_run():
    """Only the number changes: no warning may hang on the unit of time."""
    usual = rs.run(wells(epsilon=0.04), 40, seed=1)
    scale = 2.0**-40
    quick = wells(potential="2^40*(x^4/4 - x^2/2)", epsilon=0.04 / scale, dt=0.01 * scale)
    found = rs.run(quick, 40, seed=1)
    assert found.estimate == pytest.approx(usual.estimate / scale, rel=1e-9)
    assert found.duration == pytest.approx(usual.duration * scale, rel=1e-9)
    assert found.cautions == usual.cautions == []
    assert found.log10_interval[0] > 0


@pytest.mark.slow
def test_a_score_is_learned_alike_in_any_unit_of_time():
    """With 3 replicas in 100 passing each stair, some pilots die out, and those teach too.

    Only the first round can be compared: after it, rounding sends the pilots different ways.
    """

    def first_and_last(unit):
        jumps = f"1: {unit}; -1: {30 * unit}*min(n, 1)"
        model = {"variables": "n", "dynamics": "jump", "jumps": jumps, "start": 0}
        problem, stages = prepare(transition(model, "n <= 0", "n >= 5", "n")).problem, []
        learner = Learner(problem, 1, Effort(progress=stages.append))
        fits = [learner.learn(), next(stage.problem for stage in stages if stage.round == 1)]
        assert not all(run.pedigree.has_arrived.any() for run in learner.firsts[0].runs)
        return [fit.evaluate(fit.formulas.score, np.arange(1.0, 5)[:, None]) for fit in fits[::-1]]

    (slow_first, slow_last), (quick_first, quick_last) = map(first_and_last, (1.0, 2.0**40))
    assert slow_first == pytest.approx(quick_first, abs=0.05)
    assert np.diff([slow_last, quick_last]) == pytest.approx(math.log(30), abs=0.7)


@pytest.mark.slow
def test_a_rotor_with_inertia_agrees_with_its_generator():
    exact.assert_agrees(rs.run(rotor(), 400, seed=1), rs.predict(rotor()).rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"variables": "u[4]", "ends": "periodic", "epsilon": 0.3, "dt": 0.02, "start": -1}
        | {"potential": "sum(u[i]^4/4 - u[i]^2/2 + (u[i+1] - u[i])^2)"},
        {"variables": "u", "dynamics": "metropolis", "step": 0.3, "epsilon": 0.07, "dt": 1}
        | {"potential": "u^4/4 - u^2/2", "start": -1},
    ],
    ids=["a field", "metropolis"],
)
def test_splitting_agrees_with_counting(model):
    u = "mean(u)" if "ends" in model else "u"
    problem = transition(model, f"{u} < -0.9", f"{u} > 0.9", u)
    counted = rs.run(problem, 8, seed=2, algorithm="crude")
    split = rs.run(problem, 100, seed=1)
    exact.assert_agrees(split, counted.estimate, counted.standard_error)
    assert exact.agrees(
        split.duration, split.duration_error, counted.duration, counted.duration_error
    )


@pytest.mark.slow
def test_a_simulator_in_python_has_the_rate_of_the_same_model_typed():
    def step(state, t, rng):
        return state + (state - state**3) * 0.1 + math.sqrt(0.03) * rng.standard_normal()

    model = {"variables": "x", "stepper": step, "dt": 0.1, "start": -1}
    problem = transition(model, lambda x: x < -0.9, "x >= 0.9", "x", replicas=40, kill=8)
    exact.assert_agrees(rs.run(problem, 24, seed=1), exact.double_well_rate(0.15, dt=0.1))


@pytest.mark.parametrize("algorithm", ["ams", "fms", "crude"])
def test_a_run_is_the_same_in_any_lane_watched_or_saved(algorithm, tmp_path):
    problem = prepare(epidemic(20, 10, algorithm=algorithm, replicas=10)).problem
    file = tmp_path / "study.sqlite"
    rs.run(problem, 4, seed=3, threads=1, out=file)
    resumed = rs.run(problem, 11, seed=3, threads=2, out=file, resume=True)
    wide = Ensemble(problem, 3, 11, lanes=8)
    wide.finish()
    for rows in (wide.rows, rs.load_study(file).results[0].rows):
        assert repr(rows.tolist()) == repr(resumed.rows.tolist())
    watched = watch(problem, 3, index=5)
    assert repr(watched.finish().rows.tolist()) == repr(resumed.rows[5:6].tolist())
    arrived = np.flatnonzero(watched.entries["score"] == math.inf)[-1]
    assert watched.path(arrived).points[-1, 0] == 0


def test_reactive_paths_are_the_last_legs():
    paths = rs.reactive_paths(epidemic(20, 10, algorithm="crude", replicas=30), 60, seed=1)
    assert exact.agrees(*paths.mean("t"), exact.extinction(20, 10)[1])


def test_a_low_barrier_is_not_metastable():
    assert rs.run(wells(epsilon=0.3), 30, seed=1).cautions == ["not-metastable"]


@pytest.mark.slow
def test_a_third_state_on_the_way_is_measured_and_named():
    """Nine jumps up lies a trap, which one attempt in a thousand enters, for a time of 5000."""
    jumps = "1, 0: 2*(1 - s); -1, 0: n*(1 - s); 0, 1: where(n == 9, 9, 0)*(1 - s); 0, -1: s/5000"
    model = {"variables": "n, s", "dynamics": "jump", "jumps": jumps, "start": [2, 0]}
    problem = transition(model, "n <= 2", "n >= 12", "n")
    result = rs.run(problem, 100, seed=1)
    assert "lingers near (n = 9, s = 1)" in result.warnings[result.cautions.index("third-state")]
    exact.assert_agrees(result, rs.predict(problem).rate)


@pytest.mark.slow
def test_a_trap_that_the_cycles_never_meet_still_counts():
    jumps = "1, 0: 2*(1 - s); -1, 0: n*(1 - s); 0, 1: where(n == 16, 9, 0)*(1 - s); 0, -1: s/2e8"
    model = {"variables": "n, s", "dynamics": "jump", "jumps": jumps, "start": [2, 0]}
    problem = transition(model, "n <= 2", "n >= 18", "n", replicas=400)
    result = rs.run(problem, 200, seed=1)
    assert "third-state" in result.cautions
    exact.assert_agrees(result, rs.predict(problem).rate)


@pytest.mark.slow
def test_an_a_in_which_the_process_does_not_stay_is_named():
    result = rs.run(epidemic(100, 68, start=70), 5, seed=1)
    assert "lingers near (I = 49)" in result.warnings[result.cautions.index("third-state")]
    assert "third-state" not in rs.run(epidemic(100, 58, start=70), 5, seed=1).cautions


@pytest.mark.slow
def test_a_flux_that_drifts_gets_no_interval():
    model = {"variables": "x, a", "drift": ["-x*(1 + a)", "-a"], "sigma": [1, 0], "epsilon": 0.1}
    model |= {"dt": 0.1, "start": [0, 0]}
    settled = transition(model, "x < 0", "x >= 1", "x")
    assert rs.run(settled, 20, seed=1).interval is not None
    ageing = settled.replace(drift=["-x*(1 + a)", "1e-6"], target="x >= 1.5")
    result = rs.run(ageing, 6, seed=1)
    assert {"unsettled", "unmixed"} <= set(result.cautions)
    assert result.interval is result.mean_time_interval is result.duration_interval is None


def test_a_count_that_only_grows_is_no_drift():
    model = {"reactions": ["-> X: 10", "X -> Made: 1"], "start": {"X": 10}}
    assert rs.run(transition(model, "X <= 10", "X >= 25", "X"), 30, seed=1).cautions == []


@pytest.mark.parametrize("algorithm", ["ams", "crude"])
def test_a_process_that_can_die_elsewhere_has_no_rate(algorithm):
    problem = epidemic(20, 10, algorithm=algorithm).replace(
        avoid="I <= 10", target="I >= 19", score="I"
    )
    result = rs.run(problem, 5, seed=1)
    assert (result.status, result.mean_time) == ("unfinished", None)
    assert "comes to rest at (I = 0)" in result.warnings[0]


def test_a_long_path_without_a_transition_gives_a_bound():
    result = rs.run(wells(epsilon=0.01, algorithm="crude", replicas=2), 2, seed=1)
    assert (result.estimate, result.mean_time, result.cautions) == (0, None, ["no-hits"])
    assert "The rate is likely below" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"start": 1}, "model.start", "lies in B"),
        ({"target": "x >= 0.9 + sin(t)"}, "event.target", "do not depend on t"),
        ({"potential": "x^4/4 - x^2/2 + x*sin(t)"}, "event.kind", "periodic variable"),
        ({"algorithm": "restart"}, "method.algorithm", "does not fit"),
    ],
)
def test_what_has_no_rate_is_refused(changes, key, words):
    with pytest.raises(rs.ProblemError, match=words) as caught:
        rs.run(wells(**changes))
    assert caught.value.key == key
