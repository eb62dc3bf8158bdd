"""Heights are found in strips that suit the processor, which must change no run."""

import pytest

import raresim_core as rs
from raresim_core.engine import passes, walkers
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.choosing import prepare


@pytest.mark.slow
@pytest.mark.parametrize("strip", [4, 16])
@pytest.mark.parametrize("lanes", [1, 4, 8, 16])
def test_the_runs_are_the_same_on_any_processor(monkeypatch, lanes, strip):
    def runs(lanes):
        ensemble = Ensemble(prepare(rs.load("three-well", replicas=10)).problem, 1, 20, lanes=lanes)
        ensemble.finish()
        return ensemble.rows[["log_estimate", "steps", "iterations"]].tolist()

    usual = runs(1)
    monkeypatch.setattr(passes, "strip_width", lambda: strip)
    monkeypatch.setattr(walkers, "compile_observe", passes.compile_observe.__wrapped__)
    assert runs(lanes) == usual
