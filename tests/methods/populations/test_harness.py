"""What weighted ensemble and cloning must both do, like every algorithm."""

import math

import pytest
from distributed import Client
from scipy import stats

import raresim_core as rs
from raresim_core.running.ensemble import Ensemble
from raresim_core.scores.choosing import prepare
from raresim_core.scores.replays import watch
from tests import exact
from tests.methods import test_fields as fields
from tests.methods import test_networks as networks
from tests.plans.test_cluster import local
from tests.transitions import epidemic

ALGORITHMS = ["weighted-ensemble", "cloning"]
PROBLEMS = {
    "hitting": rs.load("double-well", algorithm="weighted-ensemble", walkers=6),
    "rate": epidemic(20, 10, algorithm="weighted-ensemble", walkers=3),
    "cloning": rs.load("ou-average", algorithm="cloning", dt=0.05, replicas=21),
}


def bits(rows):
    return repr(rows.tolist())


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_is_the_same_on_any_threads_and_lanes_watched_resumed_or_on_a_cluster(name, tmp_path):
    problem, file = PROBLEMS[name], tmp_path / "study.sqlite"
    whole = rs.run(problem, 11, seed=3, threads=1)
    assert len(set(whole.rows["log_estimate"])) > 5

    wide = Ensemble(prepare(problem).problem, 3, 11, lanes=8, threads=3)
    while not wide.done:
        wide.advance(0.001)
    rs.run(problem, 4, seed=3, out=file)
    resumed = rs.run(problem, 11, out=file, resume=True)
    [saved] = rs.load_study(file).results
    with local(1) as cluster, Client(cluster) as client:
        remote = rs.run(problem, 11, seed=3, scheduler=client)
    for other in (wide, resumed, saved, remote):
        assert bits(other.rows) == bits(whole.rows)
    assert (saved.measures, saved.warnings) == (whole.measures, whole.warnings)
    assert bits(watch(problem, 3, 5).finish().rows) == bits(whole.rows[5:6])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_tail_of_a_field(algorithm):
    decays = [(1 - rate * fields.DT) ** (2 * step) for rate in fields.RATES for step in range(20)]
    spread = math.sqrt(2 * fields.DT * sum(decays) / fields.SITES)
    result = rs.run(fields.RING, 600, seed=1, algorithm=algorithm, score="u[3]")
    exact.assert_agrees(result, stats.norm.sf(2.3 / spread))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_tail_of_a_large_network(algorithm):
    changes = {"algorithm": algorithm, "threshold": 5.5, "score": "X7"}
    result = rs.run(networks.RING.replace(changes), 200, seed=1)
    exact.assert_agrees(result, stats.poisson.sf(5, networks.mean_of_x7()))


@pytest.mark.slow
@pytest.mark.parametrize("key", ["bins", "walkers", "interval", "run_time", "tilt"])
def test_a_parameter_keeps_its_name(key):
    problem = rs.load("ou-tail", algorithm="cloning", parameters={key: 1}, potential=f"{key}*x^2/2")
    changed = problem.replace({key: 2})
    assert (changed.parameters[key], changed.method) == (2, problem.method)
    for algorithm in ALGORITHMS:
        assert prepare(problem.replace(algorithm=algorithm)).problem.parameters[key] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_notebook_plots_a_run(name):
    assert len(rs.plot(PROBLEMS[name])) == 3


@pytest.mark.parametrize("name", PROBLEMS)
def test_one_run_has_no_error_bar(name):
    result = rs.run(PROBLEMS[name], 1, seed=1, replicas=400, walkers=32)
    assert (result.interval, result.cautions[0]) == (None, "rough-error")


def test_a_few_runs_for_a_probability_have_a_rough_error_bar():
    assert rs.run(PROBLEMS["hitting"], 5, seed=1, walkers=200).cautions == ["rough-error"]
