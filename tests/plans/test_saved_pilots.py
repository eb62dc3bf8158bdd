"""A study keeps what its pilots chose, and what the trial of its stepper found."""

import sqlite3
from contextlib import closing

import pytest

import raresim_core as rs
from tests.methods.test_stepper import TERMINAL, Counted, gambler
from tests.methods.test_stepper_trial import Forgetful


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [TERMINAL | {"algorithm": "cloning"}, {"algorithm": "weighted-ensemble"}, {"algorithm": "fms"}],
)
def test_no_pilot_is_run_again(changes, tmp_path):
    path, stepper = tmp_path / "study", Counted()
    problem = gambler(stepper, **changes)
    first = rs.run(problem, 2, seed=1, out=path)
    [saved] = rs.load_study(path).results
    assert saved.to_dict() == first.to_dict() | {"seconds": saved.seconds}
    stepper.calls = 0
    resumed = rs.run(problem, 4, seed=1, out=path, resume=True)
    assert stepper.calls == resumed.steps - first.steps


def test_a_doubted_stepper_stays_doubted(tmp_path):
    rs.run(gambler(Forgetful()), 2, seed=1, out=tmp_path / "study")
    [saved] = rs.load_study(tmp_path / "study").results
    assert (saved.doubted, saved.cautions[0]) == (True, "hidden-state")


def test_an_older_study_gets_the_tilt_that_it_had(tmp_path):
    """Release 5843c8c chose these, and did not save them."""
    path = tmp_path / "study"
    rs.run(rs.load("ou-tail", algorithm="cloning"), 2, seed=1, out=path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE pilots")
    [saved] = rs.load_study(path).results
    assert (saved.measures["tilt"], saved.measures["interval_time"]) == pytest.approx((3.26, 0.056))
    assert "ramp_time" not in saved.measures
