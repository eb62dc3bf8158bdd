"""A key that has no effect is told of, unless raresim itself put it there."""

import math
import pickle
import re
import sqlite3
from contextlib import closing

import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.problem.problem import notes_on, unused_keys

WELL = {"variables": "x", "potential": "x^2/2", "epsilon": 0.1, "dt": 0.01, "start": 0}
COUNT = {"variables": "x", "jumps": "1: 1", "start": 0}
RACE = {"avoid": "x < -0.1", "target": "x > 0.7"}
EXIT = {"kind": "exit", "domain": "x < 3", "horizon": 1}


def problem(model, event, **method):
    return rs.Problem({"model": model, "event": event, "method": {"score": "x"} | method})


@pytest.mark.parametrize(
    ("model", "event", "key", "way"),
    [
        (WELL | {"jumps": "1: 0.1"}, EXIT, "jumps", 'dynamics "jump"'),
        (WELL | {"step": 0.1}, EXIT, "step", 'dynamics "metropolis"'),
        (WELL | {"mass": 2}, EXIT, "mass", 'dynamics "underdamped"'),
        (WELL | {"ends": "mirror"}, EXIT, "ends", "Only a field"),
        (WELL | {"friction": 1, "sigma": 3}, EXIT, "sigma", "friction γ"),
        (WELL | {"dynamics": "metropolis", "step": 1, "sigma": 3}, EXIT, "sigma", '"diffusion"'),
        (COUNT | {"dynamics": "jump", "drift": "-x"}, EXIT, "drift", 'dynamics "diffusion"'),
        (WELL, RACE | {"horizon": 1}, "horizon", '"exit"'),
        (WELL, RACE | {"kind": "transition", "horizon": 1}, "horizon", '"exit"'),
        (WELL, EXIT | {"avoid": "x < -1"}, "avoid", 'kind "hitting" or "transition"'),
        (WELL, EXIT | {"threshold": 0}, "threshold", 'kind "terminal" or "average"'),
        (
            WELL,
            {"kind": "stationary", "target": "x > 1", "mean_of": "x", "horizon": 1},
            "target",
            "A mean",
        ),
    ],
)
def test_a_key_without_effect_is_named_with_the_way_to_use_it(model, event, key, way):
    [note] = notes_on(problem(model, event))
    assert note.code == "unused-key"
    assert note.sentence.startswith(f"'{key}' has no effect") and way in note.sentence


def test_the_caution_changes_neither_the_estimate_nor_the_trust_in_it():
    plain = rs.run(problem(WELL, RACE), runs=20, seed=1)
    slipped = rs.run(problem(WELL, RACE | {"horizon": 0.5}), runs=20, seed=1)
    assert slipped.cautions == [*plain.cautions, "unused-key"]
    assert (slipped.estimate, slipped.doubted) == (plain.estimate, plain.doubted)


def test_the_sets_that_are_offered_for_a_deadline_give_its_probability():
    """B is open at the first two steps, and A is out of reach: two correlated normals."""
    walk = {"variables": "x", "drift": "0", "epsilon": 1, "dt": 1, "start": 0}
    slipped = problem(walk, {"avoid": "x < -50", "target": "x > 2", "horizon": 2})
    avoid, target = re.findall(r'[AB] "([^"]+)"', notes_on(slipped)[0].sentence)
    result = rs.run(slipped, runs=100, seed=1, avoid=avoid, target=target, horizon=None)
    exact = 1 - stats.multivariate_normal(cov=[[1, 1], [1, 2]]).cdf([2, 2])
    assert abs(result.estimate - exact) < 4 * result.standard_error < 0.2 * exact
    assert "unused-key" not in result.cautions


def test_jumps_alone_imply_jump_dynamics():
    result = rs.run(problem(COUNT, EXIT), runs=50, seed=1)
    assert abs(result.estimate - (1 - 2.5 / math.e)) < 4 * result.standard_error
    assert "unused-key" not in result.cautions


@pytest.mark.parametrize("name", rs.presets())
def test_a_saved_preset_has_no_unused_key(name):
    assert unused_keys(rs.loads(rs.load(name).to_toml())) == []


def test_what_is_saved_with_jumps_is_no_slip():
    assert notes_on(problem(COUNT | {"epsilon": 1, "dt": 0.01, "window": [[0, 5]]}, EXIT)) == []


def test_keys_that_a_change_leaves_behind_are_kept_in_silence():
    for left in rs.load("double-well", EXIT), rs.load("double-well").replace(EXIT):
        assert left.event.avoid is not None
        assert unused_keys(left) == unused_keys(left.replace(epsilon=0.2)) == []
        assert unused_keys(pickle.loads(pickle.dumps(left))) == []
        assert unused_keys(left.replace(avoid="x < -2")) == ["avoid"]
    assert unused_keys(rs.load("metropolis-well", dynamics="diffusion")) == []
    assert unused_keys(rs.load("double-well", EXIT, threshold=1)) == ["threshold"]


def test_a_slip_outlasts_other_changes():
    assert unused_keys(problem(WELL | {"jumps": "1: 1"}, RACE).replace(EXIT)) == ["jumps"]


def test_a_saved_study_warns_of_what_its_run_did(tmp_path):
    path = tmp_path / "study.sqlite"
    rs.run(
        problem(WELL | {"jumps": "1: 1"}, RACE).replace(EXIT, domain="x < 0.5"), runs=2, out=path
    )
    assert unused_keys(rs.load_study(path).results[0].problem) == ["jumps"]
    with closing(sqlite3.connect(path)) as database:  # as the first release saved it
        database.execute("DROP TABLE unused")
    assert "unused-key" not in rs.load_study(path).results[0].cautions


def test_a_command_whose_answer_has_no_warnings_tells_of_the_key_too(raresim, caplog):
    raresim.json("ladder", "franz", "--set", "mass=2")
    assert "'mass' has no effect" in caplog.text
