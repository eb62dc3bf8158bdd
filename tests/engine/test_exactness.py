"""Wherever a decision hangs on a value, compiled code agrees with NumPy on the formula as typed."""

from fractions import Fraction

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.engine.binding import bind
from raresim_core.engine.chain import stepper_for
from raresim_core.engine.passes import compile_probe
from raresim_core.problem.formula import derivative, evaluate, name, number, parse, to_text
from tests.engine.test_numerics import compiled_values, invoke

PARAMETERS = {"K": 50.0, "a": 0.1, "b": 49.0}
NAMES = ("x", "y", *PARAMETERS)
_random = np.random.default_rng(3)
POINTS = np.vstack(
    [
        _random.integers(0, 51, (150, 2)),
        _random.integers(-9, 31, (150, 2)) / 10,
        _random.normal(size=(50, 2)),
    ]
)


def in_engine(text, points, parameters=PARAMETERS, as_rate=False):
    """By the way that a drift or a rate takes, from its text to machine code."""
    settings = {
        "model": {"variables": ["x", "y"], "start": [0.7, 0.9], "epsilon": 1, "dt": 1},
        "parameters": parameters,
    }
    settings["event"] = {"kind": "exit", "domain": "x < 100", "horizon": 1}
    # The start is checked, so the formula counts only away from it.
    guarded, state = f"where(x == 0.7 and y == 0.9 and t == 0, 1, {text})", [name("s0"), name("s1")]
    if as_rate:
        settings["model"] |= {
            "dynamics": "jump",
            "jumps": [{"change": [1, 0], "rate": guarded.replace(" and t == 0", "")}],
        }
        problem = rs.Problem(settings)
        trees = stepper_for(problem).exactly_at(state, number(1), problem.formulas.rates)
    else:
        settings["model"]["drift"] = [guarded, "0"]
        problem = rs.Problem(settings)
        trees = stepper_for(problem).at(state, number(1), problem.formulas.drift[:1])
    [tree], constants = bind(trees)
    code, found = compile_probe(tree), np.empty((len(points), 1))
    for point, value in zip(np.array(points, float), found, strict=True):
        invoke(code, point, constants, value)
    return found[:, 0]


def in_numpy(text, points):
    return np.broadcast_to(
        evaluate(parse(text, NAMES), PARAMETERS | dict(zip("xy", points.T, strict=True))),
        len(points),
    )


def arithmetic(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "x", "K", "a", "b", "0.1", "0.3", "3", "10", "(1/K)"])
    one, other = arithmetic(random, depth - 1), arithmetic(random, random.integers(depth))
    forms = [
        "({} + {})",
        "({} - {})",
        "({}*{})",
        "({1}*{0})",
        "({}/{})",
        "({})^2",
        "sqrt(abs({}))",
        "max({}, {})",
    ]
    return random.choice(forms).format(one, other)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_decisions_and_rates(seed):
    random = np.random.default_rng(seed)
    one, other = (
        f"(x*{arithmetic(random, 2)} - {arithmetic(random, 1)}*y)",
        f"(x + {arithmetic(random, 3)})",
    )
    points = POINTS[(POINTS != (0.7, 0.9)).any(axis=1)]
    np.testing.assert_array_equal(
        in_engine(f"{one}/{other}", points, as_rate=True), in_numpy(f"{one}/{other}", points)
    )
    tie = float(np.nanmedian(in_numpy(one, POINTS[:149])))
    for text in (
        f"where({one} >= {tie!r}, 1, 0)",
        f"floor(10*{other})",
        f"ceil({one})",
        f"sign({one} - {tie!r})",
    ):
        np.testing.assert_array_equal(in_engine(text, POINTS), in_numpy(text, POINTS))


@pytest.mark.parametrize(
    "text",
    [
        *(
            "0.1*x - 0.3",
            "1 - x*(1/K)",
            "1 - x/b",
            "3*(0.1*x) - 0.9",
            "x^3 - 27",
            "y^3 - 0.3^3",
            "x^-2 - 1/b",
        ),
        *(
            "log(K) - log(x)",
            "exp(-x/10) - exp(-0.7)",
            "1 - exp(x)",
            "log(x)",
            "sin(x)",
            "log2(x) - 3",
            "log10(x) - 1",
        ),
        *("1 + cos(pi*x/K)", "1 - cos(2*pi*x)", "sin(pi*x/2) - 1", "floor(log(x)/log(2)) - 3"),
    ],
)
def test_ties_on_a_lattice(text):
    points = np.array([(n, n / 10) for n in range(51)])
    np.testing.assert_array_equal(
        in_engine(f"sign({text})", points), in_numpy(f"sign({text})", points)
    )


@pytest.mark.parametrize("power", [3, 4, 7, 12, -2, -3])
def test_whole_powers_are_rounded_once(power):
    points = POINTS[POINTS[:, 0] != 0]
    points = points[(points != (0.7, 0.9)).any(axis=1)]
    assert in_engine(f"x^({power})", points, as_rate=True).tolist() == [
        float(Fraction(x) ** power) for x in points[:, 0]
    ]


@pytest.mark.parametrize("function", ["expm1", "log1p"])
def test_digits_near_zero(function):
    sizes = 10 ** np.random.default_rng(1).uniform(-30, 2.5, 4000)
    x, tree = (
        np.concatenate([sizes, -sizes, [0, -1, np.inf, -np.inf, np.nan, 1e-320, 710, 1]]),
        parse(f"{function}(x)", NAMES),
    )
    with np.errstate(all="ignore"):
        wanted = getattr(np, function)(x)
    np.testing.assert_array_equal(evaluate(tree, {"x": x}), wanted)
    np.testing.assert_allclose(compiled_values(tree, x=x), wanted, rtol=1e-15)
    assert to_text(tree) == f"{function}(x)"
    slope = derivative(parse(f"{function}(x)^2", NAMES), "x")
    assert evaluate(slope, {"x": 1e-20}) == pytest.approx(2e-20, rel=1e-14, abs=0)
