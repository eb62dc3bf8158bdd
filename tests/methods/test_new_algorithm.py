"""An algorithm that is written outside the package needs only to be registered."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods import ALGORITHMS
from raresim_core.scores.replays import watch
from tests import exact
from tests.methods.outside_algorithm import ShareSplitting


@pytest.fixture
def problem():
    ALGORITHMS.add(ShareSplitting)
    yield rs.load("drifted-walk", algorithm=ShareSplitting.name, replicas=100)
    ALGORITHMS.remove(ShareSplitting)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"kill_share": 0.2}])
def test_it_gets_the_exact_answer(problem, changes):
    exact.assert_agrees(rs.run(problem, 2000, seed=1, **changes), exact.drifted_walk())


def test_its_key_is_saved_and_checked(problem):
    assert rs.loads(problem.replace(kill_share=0.3).to_toml()).method.kill_share == 0.3
    with pytest.raises(rs.ProblemError, match="kill_share"):
        problem.replace(kill_share=2)


def test_it_is_watched(problem):
    run = watch(problem.replace(kill_share=0.7), 1, 2)
    whole = rs.run(problem, 8, seed=1, kill_share=0.7)
    assert run.finish().log_estimate == whole.log_estimates[2]
    assert np.bincount(run.entries["iteration"]).min() >= 70
    assert run.path(run.entries["score"].argmax()).points[-1, 0] >= 1.9


@pytest.mark.slow
def test_it_is_compared(problem):
    found = rs.compare(problem, ["ams", ShareSplitting.name], runs=2000, seed=1)
    assert found.results[1].problem.method.algorithm == ShareSplitting.name
    for result in found.results:
        exact.assert_agrees(result, exact.drifted_walk())


def test_it_gets_the_warnings_of_its_family(problem):
    assert "extinction" in rs.run(problem, 200, seed=1, replicas=4).cautions
    assert rs.run(problem, 2, seed=1, max_steps=100).cautions == ["unfinished"]


def test_it_is_unknown_until_it_is_registered():
    with pytest.raises(rs.ProblemError, match="not known"):
        rs.run(rs.load("drifted-walk", algorithm=ShareSplitting.name))
    with pytest.raises(rs.ProblemError, match="not known"):
        rs.load("drifted-walk", kill_share=0.3)
