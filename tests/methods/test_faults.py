"""Faults that codes of this kind have shipped."""

import pytest

import raresim_core as rs
from raresim_core.methods import ALGORITHMS, algorithms_for
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.replays import watch

WELL = rs.load("double-well")
GENTLE = WELL.replace(score_scale=1e-3)  # or particles that are swept uphill would explode first

# The double well with each kind of event. Each algorithm in the registry meets one of them.
MODEL = {"variables": "x", "potential": "x^4/4 - x^2/2", "epsilon": 0.3, "dt": 0.01, "start": -0.8}
SETS = {"avoid": "x <= -1", "target": "x >= 1"}
EVENTS = {
    "hitting": SETS | {"avoid": "x <= -2"},
    "transition": SETS,
    "exit": {"domain": "x < 1", "horizon": 20},
    "terminal": {"observable": "x", "threshold": 1, "horizon": 20},
    "stationary": {"target": "x >= 1", "horizon": 20},
}
OWN_SETTINGS = {  # so that no pilot has to choose them
    "score": "x",
    "levels": [0.0],
    "bins": [0.0],
    "walkers": 10,
    "interval": 0.5,
    "run_time": 20,
    "tilt": 1,
}


def first_fits():
    """Each algorithm, with the first of those events that it takes."""
    found = {}
    for kind in EVENTS:
        for algorithm in algorithms_for(kind, "diffusion").values():
            found.setdefault(algorithm, kind)
    return found


FITS = first_fits()
every_algorithm = pytest.mark.parametrize("algorithm", FITS, ids=lambda one: one.__name__)


def well_for(algorithm, **changes):
    kind = FITS[algorithm]
    method = {key: value for key, value in OWN_SETTINGS.items() if key in algorithm.keys}
    method["algorithm"] = algorithm.name
    problem = rs.Problem({"model": MODEL, "event": EVENTS[kind] | {"kind": kind}, "method": method})
    return problem.replace(changes)


def test_no_algorithm_is_left_out():
    assert set(ALGORITHMS) <= set(FITS)


@pytest.mark.slow
@every_algorithm
def test_a_run_that_is_cut_short_has_no_estimate(algorithm):
    result = rs.run(well_for(algorithm, max_steps=100), 5, seed=1)
    assert (result.status, result.estimate, result.standard_error) == ("unfinished", None, None)
    assert "max_steps" in result.warnings[0]


@pytest.mark.slow
@every_algorithm
def test_a_step_too_long_is_reported(algorithm):
    """A path lands in B long before it overflows."""
    result = rs.run(well_for(algorithm, potential="500*(x + 0.8)^2"), 5, seed=1)
    assert (result.status, result.estimate) == ("diverged", None)
    assert "smaller dt" in result.warnings[0]


@pytest.mark.parametrize("algorithm", algorithms_for("hitting", "diffusion"))
def test_a_step_that_leaps_over_the_sets_is_reported(algorithm):
    changes = {"dt": 3, "avoid": "abs(x + 1) < 0.01", "target": "abs(x - 1) < 0.01"}
    result = rs.run(GENTLE, 5, seed=1, algorithm=algorithm, levels=[0.0], **changes)
    assert (result.status, result.estimate) == ("diverged", None)
    assert "smaller dt" in result.warnings[0]


@pytest.mark.parametrize("algorithm", algorithms_for("hitting", "diffusion"))
def test_a_certain_event(algorithm):
    assert rs.run(WELL, 2, seed=1, start=1.2, algorithm=algorithm).estimate == 1
    assert rs.run(GENTLE, 2, seed=1, drift="20", algorithm=algorithm).estimate == 1


def test_an_empty_target_is_named():
    result = rs.run(WELL, seed=1, target="x^2 < -1", max_steps=10**6)
    assert not result.estimate
    assert "event.target is not empty" in " ".join(result.warnings)


def test_a_trap_is_located():
    result = rs.run(WELL, seed=1, target="x >= 3", epsilon=0.01, start=0.9, max_steps=10**6)
    assert result.status == "unfinished"
    assert "trapped" in result.warnings[0]
    assert float(result.warnings[0].split("x = ")[1].split(")")[0]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"target": "x >= -2 and x <= -1.5"}, "event.target", "overlap: (x = -1."),
        ({"start": -1}, "model.start", "(x = -1) lies in A"),
        ({"epsilon": 0}, "model.epsilon", "above 0"),
        ({"dt": -1}, "model.dt", "above 0"),
        ({"kill": 100}, "method.kill", "below replicas"),
        ({"replicas": 10**6}, "method.replicas", "100,000"),
        ({"replicas": 1}, "method.replicas", "from 2"),
        ({"score": "sqrt(x)"}, "method.score", "undefined at (x = -0.8)"),
        ({"score": "-sqrt(-x)"}, "method.score", "undefined at (x = 0."),
        ({"algorithm": "asm"}, "method.algorithm", "ams"),
        ({"algorithm": "fms", "levels": [0.2, 0.1]}, "method.levels", "must rise"),
        ({"sigma": 0}, "model.sigma", "nothing is random"),
    ],
)
def test_impossible_settings_are_refused_by_name(changes, key, words):
    with pytest.raises(rs.ProblemError) as refusal:
        rs.run(WELL.replace(changes), seed=1)
    assert refusal.value.key == key
    assert words in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        *(
            (name, {})
            for name in (
                "maier-stein",
                "three-well",
                "driven-ring",
                "ou-exit",
                "queue",
                "metropolis-well",
            )
        ),
        ("franz", {"horizon": 2, "temperatures": 2, "mean_of": "x"}),
    ],
)
def test_a_run_is_the_same_in_any_lane_and_thread(preset, changes):
    problem = rs.load(preset, changes, replicas=10)
    found = []
    for lanes, threads in [(1, 1), (4, 1), (8, 3), (16, 2)]:
        ensemble = Ensemble(problem, 5, 40, lanes=lanes, threads=threads)
        while not ensemble.done:
            ensemble.advance(0.01)
        found.append(ensemble.rows[["log_estimate", "steps"]].tolist())
    assert found[1:] == found[:1] * 3
    assert len(set(found[0])) > 10
    assert watch(problem, 5, 17).finish().rows[["log_estimate", "steps"]].tolist() == [found[0][17]]


@pytest.mark.slow
def test_endless_splitting_is_blamed_on_the_score():
    problem = rs.load(
        "maier-stein",
        kind="exit",
        domain="x < 0.5",
        horizon=2,
        algorithm="restart",
        max_steps=10**7,
    )
    result = rs.run(problem, 50, 1)
    assert result.status == "unfinished"
    assert "too steep" in result.failure.message
    assert "max_steps" not in result.failure.message
