"""Who is killed and copied, and what a run tells from that."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.running.recording import ReplicaRecording

WELL = rs.load("double-well")


@pytest.mark.parametrize("changes", [{"kill": 7}, {"score": "floor(20*x)"}])
def test_every_copy_branches_just_above_its_iterations_level(changes):
    run = ReplicaRecording(WELL.replace(replicas=30, **changes), seed=1)
    run.finish()
    entries = run.entries
    assert np.bincount(entries["iteration"])[1:].min() >= changes.get("kill", 1)
    for number in np.flatnonzero(entries["parent"] >= 0):
        copy, points = entries[number], run.path(number).points
        parent, killed = entries[copy["parent"]], entries[copy["replaces"]]
        assert killed["score"] <= copy["level"] < parent["score"]
        assert parent["iteration"] < copy["iteration"]
        assert (
            points[(points[:, -1] > copy["level"]).argmax(), :-1].tolist()
            == run.path(number).branching.tolist()
        )


def test_extinct_runs_stay_in_the_mean_and_bring_a_warning():
    result = rs.run(rs.load("drifted-walk", replicas=5), 2000, seed=1)
    assert result.extinct_runs == np.isneginf(result.log_estimates).sum() > 100
    assert result.estimate == pytest.approx(np.exp(result.log_estimates).sum() / 2000)
    assert any("died out" in warning and "use more" in warning for warning in result.warnings)


def test_a_score_that_points_away_is_named_as_the_cause():
    result = rs.run(WELL, 3, seed=1, score="-x", epsilon=0.02)
    assert (result.estimate, result.log10_estimate, result.extinct_runs) == (0, None, 3)
    assert "rise towards B" in " ".join(result.warnings)


@pytest.mark.slow
def test_one_runs_error_bar_is_unbiased():
    result = rs.run(rs.load("drifted-walk", replicas=40), 40_000, seed=1)
    told = np.nan_to_num(result.rows["relative_variance"]) * result.ratios**2
    excess = told - (result.ratios - 1) ** 2
    assert abs(excess.mean()) < 4 * excess.std() / 200 < 0.15 * told.mean()
