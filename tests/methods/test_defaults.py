"""Problems on which the defaults must give the right answer, and cautions that must not mislead."""

import csv
import io
import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.methods.rates.basin import basin_of
from raresim_core.methods.replicas.ams import Ams
from raresim_core.methods.replicas.base import longest_wait
from tests import exact


def problem(model, event, **method):
    return rs.Problem({"model": model, "event": event, "method": method})


def above(kind, observable, threshold, horizon):
    return {"kind": kind, "observable": observable, "threshold": threshold, "horizon": horizon}


def warning(result, code):
    return result.warnings[result.cautions.index(code)]


SPRING = {"variables": "x", "potential": "x^2/2", "friction": 1, "epsilon": 1, "dt": 0.05}
SPEED = problem(SPRING | {"start": 0}, above("terminal", "v_x", 3.5, 10), algorithm="cloning")


@pytest.mark.slow
def test_cloning_on_a_final_velocity():
    result = rs.run(SPEED, 400, seed=1)
    exact.assert_agrees(result, stats.norm.sf(3.5))
    assert result.cautions == []


@pytest.mark.slow
def test_cloning_on_a_count_that_has_long_forgotten_its_start():
    model = {"reactions": ["-> X: 10", "X -> : 1"], "start": {"X": 10}}
    crowded = problem(model, above("terminal", "X", 27.5, 15), algorithm="cloning")
    exact.assert_agrees(rs.run(crowded, 200, seed=1), stats.poisson.sf(27, 10))


def test_a_ramp_keeps_the_generating_function():
    result = rs.run(SPEED, 200, seed=1, tilt=1, ramp=0.5)
    found, error = (result.measures[name] for name in ("log_generating", "log_generating_error"))
    assert exact.agrees(found, error, 1 / 2)


def test_a_tilt_that_cannot_help_stays_small():
    assert rs.run(SPEED, 1, seed=1, friction=100).measures["tilt"] < 2


@pytest.mark.parametrize("ramp", [None, 0.5])
def test_a_tilt_is_not_to_be_both_raised_and_lowered(ramp):
    result = rs.run(SPEED, 2, seed=1, tilt=5000, ramp=ramp, threshold=30)
    assert {"no-hits", "strong-tilt"} <= set(result.cautions)
    assert "Raise" not in " ".join(result.warnings)


def test_the_share_above_the_threshold_is_exported_by_that_name(raresim, tmp_path):
    path = tmp_path / "study.sqlite"
    both = ["algorithm=cloning", "algorithm=ams"]
    cloned, _ = rs.compare(rs.load("ou-tail"), both, runs=3, seed=1, out=path).results
    rows = list(csv.DictReader(io.StringIO(raresim("export", path, "runs").out)))
    shares = [float(row["share_above"]) for row in rows[:3]]
    assert shares == pytest.approx(cloned.rows["memory"].tolist())
    assert min(shares) > 0
    assert {row["memory"] for row in rows[:3]} == {row["share_above"] for row in rows[3:]} == {""}


DECAY = {"reactions": ["X -> : 6"], "start": {"X": 1}}
BYSTANDERS = [f"-> Y{place}: 0.01" for place in range(110)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "kind", "method", "truth"),
    [
        (DECAY, "average", {}, math.exp(-10.8)),
        (DECAY, "average", {"score": "timed", "algorithm": "fms"}, math.exp(-10.8)),
        (DECAY | {"start": {"X": 2}}, "terminal", {"score": "timed"}, 2 * math.exp(-12)),
        (DECAY, "terminal", {"score": "committor"}, math.exp(-12)),
        (
            DECAY | {"reactions": ["X -> : 6", *BYSTANDERS]},
            "terminal",
            {"score": "timed"},
            math.exp(-12),
        ),
    ],
)
def test_splitting_within_a_wait(model, kind, method, truth):
    result = rs.run(problem(model, above(kind, "X", 0.9, 2), **method), 100, seed=1)
    exact.assert_agrees(result, truth)
    assert result.cautions == []


def test_waits_are_cut_only_where_runs_need_it():
    births = problem({"reactions": ["-> X: 1"]}, above("terminal", "X", 9.5, 2), score="timed")
    assert longest_wait(Ams, births) is longest_wait(Ams, births.replace(replicas=2)) is None
    survival = problem(DECAY, above("terminal", "X", 0.5, 2), score="timed")
    assert "variance-of-ams" in rs.predict(survival).cautions
    assert "variance-of-ams" not in rs.predict(births).cautions


@pytest.mark.parametrize("seed", range(4))
def test_a_plain_count_of_many_hits_is_trusted(seed):
    pairs = {"reactions": ["-> X + X: 1"]}
    counted = problem(pairs, above("terminal", "X", 9.5, 2), algorithm="crude", replicas=2000)
    result = rs.run(counted, 20, seed)
    exact.assert_agrees(result, stats.poisson.sf(4, 2))
    assert result.cautions == []


WELLS = {"variables": "x", "potential": "(x^2 - 1)^2", "epsilon": 0.15, "dt": 0.002, "start": 0.8}
LEFTWARD = problem(WELLS, {"avoid": "x >= 0.9", "target": "x <= -0.9"}, score="x", replicas=20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "falling",
    [
        LEFTWARD,
        LEFTWARD.replace(algorithm="fms", levels=[-0.2, 0.1, 0.4, 0.7]),
        LEFTWARD.replace(target=lambda x: x <= -0.9),
        rs.load("maier-stein", score="-x", replicas=20),
        rs.load("ou-tail", score="-x", replicas=20),
        problem(
            {"reactions": ["I -> 2 I: 2", "2 I -> I: 0.05", "I -> : 1"], "start": {"I": 10}},
            {"avoid": "I >= 20", "target": "I == 0"},
            score="I",
        ),
    ],
)
def test_a_falling_score_is_told_to_turn_its_sign(falling):
    result = rs.run(falling, 2, seed=1)
    assert "turn its sign" in warning(result, "falling-score")
    assert "more levels" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"score": "-x"},
        {"score": "-(x + 1)^2"},  # which falls again deep inside B
        {"score": "x", "target": "x <= -0.9 or x >= 1.5", "avoid": "abs(x - 0.6) < 0.1"},
        {"algorithm": "crude"},
    ],
)
def test_no_other_score_is(changes):
    assert "falling-score" not in rs.run(LEFTWARD, 1, seed=1, **changes).cautions


GAMMA = problem(
    {"variables": "x", "potential": "x - 2*log(x)", "epsilon": 1, "dt": 0.01, "start": 2},
    {"kind": "stationary", "target": "x > 6", "horizon": 10_000},
    algorithm="crude",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"walls": {"x": [0, 100]}},
        {"dynamics": "underdamped", "friction": 1, "dt": 0.05},
        {"algorithm": "parallel-tempering", "horizon": 2000},
    ],
)
def test_a_pole_does_not_throw_a_sampler_out(changes):
    result = rs.run(GAMMA, 24, seed=1, **changes)
    exact.assert_agrees(result, stats.gamma.sf(6, 3))
    assert "unmixed" not in result.cautions


def test_a_pole_that_pulls_is_named():
    with pytest.raises(rs.ProblemError, match=r"model\.potential: It is undefined at \(x = -"):
        rs.run(GAMMA, 2, seed=1, potential="x + 0.5*log(x)")


def plane(drift, **others):
    return {"variables": "x, y", "drift": drift, "epsilon": 0.01, "dt": 0.05} | others


def gene(*reactions):
    return {"reactions": list(reactions), "start": {"x": 10}}


def counting(state, t, rng):
    return state + np.array([0.2 * (state[0] - state[0] ** 3) + 0.05 * rng.normal(), 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "named"),
    [
        (plane(["x - x^3", 1], sigma=[1, "sqrt(1 + abs(y))"]), ""),
        (plane(["x - x^3 + 0.1*cos(y)", 1]), ""),
        (plane(["x - x^3", 1], variables=["x", "u[8]"]), ""),
        ({"variables": "x, y", "stepper": counting, "dt": 1}, ""),
        (gene("-> x: 10", *(f"x -> P{place}: 1/70" for place in range(70))), ""),
        (gene("=> x: 10*(1 + P)/(2 + P)", "x -> P: 1"), ""),
        (gene("=> x: 10/(1 + P/1e7)", "x -> P: 1"), "P"),
        (plane(["x - x^3", 1], sigma=["1/(1 + y/1e5)", 0]), "y"),
    ],
)
def test_only_what_bears_on_the_sets_is_unsettled(model, named):
    sets = ("x <= 10", "x >= 35") if "reactions" in model else ("x <= -0.9", "x >= 0.9")
    event = {"kind": "transition", "avoid": sets[0], "target": sets[1]}
    basin = basin_of(problem({"start": [-1, 1]} | model, event, score="x"))
    assert basin.unsettled.partition(",")[0] == named
