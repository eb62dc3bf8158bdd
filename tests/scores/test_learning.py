"""The learner's parts, against exact committors and plain twins."""

import math
import pickle

import numba
import numpy as np
import pytest
from scipy import optimize

import raresim_core as rs
from raresim_core.engine.chain import path_chain
from raresim_core.methods.replicas.ams import Ams
from raresim_core.problem.learned_score import network_in
from raresim_core.scores.choosing import needs_pilots, with_chosen_score
from raresim_core.scores.learning import fitting
from raresim_core.scores.learning.effort import Effort, Meter
from raresim_core.scores.learning.fitting import Counts, Fitting
from raresim_core.scores.learning.forecast import forecast
from raresim_core.scores.learning.genealogies import SampledRun, heirs_ahead
from raresim_core.scores.learning.learner import Learner
from raresim_core.scores.learning.pilots import as_pilot, run_pilots

RUIN = """
[model]
variables = ["n"]
dynamics = "jump"
jumps = "1: 1; -1: 2"
start = [1]
[event]
avoid = "n <= 0"
target = "n >= 16"
[method]
score = "n"
"""


def quickly_learned(problem, seed=1, **effort):
    return Learner(problem, seed, Effort(**effort), quick=True).learn()


@pytest.fixture(scope="module")
def duffing():
    return quickly_learned(rs.load("duffing"))


def test_the_heirs_of_each_state_are_the_final_paths_through_it():
    problem = as_pilot(rs.load("duffing", epsilon=0.1), replicas=8)
    run = SampledRun(Ams, problem, seed=3)
    while run.outcome is None:
        run.advance()
    sample = run.sample(4 * int(run.entries["steps"].sum()))  # so many that it is all of them
    arrived = np.flatnonzero(run.entries["score"] == math.inf)
    through = np.concatenate([run.path(entry).points[:, 1] for entry in arrived])
    assert len(sample.heirs) == (run.entries["steps"] - 1).clip(0).sum()
    assert sample.heirs.max() > 1
    assert sample.heirs.tolist() == [(through == p).sum() for p in sample.states[:, 1]]

    few = run.sample(100)
    assert few.weights.sum() == pytest.approx(len(sample.heirs), rel=0.1)
    assert few.weights @ few.heirs == pytest.approx(sample.heirs.sum(), rel=0.1)


def test_the_loss_and_its_gradient_match_a_plain_twin():
    rng = np.random.default_rng(1)
    inputs = np.vstack([np.ones(300), rng.normal(size=(2, 300))])
    heirs, offsets, weights = counts = rng.random((3, 300))

    def layers(flat):
        return fitting.Layers(flat[:12].reshape(4, 3), flat[12:])

    def twin(flat):
        linear, *units = layers(flat).weights @ inputs
        logs = linear + flat[12:] @ np.hypot(1, units) + offsets
        return weights @ (np.exp(logs) - heirs * logs)

    flat, gradient = 0.3 * rng.normal(size=15), np.zeros(15)
    chunks = fitting.in_chunks(inputs), fitting.in_chunks(counts)
    loss = fitting.poisson_loss(
        *chunks, layers(flat.astype(np.float32)), fitting.make_scratch(3), layers(gradient)
    )
    assert loss == pytest.approx(twin(flat), rel=1e-5)
    assert gradient == pytest.approx(optimize.approx_fprime(flat, twin), rel=1e-3, abs=1e-3)


@pytest.mark.slow
def test_it_learns_the_committor_of_the_gambler():
    learned = Learner(rs.loads(RUIN), 1, Effort()).learn()
    fortunes = np.arange(1, 16)
    found = learned.evaluate(learned.formulas.score, fortunes[:, None])
    assert found == pytest.approx(np.log((2.0**fortunes - 1) / (2**16 - 1)), abs=0.35)


def test_threads_do_not_change_a_bit_of_a_large_fit():
    rng = np.random.default_rng(1)
    inputs = rng.normal(size=(8, 40_000))
    counts = Counts(rng.poisson(np.exp(inputs[0])), np.zeros(40_000), np.full(40_000, 1e-5))
    one, other = (
        Fitting(inputs, counts, 10, Meter(Effort(threads))).best(None, 10, np.random.default_rng(2))
        for threads in (1, 3)
    )
    assert one.weights.tolist() == other.weights.tolist()
    assert one.weights[0, 1] > 0.5


@pytest.mark.slow
def test_threads_do_not_change_a_bit(duffing):
    assert quickly_learned(rs.load("duffing"), threads=3).method.weights == duffing.method.weights
    assert quickly_learned(rs.load("duffing"), seed=2).method.weights != duffing.method.weights


def test_rounds_share_their_compiled_code():
    stages = []
    quickly_learned(rs.load("tandem"), progress=stages.append)
    first, second = dict.fromkeys(stage.problem for stage in stages if stage.problem)
    one, other = (path_chain(problem, problem.formulas.score) for problem in (first, second))
    assert one.height is other.height
    assert one.constants.tolist() != other.constants.tolist()
    assert [stage.share for stage in stages] == sorted(stage.share for stage in stages)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["duffing", "ou-average", "ou-exit"])
def test_its_formula_parses_back(name):
    problem = rs.load(name, algorithm="ams", score="x^2" if name == "ou-exit" else "x")
    if problem.kind.has_clock:
        problem = problem.replace(horizon=2)
    learned = quickly_learned(problem)
    typed = learned.replace(
        score=network_in(learned.method.weights).formula(problem.model.variables)
    )
    points = np.random.default_rng(1).normal(size=(50, problem.dimension))
    values = [one.evaluate(one.formulas.score, points, 0.7, 0.3) for one in (learned, typed)]
    assert typed.method.weights is None
    assert values[0] == pytest.approx(values[1], rel=1e-9)


def test_it_is_kept_until_the_model_changes(duffing):
    for copy in (rs.loads(duffing.to_toml()), pickle.loads(pickle.dumps(duffing))):
        assert copy.formulas.score is duffing.formulas.score
        assert with_chosen_score(copy, seed=5) == (copy, None)
    assert not needs_pilots(duffing.replace(replicas=30, algorithm="fms"))
    assert needs_pilots(duffing.replace(epsilon=0.06))
    assert needs_pilots(duffing.replace(first_score="x + p"))


@pytest.mark.parametrize("weights", ["", "[]", '{"formulas": 3}', "[" * 5000, 3])
def test_broken_weights_are_refused(weights):
    with pytest.raises(rs.ProblemError, match=r"method\.weights.*Remove them"):
        rs.load("duffing", score="learned", weights=weights)


@pytest.mark.slow
@pytest.mark.parametrize("score", ["x + y/2", "x + y/4"])
def test_the_forecast_matches_the_grid(score):
    problem = rs.load("headwind", score=score, dt=0.002)
    learner = Learner(problem, 1, Effort(budget=3.0), quick=True)
    found = forecast(learner.firsts[0], learner.learn())
    assert found.shares.relative_variance == pytest.approx(
        rs.predict(problem).relative_variance, rel=0.3
    )


@pytest.mark.slow
def test_the_budget_bounds_the_work():
    learner = Learner(rs.load("maier-stein"), 1, Effort(budget=1.0))
    assert learner.learn() is not None
    assert learner.meter.spent < 1.2


@pytest.mark.slow
def test_it_learns_for_a_model_and_a_first_score_in_numba():
    drift = numba.njit(lambda x, p: (p, x - x**3 - 0.5 * p))
    problem = rs.load("duffing", drift=drift, score=numba.njit(lambda x, p: x))
    result = rs.run(problem, 60, seed=1, score="learned")
    assert result.choice.chosen == "learned"
    assert abs(result.estimate - 0.002419) < 4 * result.standard_error


@pytest.mark.slow
@pytest.mark.parametrize("stride", [1, 3])
def test_heirs_ahead_have_the_mean_of_the_committor(stride):
    problem = as_pilot(rs.loads(RUIN), replicas=50)
    exact = np.log((2.0 ** np.arange(17) - 1).clip(1) / (2**16 - 1))
    found, expected = [], []
    for run in run_pilots(problem, 1, 200, 10.0, Meter(Effort())).runs:
        states, _, log_weights, _, paths, walked = run.entrances
        logs, some = exact[states[:, 0].astype(int)], slice(None, None, stride)
        heirs = heirs_ahead(run.pedigree, paths[some], stride, logs[some], exact[1])
        found.append(heirs[walked[some]].sum())
        expected.append(np.exp(logs + log_weights - exact[1])[some][walked[some]].sum())
    gaps = np.subtract(found, expected) / np.mean(expected)
    assert abs(gaps.mean()) < 4 * gaps.std() / math.sqrt(len(gaps)) < 0.1


def test_a_count_of_thousands_is_fitted_like_any_other():
    inputs = np.random.default_rng(1).normal(size=(1, 2000))
    heirs = 5000 * np.exp(inputs[0])
    counts = Counts(heirs, np.zeros(2000), np.full(2000, 1 / heirs.sum()))
    fitting = Fitting(inputs, counts, 1000, Meter(Effort()))
    layers = fitting.best(None, 200, np.random.default_rng(2))
    assert layers.at(np.array([[0.0, 1.0]])) == pytest.approx(np.log(5000) + np.arange(2), abs=0.1)
