"""Reading a result simulates nothing, apart from the short pilots that its warnings tell of."""

import pytest

import raresim_core as rs
from raresim_core.engine.guard import Guard
from raresim_core.methods.rates.basin import basin_of
from tests.transitions import epidemic

ATTRIBUTES = [name for name in vars(rs.Result) if not name.startswith("_")]
WITH_PILOTS = {"warnings", "cautions", "describe", "to_dict"}


@pytest.mark.parametrize(
    "problem",
    [
        rs.load("double-well", epsilon=0.0512),
        rs.load("double-well", epsilon=0.0513, algorithm="fms"),
        rs.load("ou-average", algorithm="cloning", dt=0.0512, replicas=20),
        epidemic(20, 10, replicas=20),
    ],
    ids=["ams", "fms", "cloning", "rate"],
)
def test_a_saved_study_is_read_without_simulating(problem, tmp_path, monkeypatch):
    rs.run(problem, 20, seed=1, out=tmp_path / "study.sqlite")
    basin_of.cache_clear()  # as in a new process
    [result] = rs.load_study(tmp_path / "study.sqlite").results
    calls, run = [], Guard.run
    monkeypatch.setattr(Guard, "run", lambda guard, work: calls.append(work) or run(guard, work))
    for name in ATTRIBUTES:
        if name not in WITH_PILOTS:
            getattr(result, name)
            assert not calls, name
