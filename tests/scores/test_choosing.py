"""The scores `auto` and `learned`, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.scores import choosing
from raresim_core.scores.replays import watch

TANDEM = 1.138931e-9  # from the master equation


def is_right(result, exact):
    """Within four standard errors, which are together under 15%."""
    return abs(result.estimate - exact) < 4 * result.standard_error < 0.15 * exact


def walk(start=0.0, unit=1.0, **event):
    """A Gaussian walk of 20 steps that drifts away from the event, in any unit."""
    model = {"variables": "depth", "drift": -unit, "sigma": unit, "epsilon": 1, "dt": 0.05}
    event = {"kind": "terminal", "observable": "depth", "horizon": 1} | event
    return rs.Problem({"model": model | {"start": start}, "event": event})


@pytest.mark.slow
@pytest.mark.parametrize(("start", "unit"), [(0, 1), (5e-3, 1e-9), (-3e8, 1e5)])
def test_a_terminal_event_in_any_units(start, unit):
    problem = walk(start, unit, threshold=start + 3.5 * unit)
    result = rs.run(problem, 1000, seed=1, score="learned")
    assert is_right(result, stats.norm.sf(4.5))
    exact_committor = "(depth - 3.5 - (1 - t))/sqrt(1.0001 - t)"  # up to a rising function
    best = rs.run(walk(threshold=3.5), 400, seed=1, score=exact_committor)
    assert result.relative_variance < 1.6 * best.relative_variance


@pytest.mark.slow
def test_an_average_with_no_score():
    times = 0.05 * np.arange(1, 21)
    exact = stats.norm.sf(2, -times.mean(), math.sqrt(np.minimum.outer(times, times).mean()))
    result = rs.run(walk(kind="average", threshold=2), 800, seed=1)
    assert is_right(result, exact)
    assert result.choice.first_score == "timed"
    assert result.choice.chosen == "learned"


@pytest.mark.slow
def test_a_field_through_a_few_directions():
    sites, steps = 40, 20
    model = {"variables": f"u[{sites}]", "drift": "u[i-1] - 2.1*u[i] + u[i+1]", "ends": "periodic"}
    event = {"kind": "terminal", "observable": "u[7]", "threshold": 2, "horizon": 0.1 * steps}
    problem = rs.Problem({"model": model | {"epsilon": 1, "dt": 0.1, "start": 0}, "event": event})
    gains = 1 + 0.1 * (2 * np.cos(2 * np.pi * np.arange(sites) / sites) - 2.1)
    variance = 0.1 * sum((gains ** (2 * step)).mean() for step in range(steps))
    result = rs.run(problem, 600, seed=1, score="learned")
    assert is_right(result, stats.norm.sf(2 / math.sqrt(variance)))
    rarer = rs.run(problem, seed=1, score="learned", threshold=3).choice
    assert rarer.variance_after < rarer.variance_before / 2


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "runs"), [("ams", 600), ("fms", 600), ("restart", 150_000)])
def test_jumps_with_each_algorithm(algorithm, runs):
    result = rs.run(rs.load("tandem"), runs, seed=1, score="learned", algorithm=algorithm)
    assert result.choice.chosen == "learned"
    assert is_right(result, TANDEM)


@pytest.mark.slow
def test_importance_sampling_is_pushed_by_the_score_times_epsilon():
    problem = rs.load("ou-exit", algorithm="importance-sampling", horizon=2, epsilon=0.15)
    result = rs.run(problem, 4000, seed=1, score="learned")
    crude = rs.run(problem, 1, seed=1, algorithm="crude", replicas=400_000)
    assert result.relative_variance < 0.05 / crude.estimate
    assert abs(result.estimate - crude.estimate) < 4 * math.hypot(
        result.standard_error, crude.standard_error
    )


@pytest.mark.slow
def test_auto_says_what_it_gained(raresim):
    found = raresim.json("run", "tandem", "--set", "score=auto", "--runs", 200, "--seed", 1)
    choice = found["choice"]
    assert abs(found["estimate"] - TANDEM) < 4 * found["standard_error"]
    assert found["relative_variance"] < 50
    assert found["pilot_steps"] == choice["pilot_steps"] > 0
    assert (choice["first_score"], choice["gain"] > 2) == ("b", True)
    assert "times less work" in " ".join(
        raresim("run", "tandem", "--set", "score=auto").out.split()
    )


def test_auto_keeps_a_perfect_score_and_pilots_do_not_count():
    problem = rs.load("double-well")
    plain, auto = (rs.run(problem, 5, seed=1, score=score) for score in ("x", "auto"))
    assert auto.choice.chosen == "first"
    assert (auto.estimate, auto.steps) == (plain.estimate, plain.steps)
    assert (plain.choice, plain.pilot_steps) == (None, 0)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["0", "-b", "floor(b/7)", "log(5 - a)"])
def test_a_hopeless_first_score_is_rescued(first):
    result = rs.run(rs.load("tandem", score=first), 600, seed=1, score="learned")
    assert is_right(result, TANDEM)
    assert result.relative_variance < 70


@pytest.mark.slow
def test_pilots_that_die_out_get_more_replicas():
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 1; -1: 400", "start": 1}
    problem = rs.Problem({"model": model, "event": {"avoid": "n <= 0", "target": "n >= 4"}})
    result = rs.run(problem, 200, seed=1, score="learned", replicas=5000)
    assert result.choice.chosen == "learned"
    assert is_right(result, 399 / (400**4 - 1))


def test_an_event_that_cannot_happen_is_said_to_be_unlearned():
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 3 - n; -1: n", "start": 0}
    event = {"kind": "exit", "domain": "n < 5", "horizon": 1}
    result = rs.run(rs.Problem({"model": model, "event": event}), 2, seed=1, score="learned")
    assert (result.estimate, result.choice.chosen) == (0, "first")
    assert "not-learned" in result.cautions


@pytest.mark.slow
def test_first_scores_that_disagree_are_told_and_the_blind_one_is_dropped():
    # The way that the first score favours is 10⁴ times less likely than the other.
    model = {
        "variables": ["a", "b"],
        "dynamics": "jump",
        "jumps": [
            {"change": [1, 0], "rate": "where(b == 0, 1, 0)"},
            {"change": [0, 1], "rate": "where(a == 0, 2.3, 0)"},
            {"change": [-20, -20], "rate": "3"},
        ],
        "start": [0, 0],
    }
    event = {"avoid": "a < 0", "target": "a + b >= 16"}
    problem = rs.Problem({"model": model, "event": event, "method": {"score": "a"}})
    result = rs.run(problem, 400, seed=1, score="learned")
    assert "The first scores disagree: a gave" in result.choice.sentence
    assert is_right(result, (2.3 * (2.3 / 5.3) ** 15 + 0.25**15) / 6.3)


def test_the_formula_becomes_the_first_score():
    problem = rs.load("duffing", algorithm="fms", levels=[-0.5, 0, 0.5])
    auto = problem.replace(score="auto")
    assert (auto.method.first_score, auto.method.levels) == ("x", 3)
    assert auto.replace(score="learned").method.first_score == "x"
    assert problem.replace(score="auto", first_score="p").method.first_score == "p"
    assert rs.load("headwind", score="committor").replace(score="auto").method.first_score is None
    with pytest.raises(rs.ProblemError, match=r"method\.first_score"):
        rs.run(auto, first_score="x +")


@pytest.mark.slow
def test_parameters_keep_the_new_names():
    problem = rs.load("tandem", parameters={"auto": 1, "learned": 2, "first_score": 3, "seed": 4})
    assert problem.replace(score="auto").score_name is None
    assert problem.replace(first_score=5).parameters["first_score"] == 5
    assert rs.run(problem, seed=1, score=None).choice.chosen != "first"
    better = rs.improve(problem, seed=7).problem
    assert (better.score_name, better.parameters["seed"]) == ("learned", 7)


def test_learning_can_be_cancelled():
    def cancel(done):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        rs.run(rs.load("futile-cycle"), seed=1, score="learned", progress=cancel)


@pytest.mark.slow
def test_a_study_keeps_its_score(tmp_path, monkeypatch):
    problem, out = rs.load("tandem", score="learned"), tmp_path / "study.sqlite"
    whole = rs.run(problem, 12, seed=1)
    assert watch(problem, 1, 3).finish().log_estimate == whole.log_estimates[3]
    assert rs.tail(problem, 2, seed=1).choice == whole.choice
    rs.run(problem, 5, seed=1, out=out)

    choosing._recent.clear()
    monkeypatch.setattr(choosing, "Contest", None)  # nothing may be learned again
    resumed = rs.run(problem, 12, out=out, resume=True)
    [saved] = rs.load_study(out).results
    assert resumed.log_estimates.tolist() == whole.log_estimates.tolist()
    assert saved.choice == resumed.choice == whole.choice
    genealogy = rs.history(saved.problem, saved.seed, 3)["genealogy"]
    assert genealogy["steps"].sum() == whole.rows["steps"][3]
    with pytest.raises(rs.ProblemError, match="holds another study"):
        rs.run(problem, 12, out=out, resume=True, score="auto")


def test_an_algorithm_without_a_score_learns_none():
    result = rs.run(rs.load("duffing"), seed=1, score="auto", algorithm="crude", replicas=1000)
    assert (result.status, result.pilot_steps) == ("ok", 0)
