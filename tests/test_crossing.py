"""Every dynamics, event and algorithm with every public function, on tiny problems.

A cell gives an answer or a `ProblemError`. The cells are a seeded sample that holds every pair of
their four parts; `pytest --exhaustive` runs them all.
"""

import inspect
import json
import math
import random
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods import ALGORITHMS, algorithm_of, algorithms_for
from raresim_core.methods.particles.base import ParticleAlgorithm
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from tests import exact


def relax(state, t, rng):
    return state - 0.1 * state + math.sqrt(0.2) * rng.standard_normal()


# In each, x relaxes to 0 in a time of about 1, and has a spread of about 1.
WELL = {"variables": "x", "potential": "x^2/2", "epsilon": 1, "dt": 0.1}
MODELS = {
    "diffusion": WELL,
    "underdamped": WELL | {"friction": 2},
    "metropolis": WELL | {"step": 0.8},
    "jump": {"variables": "x", "jumps": "0.25: 16; -0.25: 16 + 4*x"},
    "stepper": {"variables": "x", "stepper": relax, "dt": 0.1},
}
SETS = {"avoid": "x <= 0", "target": "x >= 2"}
EVENTS_OF_X = {
    "hitting": SETS,
    "transition": SETS | {"target": "x >= 1.5"},
    "exit": {"domain": "x < 2", "horizon": 2},
    "terminal": {"observable": "x", "threshold": 1.4, "horizon": 2},
    "average": {"observable": "x", "threshold": 1.1, "horizon": 2},
    "stationary": {"target": "x >= 1.5", "horizon": 200},
}


def problem_of(dynamics, event, algorithm):
    model = MODELS[dynamics] | {"dynamics": dynamics, "start": 0.5}
    method = {"algorithm": algorithm, "replicas": 20, "score": "x"}
    return rs.Problem(
        {"model": model, "event": EVENTS_OF_X[event] | {"kind": event}, "method": method}
    )


def saved_and_loaded(problem, folder):
    result = rs.run(problem, 3, 1, out=folder / "study.sqlite")
    loaded = rs.load_study(folder / "study.sqlite")
    assert loaded.results[0].estimate == result.estimate
    return loaded


def written_and_read(problem, folder):
    (folder / "problem.toml").write_text(text := problem.to_toml(), "utf-8")
    assert rs.load(folder / "problem.toml").to_toml() == text
    return rs.loads(text).settings()


def tables(problem, folder):
    found = rs.history(problem, 1)
    assert all(len({len(column) for column in table.values()}) == 1 for table in found.values())
    assert np.isfinite(found["paths"]["x"]).all() and len(found["paths"]["x"])
    return found


CALLS = {
    "committor": lambda problem, _: rs.committor(problem, [problem.model.start]),
    "compare": lambda problem, _: rs.compare(problem, ["", "crude"], 3, 1),
    "history": tables,
    "improve": lambda problem, _: rs.improve(problem, threads=1, budget=1),
    "instanton": lambda problem, _: rs.instanton(problem),
    "judge": lambda problem, _: rs.judge(problem, 4, nodes=33, budget=0.05, threads=1),
    "ladder": lambda problem, _: rs.ladder(problem),
    "load_study": saved_and_loaded,
    "loads": written_and_read,
    "loss": lambda problem, _: rs.loss(problem, nodes=33),
    "plot": lambda problem, _: rs.plot(problem),
    "predict": lambda problem, _: rs.predict(problem, nodes=65),
    "quasipotential": lambda problem, _: rs.quasipotential(problem, [problem.model.start]),
    "rate_function": lambda problem, _: rs.rate_function(problem, [0.8, 1], [1, 2], 3, 1),
    "reactive_paths": lambda problem, _: rs.reactive_paths(problem, 3, 1),
    "run": lambda problem, _: rs.run(problem, 3, 1, extrapolate=problem.dynamics.diffuses),
    "sweep": lambda problem, _: rs.sweep(problem, "replicas", [10, 20], 3, 1),
    "tail": lambda problem, _: rs.tail(problem, 3, 1),
    "two_clones": lambda problem, _: rs.two_clones(problem, 200, 1, epsilons=[1]),
    "variance_shares": lambda problem, _: rs.variance_shares(problem, 3, 1),
}
# These take no problem, or only open the page on it; `load` is tried with `loads`.
NOT_CROSSED = {"dashboard", "ideal", "load", "presets"}
NO_PLOT = (dict, np.ndarray, rs.Improvement, rs.Instanton, rs.Ladder, rs.Report)

TRIPLES = list(product(DYNAMICS.names, EVENTS.names, dict.fromkeys(ALGORITHMS.names)))
FITTING = [triple for triple in TRIPLES if triple[2] in algorithms_for(triple[1], triple[0])]


def pairs_in(cell):
    return set(combinations(enumerate(cell), 2))


def covering(cells):
    """Few of the cells, which hold every pair that any of them does."""
    cells = random.Random(1).sample(cells, len(cells))
    pairs = {cell: pairs_in(cell) for cell in cells}
    missing, chosen = set().union(*pairs.values()), []
    while missing:
        chosen.append(max(cells, key=lambda cell: len(pairs[cell] & missing)))
        missing -= pairs[chosen[-1]]
    return sorted(chosen)


def pytest_generate_tests(metafunc):
    every_cell = [(*triple, call) for triple in FITTING for call in CALLS]
    others = [triple for triple in FITTING if "crude" not in triple]
    for name, cells in (("cell", every_cell), ("triple", others)):
        if name in metafunc.fixturenames:
            chosen = cells if metafunc.config.getoption("exhaustive") else covering(cells)
            metafunc.parametrize(name, chosen, ids=" ".join)


def test_nothing_is_left_out_of_the_crossing():
    assert set(MODELS) == set(DYNAMICS.names)
    assert set(EVENTS_OF_X) == set(EVENTS.names)
    functions = {name for name in rs.__all__ if inspect.isfunction(getattr(rs, name))}
    assert functions == {*CALLS, *NOT_CROSSED}


def test_an_algorithm_that_does_not_fit_is_refused():
    for triple in set(TRIPLES) - set(FITTING):
        with pytest.raises(rs.ProblemError):
            rs.run(problem_of(*triple), 1)


@pytest.mark.slow
def test_an_answer_or_a_problem_error(cell, tmp_path):
    *triple, call = cell
    problem = problem_of(*triple)
    try:
        answer = CALLS[call](problem, tmp_path)
    except rs.ProblemError as refusal:
        assert call not in ("run", "history", "plot", "compare", "sweep", "load_study"), refusal
        assert refusal.message.endswith(".")
        return
    if hasattr(answer, "describe"):
        assert "nan" not in answer.describe().lower().split()
    if hasattr(answer, "to_dict"):
        json.dumps(answer.to_dict(), allow_nan=False)
    if call != "plot" and not isinstance(answer, NO_PLOT):
        assert len(rs.plot(answer))


@cache
def estimated(dynamics, event, algorithm, seed):
    """A run of particles starts with one path, and one stretch of a long path has many arrivals."""
    replicas = 1 if (event, algorithm) == ("transition", "crude") else 40
    problem = problem_of(dynamics, event, algorithm).replace(replicas=replicas)
    runs = 10_000 if issubclass(algorithm_of(problem), ParticleAlgorithm) else 100
    return rs.run(problem, runs, seed, threads=1)


@pytest.mark.slow
def test_the_algorithms_agree_with_crude_monte_carlo(triple):
    plain = estimated(*triple[:2], "crude", seed=1)
    exact.assert_agrees(estimated(*triple, seed=2), plain.estimate, plain.standard_error)
