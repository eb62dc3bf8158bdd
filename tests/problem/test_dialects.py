"""Forms that people bring from other programs: those that are taken, and the way round the rest."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.problem.geometry.axes import values_of
from raresim_core.problem.problem import notes_on
from tests.exact import assert_agrees
from tests.problem.test_reactions import network, spelled

SAMPLES = Path(__file__).parents[1] / "formats"
EXIT = {"kind": "exit", "domain": "1 < 2", "horizon": 1}


@pytest.mark.parametrize(
    "reactions",
    [
        ["J1: S -> X; k*S", "J2: X -> ; 3"],
        ["S => X; k*S;", "X -> 0;3  # decay"],
        "S -> X; k*S; X -> ; 3;",
        "S -> X: k; X => : 3",
        "// two steps\r\nS -> X;\tk*S; // the first\r\nX ->; 3",
    ],
)
def test_after_a_semicolon_comes_the_whole_rate(reactions):
    problem = network(reactions, {"S": 10, "X": 1}, {"k": 2})
    assert spelled(problem) == [("S → X", "k*S"), ("X → ∅", "3")]
    assert rs.loads(problem.to_toml()) == problem and notes_on(problem) == []


@pytest.mark.parametrize(
    ("reactions", "start", "parameters"),
    [
        ("$L -> X; k*L", {"L": 4}, {"k": 0.5}),
        ("$L -> X: k", {}, {"k": 0.5, "L": 4}),
        ("2 $L -> X: k/6; L -> X + $Waste; k*L/2 + 1/2", {"L": 4}, {"k": 0.5}),
    ],
)
def test_a_species_that_is_held_fixed_feeds_a_poisson_count(reactions, start, parameters):
    """Only four molecules could be made, if L were used up."""
    problem = network(reactions, start, parameters, domain="X < 8", score="X")
    assert_agrees(rs.run(problem, runs=100, seed=1), stats.poisson(2).sf(7))
    assert spelled(problem)[0][0].endswith("$L → X")


def test_a_fixed_species_that_has_no_count_is_told_of():
    assert [note.code for note in notes_on(network("$L -> X; 2*L", {"X": 1}))] == ["idle-reaction"]


@pytest.mark.parametrize(
    ("reactions", "words"),
    [
        ("A <-> B; A - B", "the rate of one way"),
        ("A -> B; A - 3*B", "If it is a net rate"),
        ("A -> B; 2*A; k = 3", "gives k a value"),
        ("A -> B; B -> A: 1", "rate is missing"),
        ("$A -> $B; 1", "Every species is held fixed"),
    ],
)
def test_what_the_dialect_cannot_mean_is_refused(reactions, words):
    with pytest.raises(rs.ProblemError, match=words):
        network(reactions, {"A": 1, "B": 1})


def chain(ends, **model):
    model = {"variables": "u[4]", "epsilon": 0.1, "dt": 0.02, "start": 0, "ends": ends} | model
    return rs.Problem({"model": model, "parameters": {"a": 7}, "event": EXIT})


@pytest.mark.parametrize(
    ("ends", "padded"),
    [
        ([9, "mirror"], [9, 9, 1, 2, 3, 4, 4, 3]),
        ("Mirror, a + 1", [2, 1, 1, 2, 3, 4, 8, 8]),
        ("[-1, a]", [-1, -1, 1, 2, 3, 4, 7, 7]),
        (["periodic", "periodic"], [3, 4, 1, 2, 3, 4, 1, 2]),
    ],
)
def test_each_end_of_a_field_has_its_own_rule(ends, padded):
    for index, places in (("i-2", [0, 1, 2, 3]), ("i+2", [4, 5, 6, 7]), ("2*i-1", [1, 3, 5, 7])):
        problem = chain(ends, drift=f"u[{index}]")
        [drift] = values_of(problem, problem.formulas.drift, np.array([[1.0, 2, 3, 4]]))
        assert drift.tolist() == [padded[place] for place in places]
    assert rs.loads(problem.to_toml()) == problem


@pytest.mark.slow
def test_a_field_between_two_ends_follows_its_gaussian_law():
    """The potential reads past both ends in one term, and the engine takes its gradient."""
    problem = chain([1, -2], potential="sum((u[2*i-1] - u[i])^2)/2").replace(
        kind="terminal", observable="mean(u)", threshold=0.1, score="mean(u)"
    )
    reads = np.zeros((4, 4))
    reads[[1, 2], [1, 3]] = 1
    gaps, beyond = reads - np.eye(4), np.array([1, 0, 0, -2])
    step, mean, spread = np.eye(4) - 0.02 * gaps.T @ gaps, np.zeros(4), np.zeros((4, 4))
    for _ in range(50):
        mean = step @ mean - 0.02 * gaps.T @ beyond
        spread = step @ spread @ step.T + 2 * 0.1 * 0.02 * np.eye(4)
    truth = stats.norm(mean.mean(), math.sqrt(spread.mean())).sf(0.1)
    assert_agrees(rs.run(problem, runs=100, seed=1), truth)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ends": [0, "periodic"]}, "joins the two ends"),
        ({"ends": [0, 1, 2]}, "two ends, not 3"),
        ({"ends": "0,5"}, "model.ends"),
        ({"variables": "u[20,30]"}, r"as u\[600\]\. .* u\[i-30\] and u\[i\+30\]"),
        ({"variables": ["u[20][30]"]}, r"as u\[600\]"),
        ({"variables": "u[N]"}, "one size, in digits"),
        ({"variables": [f"x{n}" for n in range(500)]}, r"one field, x\[500\]"),
        ({"drift": "u[i, 1]"}, r"the next row is at u\[i \+ n\]"),
        ({"drift": "round(u)"}, r"no function round\. .*floor\(x \+ 0\.5\)"),
        ({"drift": "np.mod(u, 2)"}, r"no function mod\. .*a - b\*floor\(a/b\)"),
        ({"drift": "u mod 2"}, r"a - b\*floor\(a/b\)"),
    ],
)
def test_a_refusal_names_the_way_round(changes, words):
    with pytest.raises(rs.ProblemError, match=words):
        chain(0, drift="-u").replace(changes)


def test_a_stepper_takes_as_one_field_what_it_cannot_take_by_name():
    model = {"variables": "x[1500]", "start": np.arange(1500.0), "dt": 1}
    problem = rs.Problem({"model": model | {"stepper": lambda x, t, rng: x}, "event": EXIT})
    assert problem.model.start[-1] == 1499


def test_with_no_names_to_offer_a_message_offers_none():
    with pytest.raises(rs.ProblemError, match=r"Declare it as a parameter, or write its value\."):
        network("A -> B: 1", {"A": "N"})


def test_the_samples_of_the_later_forms_open():
    dialect, ends = (rs.load(SAMPLES / f"{name}-1.toml") for name in ("antimony", "two-ends"))
    assert spelled(dialect) == [("$L + R → C", "k*L*R"), ("C → R + $Waste", "C")]
    assert (dialect.model.variables, dialect.model.jumps[1].change) == (
        ("R", "C", "Waste"),
        (1, -1, 0),
    )
    assert ends.model.ends == (1, "mirror")
    assert rs.load(SAMPLES / "jumps-alone-1.toml").model.dynamics == "jump"
