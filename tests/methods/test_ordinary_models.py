"""Models as people write them get the right number, or a message that names the cause."""

import math
import re
from fractions import Fraction

import numba
import numpy as np
import pytest

import raresim_core as rs
from raresim_core.engine.chain import path_chain
from raresim_core.engine.walkers import make_walkers
from raresim_core.problem.formula import number
from raresim_core.problem.geometry.states import axes, snapped
from tests.engine.test_numerics import invoke


def problem(model, event, parameters=None, **method):
    return rs.Problem(
        {
            "model": {"epsilon": 1} | model,
            "event": event,
            "parameters": parameters or {},
            "method": method,
        }
    )


def jumping(jumps, start, variables=("n",)):
    return {"dynamics": "jump", "variables": list(variables), "jumps": jumps, "start": start}


def leaving(domain, horizon):
    return {"kind": "exit", "domain": domain, "horizon": horizon}


def ending_above(observable, threshold, horizon):
    return {
        "kind": "terminal",
        "observable": observable,
        "threshold": threshold,
        "horizon": horizon,
    }


LOGISTIC = problem(
    jumping("1: b*n*(1 - n/K); -1: n", [40]), leaving("n > 15", 20), {"b": 5, "K": 50}, score="-n"
)
CHANNELS = problem(
    jumping("1: 0.01*(N - n); -1: n", [0]),
    ending_above("n/N", 0.3, 5),
    {"N": 10},
    score="n",
    replicas=10_000,
)
TENTHS = problem(jumping("-0.1: 10*n", [1]), leaving("n > 0", 3), algorithm="crude", replicas=1000)
SIS = problem(
    {
        "variables": ["I"],
        "drift": ["2*I(t)*(1 - I(t)) - I(t)"],
        "epsilon": 0.01,
        "dt": 0.002,
        "start": [0.5],
    },
    leaving("I > 0.2", 2),
    score="-I",
)
ROOT_NOISE = problem(
    {
        "variables": ["r"],
        "drift": ["0.5*(0.04 - r)"],
        "sigma": "s*sqrt(r)",
        "dt": 0.004,
        "start": [0.04],
    },
    ending_above("r", 0.4, 1),
    {"s": 0.25, "gamma": 0.5},
    score="vanilla",
)
WELL = problem(
    {"variables": ["x"], "potential": "x^2/2", "dt": 0.001, "start": [0]},
    {"kind": "hitting", "avoid": "x <= -1", "target": "x >= 1"},
    score="x",
    replicas=20,
)
TWO_OF_THREE = (1 - math.exp(-1)) ** 2 * (1 + 2 * math.exp(-1))  # have decayed by t = 1
STEPPED = "x^2/2 + where(x > 0.5, 5, 0)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "runs", "exact", "slack"),
    [
        (LOGISTIC, 100, 8.28596e-07, 0),  # by the master equation
        (CHANNELS, 40, 1.875825e-06, 0),  # binomial
        (TENTHS, 20, (1 - math.exp(-3)) ** 10, 0),
        (TENTHS.replace(jumps="-0.0333333333333333: 30*n"), 20, (1 - math.exp(-3)) ** 30, 0),
        (TENTHS.replace(domain="n != 0.9", horizon=0.1), 20, 1 - math.exp(-1), 0),
        (
            TENTHS.replace(
                jumps="-0.333333333333333: 3*n", domain="n > 0.333333333333333", horizon=1
            ),
            20,
            TWO_OF_THREE,
            0,
        ),
        (SIS, 100, 0.00166, 0.01),  # the Euler chain, by quadrature
        (ROOT_NOISE, 400, 1.05757e-05, 0.05),  # noncentral χ², in continuous time
    ],
    ids=[
        "logistic",
        "channels",
        "tenths",
        "thirtieths",
        "equality",
        "thirds",
        "sis-of-t",
        "square-root-noise",
    ],
)
def test_the_right_number(model, runs, exact, slack):
    result = rs.run(model, runs, seed=1, threads=1)
    assert abs(result.estimate - exact) < 4 * result.standard_error + slack * exact
    assert result.standard_error < 0.3 * exact


@pytest.mark.parametrize(
    ("up", "down", "start", "unit"),
    [
        (0.1, 0.1, 0.7, Fraction(1, 10)),
        (0.0333333333333333, 0.03333333333333333, 1, Fraction(1, 30)),
        (0.25, 0.1, 0.03, Fraction(1, 100)),
        (1 / 1234567, 3 / 1234567, 1, Fraction(1, 1234567)),
        (1, 1, 0.1, Fraction(1, 10)),
        (1.6e-25, 3.2e-25, 8e-25, Fraction(16, 10**26)),
        (math.sqrt(2), math.sqrt(2), 10 * math.sqrt(2), None),
        (0.1, 0.1, math.pi, Fraction(1, 10)),
    ],
)
def test_states_stay_on_their_lattice(up, down, start, unit):
    jumps = [{"change": [up, -0.3], "rate": repr(down / up)}, {"change": [-down, 0.2], "rate": "1"}]
    model = problem(jumping(jumps, [start, 0], "ab"), leaving("a < 1e9", 1e9), algorithm="crude")
    [axis, _], (walkers, code) = axes(model.model), make_walkers(path_chain(model, number(0)), 8)
    assert axis.unit == (unit or axis.unit)
    assert axis.origin == (start if start == math.pi else 0)
    for _ in range(300):
        walkers.uniforms[:] = np.random.default_rng(int(walkers.trace[-1, -1, 0])).random(
            walkers.uniforms.shape
        )
        invoke(code[1], walkers.trace, walkers.normals, walkers.uniforms, walkers.constants)
    points = walkers.trace[:2].reshape(2, -1).T
    assert len(np.unique(points[:, 0])) > 10
    np.testing.assert_array_equal(points, snapped(model.model, points))
    assert points[:, 1].tolist() == [float(f"{b:.1f}") for b in points[:, 1]]


@pytest.mark.parametrize(
    "changes",
    [
        *({"potential": STEPPED, "algorithm": name} for name in ("ams", "crude", "restart")),
        {
            "potential": STEPPED,
            "kind": "stationary",
            "horizon": 10,
            "algorithm": "parallel-tempering",
        },
        *(
            {"potential": f"x^2 + {step}"}
            for step in ("sign(x - 0.3)", "floor(4x)", "atan2(x - 0.2, -1)")
        ),
        *(
            {"potential": step}
            for step in ("floor(1e4*x)/1e4", "|x - 0.4|/(x - 0.4)", "where(|x - 0.5| < 1e-4, 9, 0)")
        ),
        {"potential": "where(x > 0.5 and t > 1, 5, 0)"},
        {"potential": numba.njit(lambda x: x * x / 2 + 5.0 * (x > 0.5))},
        {
            "potential": "where(x > 5e-10, 5e-21, 0)",
            "epsilon": 1e-21,
            "avoid": "x < -1e-9",
            "target": "x > 1e-9",
        },
    ],
    ids=lambda changes: re.sub(r" at 0x\w+", "", str(changes)),
)
def test_a_jump_in_v_opens_and_is_refused_when_run(changes):
    stepped = WELL.replace(changes)
    with pytest.raises(rs.ProblemError, match=r"V jumps by .*metropolis") as refusal:
        rs.run(stepped, seed=1)
    assert refusal.value.key == "model.potential"


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        *(
            {"potential": text}
            for text in ("where(x > 0.5, x - 0.25, x^2)", "|x - 0.2|", "sign(x)*x^2", "1/(x + 2)")
        ),
        *(
            {"potential": text}
            for text in ("(x - floor(x) - 0.5)^2", "x^2 + where(t > 0.1, 5, 0)", "tanh(20x)")
        ),
        *(
            {"potential": f"x^2 + where({inside}, 5, 0)"}
            for inside in ("x >= 1", "x > 1.5", "x < -1")
        ),
        {"potential": STEPPED, "dynamics": "metropolis", "step": 0.2},
        {"potential": numba.njit(lambda x: abs(x - 0.3) + math.cos(9 * x))},
    ],
    ids=lambda changes: re.sub(r" at 0x\w+", "", str(changes)),
)
def test_a_v_without_a_jump_in_reach_runs(changes):
    assert rs.run(WELL.replace(changes), 4, seed=1, threads=1).estimate > 0


@pytest.mark.slow
@pytest.mark.parametrize("sigma", ["s*sqrt(r)", "s*r^0.5", "s*r^gamma", "s*(r^3)^(1/6)"])
def test_a_negative_root_in_sigma_is_zero_and_is_told(sigma):
    model = ROOT_NOISE.replace(sigma=sigma)
    assert model.evaluate(model.formulas.sigma[0][0], [[-1.0], [4.0]]) == pytest.approx([0, 0.5])
    assert "negative-root" in rs.run(model, 4, seed=1, threads=1).cautions
    assert (
        "negative-root" not in rs.run(model, 4, seed=1, threads=1, s=0.05, threshold=0.05).cautions
    )


def test_a_whole_power_in_sigma_keeps_its_sign():
    model = ROOT_NOISE.replace(sigma="s*r^gamma", gamma=1)
    assert model.evaluate(model.formulas.sigma[0][0], [-1.0]) == -0.25


@pytest.mark.parametrize("algorithm", ["crude", "restart"])
@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"drift": "log(x + 0.3)"}, "model.drift"),
        ({"potential": "(x + 0.3)^1.5"}, "model.potential"),
        ({"sigma": "2 + asin(3x)"}, "model.sigma"),
        ({"target": "sqrt(x + 0.3) > 1.2"}, "event.target"),
        ({"avoid": "log(0.3 - x) > 0.2"}, "event.avoid"),
        ({"kind": "exit", "domain": "sqrt(x + 0.3) < 1.2", "horizon": 1}, "event.domain"),
    ],
)
def test_an_undefined_value_is_named(changes, key, algorithm):
    with pytest.raises(rs.ProblemError, match=r"undefined at \(x = -?0\.[34]") as refusal:
        rs.run(WELL.replace(changes, algorithm=algorithm), 50, seed=1, threads=1)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"potential": "x^2 + (x + 1)^1.5"}, "model.potential"),
        ({"target": "log(x + 1) > 0.5"}, "event.target"),
    ],
)
def test_an_undefined_value_at_equilibrium_is_named(changes, key):
    with pytest.raises(rs.ProblemError, match=r"undefined at \(x = -1") as refusal:
        rs.run(WELL.replace(changes, kind="stationary", horizon=100, algorithm="crude"), seed=1)
    assert refusal.value.key == key


def test_an_undefined_term_of_a_mean_is_placed():
    with pytest.raises(
        rs.ProblemError, match=r"event.observable: It is undefined at \(x = -0\.[34]"
    ):
        rs.run(
            WELL,
            seed=1,
            kind="average",
            observable="log(x + 0.3)",
            threshold=0,
            horizon=9,
            algorithm="crude",
        )


def test_an_undefined_tilt_is_named():
    with pytest.raises(
        rs.ProblemError, match=r"method.score: Its gradient is undefined at \(x = 0\)"
    ):
        rs.run(
            WELL.replace(leaving("x < 1", 1)),
            seed=1,
            score="sqrt(x^2)",
            algorithm="importance-sampling",
        )


def test_a_set_may_guard_its_own_formula():
    guarded, plain = (
        rs.run(WELL, 3, seed=1, target=text) for text in ("x > 0 and log(x) >= 0", "x >= 1")
    )
    assert guarded.estimate == plain.estimate


@pytest.mark.parametrize("length", [1e-9, 1, 1e6])
@pytest.mark.parametrize("drift", ["-L*(x/L)^3", "-L*sinh(x/L)"])
def test_a_blow_up_is_one_in_any_unit(drift, length):
    model = {"variables": ["x"], "drift": [drift], "sigma": "L", "dt": 0.9, "start": [0]}
    result = rs.run(
        problem(model, ending_above("x", length, 900), {"L": length}, score="vanilla"), seed=1
    )
    assert result.status == "diverged"


@pytest.mark.parametrize("window", [False, True])
@pytest.mark.parametrize(("length", "centre"), [(1e-9, 0), (1, 0), (1e6, 0), (1, 1e4)])
def test_a_functions_slope_in_any_unit(length, centre, window):
    model = {
        "variables": ["x"],
        "potential": lambda x: math.cos((x - centre) / length),
        "start": [centre],
    }
    model |= {
        "dt": 1e-3 * length**2,
        "window": [[centre - 2 * length, centre + 2 * length]] if window else None,
    }
    made = problem(model, leaving(f"x < {centre + length}", length**2), algorithm="crude")
    x = np.linspace(-1, 1, 9)
    assert made.evaluate(
        made.formulas.drift[0], centre + length * x[:, None]
    ) * length == pytest.approx(np.sin(x), abs=1e-6)


def test_a_jump_models_messages_know_no_time_step():
    [warning] = rs.run(LOGISTIC, seed=1, max_steps=1000).warnings
    assert "max_steps" in warning
    assert "dt" not in warning
    assert "ε" not in warning
