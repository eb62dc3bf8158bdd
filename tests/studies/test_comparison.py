import math

import numpy as np
import pytest

import raresim_core as rs
from tests import exact

UNSEEN = "the predicted variance is more than these runs can show"
WELL = rs.load("double-well")


@pytest.mark.slow
def test_the_winner_is_named_only_when_the_data_can_tell():
    assert rs.compare(WELL.replace(epsilon=0.03), ["ams", "crude; N=20000"], 200, 1).winner == "ams"
    for candidates, runs, words in (
        (["x", "exp(x)"], 200, "Too close"),
        (["ams", "crude"], 5, "at least 20"),
        (["epsilon=0.1", "epsilon=0.05"], 50, "different numbers"),
    ):
        found = rs.compare(WELL, candidates, runs, 1)
        assert found.winner is None
        assert words in found.verdict


def test_the_variance_of_a_whole_run_is_marked_beside_that_of_replicas():
    def marked(*candidates):
        heading, *rows = rs.compare(WELL, candidates, 4, 1).table()
        return [row[heading.index("rel. variance")].endswith("(N = 1)") for row in rows]

    assert marked("ams", "weighted-ensemble") == [False, True]
    assert marked("weighted-ensemble", "weighted-ensemble; walkers=8") == [False, False]


def test_apparent_bias_is_flagged_where_it_happens():
    rare = WELL.replace(epsilon=0.01)
    assert not rs.run(rare, 200, 1).skewed
    assert "Apparent bias" in " ".join(rs.run(rare, 200, 1, replicas=6).warnings)


def test_intervals_without_a_warning_cover_the_truth():
    whole, truth = rs.run(WELL, 8000, 1, replicas=20), exact.double_well(0.05)
    studies = [rs.Result(WELL, 1, 40, rows, 0.0) for rows in np.split(whole.rows, 200)]
    covers = [one.interval[0] <= truth <= one.interval[1] for one in studies if not one.skewed]
    assert len(covers) > 150
    assert np.mean(covers) == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / len(covers)))


def test_a_few_runs_that_agree_by_luck_keep_their_own_error():
    one = rs.run(rs.load("double-well", epsilon=0.02), seed=1)
    twins = rs.Result(one.problem, 1, 2, np.tile(one.rows, 2), 0.0)
    assert twins.relative_error == pytest.approx(one.relative_error / 2**0.5)
    thin = rs.run(one.problem, 2, 1, replicas=20)
    assert any("itself rough" in warning or "Apparent bias" in warning for warning in thin.warnings)


@pytest.mark.slow
def test_a_score_whose_runs_hide_their_variance_does_not_win(tmp_path):
    """With x, few runs find the upper channel. The rest agree well, and are too low."""
    problem = rs.load("three-well")
    found = rs.compare(problem, [problem.method.score, "x"], 100, 1, out=tmp_path / "study")
    sound, bad = found.results
    assert bad.work < sound.work
    assert not bad.skewed
    assert found.winner is None
    assert "x looks cheaper" in found.verdict
    [warning] = found.warnings
    assert warning.startswith(f"x: Apparent bias is likely: {UNSEEN}")
    assert found.table()[0][5] == "predicted"
    assert rs.load_study(tmp_path / "study").verdict == found.verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run"], ["sweep", "replicas", "100"], ["tail"], ["paths"]], ids=lambda c: c[0]
)
def test_every_study_warns_when_its_runs_hide_their_variance(command, raresim):
    found = raresim.json(
        command[0], "three-well", *command[1:], "--set", "score=x", "--runs", 20, "--seed", 1
    )
    assert any(UNSEEN in warning for warning in found["warnings"])


def test_replayed_runs_bring_the_warnings_of_the_same_runs():
    few = WELL.replace(epsilon=0.01, replicas=4)
    expected = rs.run(few, 30, 1).warnings
    assert any("Apparent bias" in warning for warning in expected)
    assert rs.tail(few, 30, 1).warnings == expected
    assert rs.tail(WELL, 30, 1).warnings == []


@pytest.mark.slow
def test_no_prediction_is_shown_from_too_coarse_a_grid_and_a_common_warning_stands_once():
    assert rs.run(rs.load("rotating-well", replicas=10), 2, 1).predicted is None
    found = rs.compare(rs.load("driven-ring", dt=0.01), ["ams", "crude"], 30, 1)
    assert [warning[:9] for warning in found.warnings if "is long for this drift" in warning] == [
        "dt = 0.01"
    ]
    found = rs.sweep(WELL, "dt", [0.01, 0.5], 1, 1, candidates={"a": "ams", "b": "crude"})
    [shared] = [warning for warning in found.warnings if "is long for this drift" in warning]
    assert shared.startswith("a, dt = 0.5 and b, dt = 0.5: ")
