"""Models with hundreds of reactions, whose steps go through a dependency graph."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

import raresim_core as rs
from raresim_core.running.ensemble import Ensemble
from raresim_core.running.recording import ReplicaRecording
from raresim_core.scores.choosing import prepare

SPECIES = 60
# Molecules that move independently, and start as none, have Poisson numbers.
RING = rs.Problem(
    {
        "model": {
            "reactions": [
                *(f"X{k} <-> X{(k + 1) % SPECIES}: 2, 1" for k in range(SPECIES)),
                *(f"-> X{k}: {1 + k % 3}" for k in range(SPECIES)),
            ],
            "start": {"X0": 0},
        },
        "event": {"kind": "terminal", "observable": "X7", "threshold": 7.5, "horizon": 1},
        "method": {"score": "X7*exp(2*t)", "replicas": 50},
    }
)
SMALL = ["2P <-> D: 0.05, 1", "-> P: 4", "P => : P^2/(3 + P)", "D -> : 0.5"]
BYSTANDERS = [f"Y{k} <-> Y{k + 1}: 1, 1" for k in range(55)]


def assert_near(result, value, error=0.0):
    assert result.standard_error < 0.15 * value
    assert abs(result.estimate - value) < 4 * math.hypot(result.standard_error, error)


def mean_of_x7():
    one, flows = np.eye(SPECIES), np.zeros((SPECIES + 1, SPECIES + 1))
    flows[:-1, :-1] = 2 * np.roll(one, 1, axis=0) + np.roll(one, -1, axis=0) - 3 * one
    flows[:-1, -1] = 1 + np.arange(SPECIES) % 3
    return expm(flows)[7, -1]


@pytest.mark.slow
@pytest.mark.parametrize("others", [0, 20])
def test_the_tail_is_poissons_whether_or_not_the_score_is_thinned(others):
    score = RING.method.score + "".join(f" + X{k}/999" for k in range(30, 30 + others))
    assert_near(rs.run(RING.replace(score=score), 150, 1, threads=1), poisson.sf(7, mean_of_x7()))


def test_every_jump_counts_as_work():
    result = rs.run(RING.replace(algorithm="crude", replicas=400), 1, 1)
    # 120 births in the time 1, and then each molecule hops at the rate 3.
    assert result.steps / 400 == pytest.approx(120 + 3 * 60, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "event",
    [
        {"kind": "hitting", "avoid": "P <= 2", "target": "P >= 12"},
        {"kind": "exit", "domain": "P < 12", "horizon": 2},
        {"kind": "exit", "domain": "P < 12", "horizon": 2, "algorithm": "restart"},
        {"kind": "average", "observable": "P", "threshold": 7.5, "horizon": 2},
    ],
)
def test_bystanders_change_nothing(event):
    common = {"observable": None, "score": "P/3", "replicas": 100} | event
    small = RING.replace(common, reactions=SMALL, start={"P": 5})
    large = small.replace(reactions=BYSTANDERS + SMALL, start={"P": 5, "Y9": 20})
    runs = 4000 if "algorithm" in event else 30
    one, other = rs.run(large, runs, 1, threads=1), rs.run(small, runs, 2, threads=1)
    assert_near(one, other.estimate, other.standard_error)


def test_runs_are_the_same_on_any_threads_and_lanes_and_when_walked_again():
    problem, found = prepare(RING.replace(replicas=10)).problem, []
    for threads, lanes in ((1, 1), (2, 4)):
        ensemble = Ensemble(problem, 5, 9, threads=threads, lanes=lanes)
        ensemble.finish()
        found.append(ensemble.rows[["log_estimate", "steps"]].tolist())
    assert found[0] == found[1]
    run = ReplicaRecording(problem, 5)
    assert run.finish().steps == found[0][0][1]
    last = len(run.entries) - 1
    assert (run.path(last).points[-1, :-1] == run.ends[last]).all()


def test_a_rate_that_turns_negative_is_named():
    reactions = [*BYSTANDERS, "=> P: 9*(2.5 - P)"]
    problem = RING.replace(reactions=reactions, start={"Y9": 20}, observable="Y0", score="Y0")
    with pytest.raises(rs.ProblemError, match=r"2\.5 - P"):
        rs.run(problem, 1, 1)
