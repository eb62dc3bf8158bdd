"""Times, indices and differentials are read rightly or refused, and never multiplied."""

import pytest

from raresim_core import ProblemError
from raresim_core.problem.formula import parse

PARAMETERS = ("r", "d", "tau", "omega", "e", "i", "W")
NAMES = ("x", "y", "E", "I", "X", *PARAMETERS)


def read(text):
    return parse(text, NAMES, parameters=PARAMETERS)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        *(
            (text, "x")
            for text in ("x(t)", "x (t)", "x[t]", "x_t", "x_{t}", "xₜ", r"x\left(t\right)")
        ),
        *((text, "x^2") for text in ("x(t)^2", "x^2(t)", "x²(t)", "x^{2}(t)", "x_t^2")),
        *((text, "-x") for text in ("x'(t) = -x(t)", "dx(t)/dt = -x(t)")),
        ("r x(t)(1 - x(t))", "r*x*(1 - x)"),
        ("r(1-x)", "r*(1 - x)"),
        ("x(1-x)", "x*(1 - x)"),
        ("x[1-x]", "x*(1 - x)"),
        ("x(1 - t/tau)", "x*(1 - t/tau)"),
        ("x(1 + sin(t))", "x*(1 + sin(t))"),
        ("x(r - d)", "x*(r - d)"),
        ("xy", "x*y"),
        ("omega t", "omega*t"),
        ("omega(t - tau)", "omega*(t - tau)"),
        ("rx - dx", "r*x - d*x"),
        (r"\frac{x}{t}", "x/t"),
        ("2E-3*I + 1e-3x", "0.002*I + 0.001*x"),
        ("2E - 3I", "2*E - 3*I"),
    ],
)
def test_read_rightly(text, meant):
    assert read(text) is read(meant)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (text, "no delays")
            for text in ("x(t-1)", "x(t - tau)", "x[t-1]", "x(-tau + t)", "x(t/2)", "x^2(t-1)")
        ),
        *((text, "index") for text in ("x[i]", "x[i+1]", "x(-1)", "x(tau)")),
        *((text, "of a vector") for text in ("x(0)", "x[3]")),
        *((text, "differential") for text in ("-x*dt", "r dW", "r*dx", r"x\,\mathrm{d}t", "dW_t")),
        *((text, "at the time t") for text in ("Xt", "r*(1 - Xt)", "(x + y)(t)")),
        *((text, "could be the number") for text in ("2E-3I", "2e-3x", "2E+3(x - y)")),
        ("r(t)*x", "not a function of time"),
        ("x'(t)", "derivative"),
        ("x_{t-1}", "not known"),
    ],
)
def test_refused(text, words):
    with pytest.raises(ProblemError) as refusal:
        read(text)
    assert words in refusal.value.message
