import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.plans.exports import csv_text
from raresim_core.theory import ideal_laws as laws
from tests import exact

UNSEEN = "the predicted variance is over three times the measured one"
WELL = rs.load("double-well")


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


def test_running_until_an_error():
    found = [rs.run(WELL, seed=1, until_error=0.02, threads=threads) for threads in (1, 3)]
    assert found[0].relative_error <= 0.02 < rs.run(WELL, found[0].runs * 3 // 4, 1).relative_error
    assert (found[0].runs, found[0].estimate) == (found[1].runs, found[1].estimate)
    assert rs.run(WELL, seed=1, until_error=0.9, min_runs=30).runs == 30
    assert "has not come down" in " ".join(rs.run(WELL, 60, 1, until_error=1e-4).warnings)


def test_a_sweep_of_dt_finds_the_diffusions_answer():
    problem = rs.load("headwind", c=0, epsilon=0.5)
    fit = rs.sweep(problem, "dt", [0.002, 0.008, 0.02], 400, 1).trends["as typed"].fit
    limit = math.exp(fit["log_limit"])
    assert exact.agrees(
        limit, limit * fit["limit_relative_error"], math.expm1(0.8) / math.expm1(4.8)
    )
    assert fit["bias_slope"] < 0


def test_a_sweep_of_epsilon_stands_beside_theory():
    columns = (
        rs.sweep(rs.load("headwind", dt=0.004), "epsilon", [0.3, 0.6], 100, 1)
        .trends["as typed"]
        .columns
    )
    assert (columns["cost"][0], columns["max_loss"][0]) == pytest.approx((2, 0.8), abs=0.01)
    assert columns["measured_cost"] == pytest.approx([2, 2], abs=0.5)


def test_reactive_paths_of_brownian_motion():
    # Given that it reaches 1 before 0, its mean duration from x is (1 − x²)/3, and 2y(1 − y) is its Green function.
    problem = rs.load(
        "headwind", drift=[0, 0], epsilon=1, dt=1e-4, avoid="x <= 0", start=[0.02, 0], c=0
    )
    found = rs.reactive_paths(problem, 40, 1, window=[[0, 1], [-3, 3]], replicas=50)
    assert exact.agrees(*found.mean("t"), 1 / 3, slack=0.025)  # steps overshoot each end by 0.006
    assert exact.agrees(*found.mean("y^2"), 1 / 3, slack=0.025)
    assert found.density.sum(axis=1).reshape(4, -1).sum(axis=1) == pytest.approx(
        np.array([5, 11, 11, 5]) / 32, abs=0.03
    )


@pytest.mark.parametrize(
    ("law", "threshold", "kill"), [("norm", 4, 1), (stats.pareto(2), 100, 1), ("gamma(2)", 12, 7)]
)
def test_the_ideal_case(law, threshold, kill):
    found = rs.ideal(law, threshold, 50, kill, 4000, 1)
    assert exact.agrees(found.ratios.mean(), found.ratios.std() / 4000**0.5, 1)
    if kill == 1:
        mean, squares = -50 * found.log_probability, np.square(found.ratios - 1)
        assert exact.agrees(found.iterations.var(), mean * (2 / 4000) ** 0.5, mean)
        assert exact.agrees(
            squares.mean(), squares.std() / 4000**0.5, math.expm1(-found.log_probability / 50)
        )
        covers = [
            low < found.log_probability < high
            for low, high in (laws.log_interval(n, 50) for n in found.iterations)
        ]
        assert np.mean(covers) == pytest.approx(0.952, abs=4 * math.sqrt(0.05 / 4000))


def test_the_rate_functions():
    log_p, logs = -8.0, np.array([-11, -9, -7, -5.0])
    adaptive = laws.adaptive_rate(log_p, logs)
    assert (laws.crude_rate(log_p, logs) < laws.fixed_rate(log_p, logs, 5)).all()
    assert (laws.fixed_rate(log_p, logs, 5) < adaptive).all()
    assert laws.fixed_rate(log_p, logs, 10**5) == pytest.approx(adaptive, rel=1e-3)
    assert -stats.poisson.logpmf(-logs * 10**5, 8 * 10**5) / 10**5 == pytest.approx(
        adaptive, abs=1e-4
    )


@pytest.mark.parametrize("law", ["poisson(3)", "os", "gamma", stats.poisson(3), "norm(0, -1)"])
def test_the_ideal_case_needs_a_continuous_law(law):
    with pytest.raises(rs.ProblemError):
        rs.ideal(law, 5)


def test_text_stays_text_in_csv():
    assert (
        csv_text({"=a": ["=1+1", "-x", "x"], "n": [-1.5, math.nan, 2]})
        == "'=a,n\n'=1+1,-1.5\n'-x,\nx,2\n"
    )


def test_a_few_runs_that_agree_by_luck_keep_their_own_error():
    one = rs.run(rs.load("double-well", epsilon=0.02), seed=1)
    twins = rs.Result(one.problem, 1, 2, np.tile(one.rows, 2), 0.0)
    assert twins.relative_error == pytest.approx(one.relative_error / 2**0.5)
    thin = rs.run(one.problem, 2, 1, replicas=20)
    assert any("itself rough" in warning or "Apparent bias" in warning for warning in thin.warnings)


def test_a_score_whose_runs_hide_their_variance_does_not_win(tmp_path):
    """With x, few runs find the upper channel. The rest agree well with each other, and are too low."""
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


def test_no_prediction_is_shown_from_too_coarse_a_grid_and_a_common_warning_stands_once():
    assert rs.run(rs.load("rotating-well", replicas=10), 2, 1).predicted is None
    found = rs.compare(rs.load("driven-ring", dt=0.01), ["ams", "crude"], 30, 1)
    assert [warning[:9] for warning in found.warnings if "is long for this drift" in warning] == [
        "dt = 0.01"
    ]
    found = rs.sweep(WELL, "dt", [0.01, 0.5], 1, 1, candidates={"a": "ams", "b": "crude"})
    [shared] = [warning for warning in found.warnings if "is long for this drift" in warning]
    assert shared.startswith("a, dt = 0.5 and b, dt = 0.5: ")
