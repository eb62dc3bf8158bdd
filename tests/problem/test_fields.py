"""Reading a model with fields, and the meaning of its formulas."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.problem.formula import derivative, to_mathml, to_text
from raresim_core.problem.formula.parser import parse
from raresim_core.problem.geometry.axes import values_of

MIXED = rs.Problem(
    {
        "model": {
            "variables": ["u[5]", "x", "v[3]"],
            "drift": ["-u", "-x", "-v"],
            "start": ["k*i", 7, -1],
            "window": [[-1, 9], [0, 8], [-2, 2]],
            "epsilon": 1,
            "dt": 0.01,
        },
        "parameters": {"k": 2},
        "event": {"kind": "average", "observable": "u[0]", "threshold": 1, "horizon": 1},
        "method": {"score": "mean"},
    }
)
POINT = np.array([1.0, 2, 4, 8, 16, 3, -1, 5, 2])


def test_a_field_is_spelled_out_but_saved_as_it_was_typed():
    model = MIXED.model
    assert model.variables[3:7] == ("u[3]", "u[4]", "x", "v[0]")
    assert [tuple(field) for field in model.fields] == [("u", 0, 5), ("v", 6, 3)]
    assert model.start == (0, 2, 4, 6, 8, 7, -1, -1, -1)
    assert model.window == ((-1, 9),) * 5 + ((0, 8),) + ((-2, 2),) * 3
    assert MIXED.replace(k=1).model.start[4] == 4
    assert MIXED.replace(start={"v": "i^2"}).model.start == (0,) * 6 + (0, 1, 4)
    assert "u[5]" in MIXED.to_toml() and rs.loads(MIXED.to_toml()) == MIXED
    assert MIXED.describe(model.start) == "u from 0 to 8 with the mean 4, x = 7, v = -1"


def test_every_formula_has_a_value_at_each_point():
    formulas, points = MIXED.formulas, np.array([POINT, 2 * POINT])
    drift = np.transpose([MIXED.evaluate(tree, points) for tree in formulas.drift])
    assert (drift == -points).all()
    sigma = [[MIXED.evaluate(entry, POINT) for entry in row] for row in formulas.sigma]
    assert (sigma == np.eye(9)).all()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(u)", 31),
        ("mean(v[i]^2)", 10),
        ("max(u) - min(v)", 17),
        ("sum(max(v[i], 0))", 7),
        ("sum(i*u) + u[k + 1]", 106),
        ("sum((v - mean(v))^2)", 18),
        ("max(u[1], x)", 3),
        ("mean + mean(v)", 3),
        ("mean(x - 1)", 2),  # here it is the observable's mean, times a bracket
    ],
)
def test_a_formula_goes_over_the_sites(text, value):
    assert MIXED.evaluate(MIXED.replace(score=text).formulas.score, POINT) == value


@pytest.mark.parametrize(
    ("ends", "values"),
    [
        ("periodic", [8, 16, 1, 2, 4]),
        ("Mirror", [2, 1, 1, 2, 4]),
        (0.5, [0.5, 0.5, 1, 2, 4]),
        ("-k", [-2, -2, 1, 2, 4]),
    ],
)
def test_what_lies_beyond_the_ends(ends, values):
    problem = MIXED.replace(drift=["u[i-2]", "0", "0"], ends=ends)
    assert values_of(problem, problem.formulas.drift, POINT)[:5].tolist() == values


@pytest.mark.parametrize("ends", ["periodic", "mirror", 0.3])
@pytest.mark.parametrize(
    "potential",
    [
        "sum((u[i+2] - u[i-1])^4 + cos(i)*u*x) + sum(v[i+1]*v[i])",
        "mean((u - mean(u))^2)^2 + u[3]*max(v) + min(u + u[4 - i]^2)",
        "sum(where(v > 0, sqrt(v), 0)*u[1]) + sum(u[floor(i/2)]^2) + sum(u)",
    ],
)
def test_the_drift_of_a_sum_is_minus_its_gradient(potential, ends):
    problem, point = MIXED.replace(potential=potential, ends=ends), POINT / 7
    energy, nudges = problem.formulas.potential, 1e-6 * np.eye(9)
    rise = problem.evaluate(energy, point + nudges) - problem.evaluate(energy, point - nudges)
    drift = values_of(problem, problem.formulas.drift, point)
    assert drift == pytest.approx(-rise / 2e-6, rel=1e-6, abs=1e-6)
    assert problem.evaluate(derivative(energy, "u[3]"), point) == pytest.approx(-drift[3])


def test_a_formula_prints_as_text_that_means_the_same():
    problem, text = MIXED.replace(ends="mirror"), "mean(i*u[i + k]) - max(v) + u[2]"
    tree = problem.scope.formula("", text)
    assert problem.scope.formula("", to_text(tree)) is tree
    assert "<msub><mi>u</mi>" in "".join(to_mathml(parse(text, problem.scope.declared)))


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"observable": "u[5]", "ends": "periodic"}, "event.observable", r"range.*u\[4\]"),
        ({"observable": "u[-1]"}, "event.observable", "out of range"),
        ({"drift": ["u[i+1]", "0", "0"]}, "model.drift", r"i = 4.*model\.ends"),
        ({"drift": ["v[i]", "0", "0"]}, "model.drift", "differ in size"),
        ({"score": "sum(u*v)"}, "method.score", "differ in size"),
        ({"drift": ["0", "u", "0"]}, "model.drift", "value for each site"),
        ({"score": "x + i"}, "method.score", "value for each site"),
        ({"score": "u[x]"}, "method.score", "changes as a path moves"),
        ({"score": "sum(u[i/2])"}, "method.score", "whole number"),
        ({"score": "sum(x)"}, "method.score", "names a field"),
        ({"drift": ["u(i+1)", "0", "0"]}, "model.drift", "for a site"),
        ({"drift": ["ui", "0", "0"]}, "model.drift", "for a site"),
        ({"drift": ["u[i][1]", "0", "0"]}, "model.drift", "one index"),
        ({"drift": ["-u"]}, "model.drift", r"3 \(u, x, v\), not 1"),
        ({"start": [0, 0]}, "model.start", r"3 \(u, x, v\), not 2"),
        ({"start": ["1/(i - 2)", 0, 0]}, "model.start", "i = 2"),
        ({"sigma": [[1, 0], [0, 1], [1, 1]]}, "model.sigma", "not rows"),
        ({"ends": "periodc"}, "model.ends", "periodic"),
        ({"variables": ["u[10001]", "x", "v[3]"]}, "model.variables", "10,000"),
        ({"variables": ["u[0]", "x", "v[3]"]}, "model.variables", "from 1"),
        ({"parameters": {"i": 1}}, "parameters", "the index"),
        ({"parameters": {"u": 1}}, "parameters", "twice"),
    ],
)
def test_a_mistake_is_named(changes, key, words):
    with pytest.raises(rs.ProblemError, match=words) as caught:
        MIXED.replace(changes)
    assert caught.value.key == key


def test_without_a_field_the_new_words_are_free():
    well = rs.load("double-well", parameters={"i": 2, "sum": 3}, score="sum(x + i)")
    assert well.evaluate(well.formulas.score, [1]) == 9


def test_sets_that_overlap_are_found_among_many_sites():
    with pytest.raises(rs.ProblemError, match="overlap"):
        rs.load("allen-cahn", variables="u[500]", target="mean(u) <= -0.85")
