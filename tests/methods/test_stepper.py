"""The user's own simulator, and sets that are Python functions."""

import math
import traceback

import numpy as np
import pytest
from dask.distributed import Client

import raresim_core as rs

UP, TOP = 0.3, 8
ODDS = (1 - UP) / UP
RUIN = (ODDS - 1) / (ODDS**TOP - 1)  # of reaching TOP from 1 before 0


def bet(state, t, rng):
    return state + (1 if rng.random() < UP else -1)


def gambler(stepper=bet, **changes):
    settings = {
        "model": {"variables": "coins", "stepper": stepper, "dt": 1, "start": 1},
        "event": {"avoid": "coins <= 0", "target": f"coins >= {TOP}"},
        "method": {"score": "coins", "replicas": 30},
    }
    return rs.Problem(settings).replace(changes)


def assert_near(study, exact):
    assert abs(study.estimate - exact) < 4 * study.standard_error < exact


class Counted:
    def __init__(self):
        self.calls = 0

    def __call__(self, state, t, rng):
        self.calls += 1
        return bet(state, t, rng)


def escape(steps):
    """The chance of reaching 5 from 1 within so many steps."""
    spread, escaped = {1: 1.0}, 0.0
    for _ in range(steps):
        moved = {}
        for coins, chance in spread.items():
            for change, share in ((1, UP), (-1, 1 - UP)):
                moved[coins + change] = moved.get(coins + change, 0) + chance * share
        escaped += moved.pop(5, 0)
        spread = moved
    return escaped


def ends_above(steps, wins):
    counts = range(wins, steps + 1)
    return sum(math.comb(steps, k) * UP**k * (1 - UP) ** (steps - k) for k in counts)


EXIT = {"kind": "exit", "domain": "coins < 5", "horizon": 10}
TERMINAL = {"kind": "terminal", "observable": "coins", "threshold": 6, "horizon": 10}
CASES = {
    "ams": ({}, 60, RUIN),
    "fms": ({"algorithm": "fms", "levels": [2, 3, 4, 5, 6, 7]}, 60, RUIN),
    "crude": ({"algorithm": "crude", "replicas": 1000}, 40, RUIN),
    "restart": (
        EXIT | {"algorithm": "restart", "split": 2, "score": "0.8*coins"},
        3000,
        escape(10),
    ),
    "terminal": (TERMINAL | {"score": "timed"}, 60, ends_above(10, 8)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_is_unbiased_and_no_call_is_wasted(name):
    changes, runs, exact = CASES[name]
    stepper = Counted()
    study = rs.run(gambler(stepper, **changes), runs=runs, seed=1)
    assert_near(study, exact)
    assert study.steps <= stepper.calls < 1.05 * study.steps


@pytest.mark.slow
def test_sets_and_the_score_may_be_functions():
    typed = rs.run(gambler(), runs=10, seed=1)
    functions = gambler(avoid=lambda x: x <= 0, target=lambda x: x >= TOP)
    assert rs.run(functions, runs=10, seed=1).estimate == typed.estimate
    assert_near(rs.run(functions.replace(score=lambda x: x), runs=60, seed=1), RUIN)


def test_a_set_may_be_a_function_in_a_typed_model():
    well = rs.load("double-well").replace(replicas=20)
    target = well.formulas.target
    function = well.replace(target=lambda x: bool(well.evaluate(target, [x])))
    assert rs.run(function, runs=1, seed=1).estimate == rs.run(well, runs=1, seed=1).estimate


def test_a_seed_repeats_and_another_differs():
    estimates = [rs.run(gambler(), runs=3, seed=seed).estimate for seed in (1, 1, 2)]
    assert estimates[0] == estimates[1] != estimates[2]


def test_it_gets_the_time_and_a_state_of_its_own():
    seen = []

    def step(state, t, rng):
        seen.append((t, state.tolist()))
        state += [1, 2, 3]
        return state

    model = {"variables": ["u[2]", "z"], "stepper": step, "dt": 0.5, "start": ["i", 7]}
    event = {"kind": "exit", "domain": "mean(u) < 4", "horizon": 10}
    method = {"algorithm": "crude", "replicas": 1}
    assert (
        rs.run(rs.Problem({"model": model, "event": event, "method": method}), runs=1).estimate == 1
    )
    assert seen[-3:] == [(0, [0, 1, 7]), (0.5, [1, 3, 10]), (1, [2, 5, 13])]


def test_an_exception_keeps_its_own_traceback():
    def step(state, t, rng):
        return state + {1: 1, 2: 1}[state[0]]

    with pytest.raises(KeyError) as caught:
        rs.run(gambler(step), runs=4, threads=2)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "step"
    assert caught.value.__notes__ == ["raresim called the stepper at t = 2 with (coins = 3)."]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stepper": lambda state, t, rng: [1, 2]}, r"shape \(2,\).*shape \(1,\)"),
        ({"stepper": lambda state, t, rng: None}, "None, which is no state"),
        ({"stepper": lambda state, t, rng: "one"}, "no state"),
        ({"stepper": lambda state, t, rng: np.nan}, "coins = nan when called at t = 0"),
        ({"stepper": lambda state: state}, "three arguments"),
        ({"stepper": "coins + 1"}, "only a Python program"),
        ({"target": lambda coins: coins - TOP}, "-7, not True or False"),
        ({"target": lambda coins: [False, False, False][int(coins)]}, "IndexError.*coins = 3"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(rs.ProblemError, match=message):
        rs.run(gambler(**changes), runs=2, seed=1)


def test_it_has_no_limit_to_extrapolate_to():
    with pytest.raises(rs.ProblemError, match="no limit"):
        rs.run(gambler(), extrapolate=True)


def test_a_file_keeps_only_the_name():
    with pytest.raises(rs.ProblemError, match=r"model\.stepper: Only the name"):
        rs.run(rs.loads(gambler().to_toml()))


def test_a_study_is_saved_and_resumed(tmp_path):
    path, stepper = tmp_path / "study.json", Counted()
    problem = gambler(stepper, target=lambda coins: coins >= TOP)
    first = rs.run(problem, runs=4, seed=1, out=path)
    stepper.calls = 0
    resumed = rs.run(problem, runs=8, seed=1, out=path, resume=True)
    assert stepper.calls == resumed.steps - first.steps
    assert resumed.estimate == rs.run(problem, runs=8, seed=1).estimate


@pytest.mark.slow
def test_it_learns_a_score():
    problem = gambler(score="learned", target=lambda coins: coins >= TOP)
    study = rs.run(problem, runs=60, seed=1)
    assert_near(study, RUIN)
    assert study.choice.chosen == "learned"


def test_it_runs_on_dask():
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        spread = rs.run(gambler(), runs=6, seed=1, scheduler=client)
    assert spread.estimate == rs.run(gambler(), runs=6, seed=1).estimate
