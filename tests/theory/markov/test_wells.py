"""The solvers on landscapes with several deep wells, against sums and integrals in logarithms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp

import raresim_core as rs
from raresim_core.theory.markov import elimination
from raresim_core.theory.markov.elimination import Elimination, elimination_order

CRUDE = {"algorithm": "crude"}


def landscape(seed, height):
    """V on [0, 1], as a formula in x and a function. It has two to five wells, and is tilted."""
    random = np.random.default_rng(seed)
    waves, shifts = random.uniform([14, 4], [32, 12]).round(2), random.uniform(0, 6, 2).round(2)
    tilt = round(random.uniform(-1, 2), 2)
    terms = [f"cos({wave}*x + {shift})" for wave, shift in zip(waves, shifts, strict=True)]
    return (
        f"{height}*({' + '.join(terms)} + {tilt}*x)",
        lambda x: height * (np.cos(np.outer(x, waves) + shifts).sum(axis=1) + tilt * x),
    )


def walk(formula, size, event, start, idle=False):
    """Down at the rate 1, and up at e^(−ΔV). The idle variable flips, and changes nothing."""
    here, above = (formula.replace("x", f"({n}/{size})") for n in ("n", "(n + 1)"))
    jumps = [([1], f"exp({here} - {above})"), ([-1], "where(n > 0, 1, 0)")]
    if idle:
        jumps = [([*change, 0], rate) for change, rate in jumps]
        jumps += [([0, 1], "where(m < 3, 2, 0)"), ([0, -1], "m")]
    model = {
        "dynamics": "jump",
        "variables": ["n", "m"][: 1 + idle],
        "jumps": [{"change": change, "rate": rate} for change, rate in jumps],
        "start": [start, 0][: 1 + idle],
    }
    return rs.Problem({"model": model, "event": event, "method": CRUDE})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_jumps_against_birth_and_death_sums(seed):
    size, idle = 120, seed % 3 == 2
    formula, potential = landscape(seed, height=(15, 30, 60, 100)[seed % 4])
    heights = potential(np.arange(size + 1) / size)
    sets = {"avoid": "n <= 0", "target": f"n >= {size}"}

    log_chances = np.logaddexp.accumulate(heights[1:]) - logsumexp(heights[1:])
    race = walk(formula, size, sets, 5, idle)
    assert np.log(rs.predict(race).probability) == pytest.approx(log_chances[4], abs=1e-8)
    score = rs.run(race, 1, seed=1, score="committor", max_steps=10, algorithm="ams").problem
    states = np.column_stack([np.arange(1, size + 1), np.zeros(size)])[:, : 1 + idle]
    assert score.evaluate(score.formulas.score, states) == pytest.approx(log_chances, abs=1e-8)

    log_time = logsumexp(heights[1:] + np.logaddexp.accumulate(-heights[:-1]))
    passage = rs.predict(walk(formula, size, sets | {"kind": "transition"}, 0, idle))
    assert np.log(passage.mean_time) == pytest.approx(log_time, abs=1e-8)


def test_a_mean_time_counts_from_a_however_long_the_start_takes_to_reach_it():
    """The start lies in a well behind A, which is left once in e⁶⁰ tries and never found again."""
    up, down = "where(n < 5, exp(-12), 1)", "where(n > 0 and n != 6, 1, 0)"
    model = {"dynamics": "jump", "variables": "n", "jumps": f"1: {up}; -1: {down}", "start": 0}
    event = {"kind": "transition", "avoid": "n == 6", "target": "n >= 16"}
    found = rs.predict(rs.Problem({"model": model, "event": event, "method": CRUDE}))
    assert found.mean_time == pytest.approx(55)


def test_a_deep_well_that_few_paths_reach_stays_in_the_mean_time():
    def heights(n):
        return np.where(n < 30, n, np.where(n < 90, 90 - 2 * n, n - 180))

    up = "where(n < 30, exp(-1), where(n < 90, exp(2), exp(-1)))"
    model = {"dynamics": "jump", "variables": "n", "jumps": f"1: {up}; -1: 1", "start": 1}
    event = {"kind": "transition", "avoid": "n >= 1", "target": "n <= 0"}
    found = rs.predict(rs.Problem({"model": model, "event": event, "method": CRUDE}))
    assert np.log(found.mean_time) == pytest.approx(logsumexp(1 - heights(np.arange(1, 400))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_diffusions_against_the_scale_function(seed):
    formula, potential = landscape(seed, height=(10, 20, 30)[seed % 3])
    x = np.linspace(0, 1, 100_001)
    heights, log_dx = potential(x), np.log(x[1])
    model = {"variables": "x", "potential": formula, "epsilon": 1, "dt": 1e-6, "start": 0.05}
    sets = {"avoid": "x <= 0", "target": "x >= 1"}
    race = rs.Problem({"model": model, "event": sets, "method": CRUDE})
    log_chance = logsumexp(heights[x < 0.05]) - logsumexp(heights)
    assert np.log(rs.predict(race).probability) == pytest.approx(log_chance, abs=0.01)

    plane = {"variables": "x, y", "potential": f"{formula} + 50*y^2", "start": [0.05, 0]}
    found = rs.predict(race.replace(plane, window=[[-0.02, 1.02], [-0.5, 0.5]]), nodes=161)
    assert abs(np.log(found.probability) - log_chance) < max(found.probability_error, 0.01)

    walled = race.replace(kind="transition", walls={"x": [0, 2]}, avoid="x <= 0.05")
    log_times = heights + np.logaddexp.accumulate(-heights) + 2 * log_dx
    log_time = logsumexp(log_times[x >= 0.05])
    assert np.log(rs.predict(walled).mean_time) == pytest.approx(log_time, abs=0.03)


@pytest.mark.parametrize("size", [130, 150])
def test_a_gene_that_switches_itself_on(size):
    model = {"reactions": ["0 => X: 2.6*V*X^2/(V^2 + X^2)", "X => 0: X"], "start": {"X": 1}}
    event = {"avoid": "X <= 0", "target": "X >= 468"}
    problem = rs.Problem({"model": model, "event": event, "parameters": {"V": size}})
    x = np.arange(1, 468)
    odds = np.log((size**2 + x**2) / (2.6 * size * x)).cumsum()
    found = rs.predict(problem, score="X")
    assert np.log(found.probability) == pytest.approx(-logsumexp([0, *odds]))
    stages = np.diff(np.logaddexp.accumulate([0, *odds]))
    assert found.relative_variance == pytest.approx(np.expm1(stages).sum(), rel=0.02)


def random_chain(seed, count=60):
    """Its links go one way, as they may in a reaction network."""
    random = np.random.default_rng(seed)
    rates = random.random((count, count)) * (random.random((count, count)) < 0.06)
    np.fill_diagonal(rates, 0)
    return rates, 0.1 * random.random(count), random


@pytest.mark.parametrize("seed", range(5))
def test_elimination_agrees_with_a_dense_solve_on_any_subset(seed):
    rates, exits, random = random_chain(seed)
    flows, is_free, sources = sparse.csr_array(rates), random.random(60) < 0.8, random.random(60)
    order = elimination_order(flows)
    equations = Elimination(flows, exits, order[is_free[order]])
    matrix = (np.diag(rates.sum(axis=1) + exits) - rates)[is_free][:, is_free]
    for solve, dense in ((equations.backward, matrix), (equations.forward, matrix.T)):
        assert solve(sources)[is_free] == pytest.approx(np.linalg.solve(dense, sources[is_free]))
        assert not solve(sources)[~is_free].any()


def test_factors_that_are_too_large_are_refused(monkeypatch):
    rates, exits, _ = random_chain(0)
    monkeypatch.setattr(elimination, "MOST_LINKS", 100)
    with pytest.raises(rs.NoTheory, match="too entangled"):
        Elimination(sparse.csr_array(rates), exits, np.arange(60))
