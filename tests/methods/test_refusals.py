"""What cannot be run is refused early, and with a way round that works."""

import tracemalloc

import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.methods.replicas import base
from tests.exact import assert_agrees


def field(sites, replicas, score):
    model = {"variables": f"u[{sites}]", "drift": "-u", "epsilon": 1, "dt": 0.01, "start": 0}
    event = {"kind": "terminal", "observable": "mean(u)", "threshold": 0.05, "horizon": 1}
    method = {"replicas": replicas, "score": score}
    return rs.Problem({"model": model, "event": event, "method": method})


def bytes_spent_on_refusing(problem, words):
    tracemalloc.start()
    try:
        with pytest.raises(rs.ProblemError, match=words):
            rs.run(problem, seed=1, threads=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("score", ["mean(u)", "auto"])
def test_too_many_replicas_of_a_large_field_are_refused_at_once(score):
    assert bytes_spent_on_refusing(field(10_000, 5000, score), "at most 1,562 replicas") < 1e8


def test_paths_that_will_not_fit_are_refused_when_the_first_show_it(monkeypatch):
    """The score t makes a record of every step: 7 pages of 26 kB for each replica."""
    monkeypatch.setattr(base, "MAX_RECORD_BYTES", 10**8)
    rs.run(field(200, 400, "t"), seed=1, threads=1)
    assert bytes_spent_on_refusing(field(200, 2000, "t"), "need over 0.1 GB") < 4e7


def test_the_way_round_for_reactions_at_equilibrium_gives_the_stationary_law():
    model = {"reactions": "-> X: 4; X -> : 1"}
    event = {"kind": "stationary", "target": "X > 12", "horizon": 12}
    problem = rs.Problem({"model": model, "event": event})
    with pytest.raises(rs.ProblemError, match='choose the kind "terminal"'):
        rs.run(problem)
    settled = problem.replace(kind="terminal", observable="X", threshold=12, score="committor")
    assert_agrees(rs.run(settled, runs=50, seed=1), stats.poisson(4).sf(12))
