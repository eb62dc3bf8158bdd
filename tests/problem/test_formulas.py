import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

from raresim_core import ProblemError
from raresim_core.problem.formula import derivative, evaluate, parse, simplify, to_mathml, to_text
from raresim_core.problem.formula.tree import fold
from tests.problem.trees import NAMES, SMOOTH, trees

X, Y, BETA = 0.7, -1.3, 2.5
AT = {"x": X, "y": Y, "beta": BETA, "t": 0.25}


def value(text, condition=False):
    return evaluate(parse(text, NAMES, condition), AT)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (text, X**2)
            for text in (
                "x^2",
                "x**2",
                "x²",
                "x.^2",
                "V(x,y) = x^2",
                "np.power(x, 2)",
                "x\u00a0^ 2",
            )
        ),
        *((text, 2 * X) for text in ("2x", "2 x", "2·x", "2×x", "2.*x", "2(x)", "2|x|")),
        *((text, math.exp(X)) for text in ("np.exp(x)", "math.exp(x)", "Exp[x]", "e^x", "E^x")),
        *((text, BETA * X * Y) for text in ("beta*xy", "βxy", "β x y")),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("1e-3 + .5", 0.501),
        ("−π + √x", -math.pi + math.sqrt(X)),
        ("|x - |y||", abs(X - abs(Y))),
        ("sin²(x) + cos(x)^2", 1),
        ("where(x > y, 1, 2) + max(x, y, t)", 1 + X),
        ("ln(x) + log(x) + log10(100)", 2 * math.log(X) + 2),
    ],
)
def test_notations(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1 < x < 0.75", True),
        ("0.8 < x < 2", False),
        ("x ≥ 0 & y ≤ 0", True),
        ("x > 1 | y < 0", True),
        ("x > 1 & y < 0 | x > 0", True),
        ("not (|x| < 1) or |y| < 1", False),
    ],
)
def test_sets(text, expected):
    assert value(text, condition=True) == expected


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("1/2x", "(1/2)*x or 1/(2*x)", 3),
        ("0,5*x", "0.5 or the two numbers", 1),
        ("e^2x", "(e^2)*x or e^(2*x)", 3),
        ("x + bta", "Did you mean 'beta'", 4),
        ("(x + 1", "not closed", 0),
        ("x +", "ends too early", 3),
        ("sin x", "in brackets", 0),
        ("x > 1", "A number is needed", 0),
        ("1/0", "infinite or undefined", 0),
        ("__import__('os')", "not known", 0),
        ("9^9^9^9", "exponent is too large", 3),
        ("(" * 4000 + "x" + ")" * 4000, "nested", 51),
    ],
    ids=lambda case: str(case)[:20],
)
def test_refusals_point_at_the_place(text, words, place):
    with pytest.raises(ProblemError) as refusal:
        parse(text, NAMES)
    assert words in refusal.value.message
    assert refusal.value.position == place


CLEAN = "beta*x^2/2 + exp(-y^2)*sqrt(abs(x)) + pi*sin(y)^2"


@pytest.mark.parametrize(
    "text",
    [
        r"$V(x, y) = \frac{\beta x^{2}}{2} + \mathrm{e}^{-y^2} "
        r"\sqrt{\left| x \right|} + \pi \sin^{2}(y)$",
        r"\[ \dot{x} = \tfrac12 \beta\, x^2 + \exp\bigl(-y^2\bigr) "
        r"\cdot \sqrt{\lvert x \rvert} + \pi\sin(y)^2, \]",
        "𝑉(𝑥, 𝑦) = 𝛽𝑥²/2 + 𝑒^(−𝑦²) √|𝑥| + 𝜋 sin²(𝑦).",
        "lambda x, y: beta*np.square(x)/2 + np.exp(-y**2)*np.sqrt(np.abs(x)) + np.pi*np.sin(y)**2",
        "V = @(x,y) beta.*x.^2./2 + exp(-y.^2).*sqrt(abs(x)) ...\n + pi*sin(y).^2;",
        r"V[x_, y_] := 5.*^-1 \[Beta] x^2 + E^(-y^2) Sqrt[Abs[x]] + Pi Sin[y]^2",
        "(x, y) -> β*abs2(x)/2 .+ ℯ^(-y^2) .* sqrt.(abs.(x)) .+ π*sin(y)^2",
    ],
    ids=["latex", "latex display", "pdf", "numpy", "matlab", "mathematica", "julia"],
)
def test_pasted_formulas_mean_the_same(text):
    assert value(text) == pytest.approx(value(CLEAN), rel=1e-14)


def test_subscripts_in_every_notation():
    assert (
        len(
            {
                parse(text, ("x1", "theta"))
                for text in ("x1*theta", "x_1 θ", "x₁ϑ", r"x_{1}\vartheta")
            }
        )
        == 1
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x2 + y2", "Did you mean x^2"),
        ("(x + 1)2", "sign is missing"),
        ("3 × 10−3", "exponent may have been lost"),
        ("e−x", "exponent may have been lost"),
        ("xʸ", "raised letter"),
        ("x^2 + y^2  (3.1)", "equation's number"),
        ("x.^2.^3", "Add brackets"),
        ("1//2", "floor"),
        ("x[0]", "entry 0 of a vector"),
        ("Log[2, x]", "takes 1 argument"),
        (r"\sqrt[3]{x}", "higher root"),
        (r"\sin^{-1}(x)", "in brackets"),
        (r"\nabla x", "not known"),
        ("x > 0 ? x : y", "where("),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(ProblemError) as refusal:
        parse(text, NAMES)
    assert words in refusal.value.message


def test_a_long_formula_is_refused_and_a_long_sum_is_not():
    assert value("+".join("x" * 4000)) == pytest.approx(4000 * X)
    with pytest.raises(ProblemError, match="Shorten"):
        parse("(" * 10_001, NAMES)


def _parsed(tree):
    try:
        return parse(to_text(tree), NAMES)
    except ProblemError as error:
        assume("constant here" not in error.message)
        raise


@given(trees())
def test_printing_and_parsing_is_the_identity(tree):
    assert _parsed(tree) is tree
    assert "".join(to_mathml(tree)).count("<mrow") == "".join(to_mathml(tree)).count("</mrow>")


_SYMPY = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "^": sympy.Pow,
    "neg": lambda a: -a,
    "-": lambda a, b: a - b,
}
_SYMPY |= {
    "/": lambda a, b: a / b,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "log10": lambda a: sympy.log(a, 10),
}
SYMBOLS = {name: sympy.Symbol(name, real=True) for name in NAMES}


def _in_sympy(tree):
    def combine(part, args):
        if not args:
            return SYMBOLS[part.name] if part.name else sympy.Rational(part.value)
        return (_SYMPY.get(part.op) or getattr(sympy, part.op))(*args)

    return fold([tree], combine)[0]


def _agrees_with_sympy(tree):
    twin, at = _in_sympy(tree), {symbol: AT[name] for name, symbol in SYMBOLS.items()}
    for ours, theirs in ((simplify(tree), twin), (derivative(tree, "x"), twin.diff(SYMBOLS["x"]))):
        assert evaluate(ours, AT) == pytest.approx(float(theirs.subs(at)), rel=1e-7, abs=1e-10)


@pytest.mark.slow
@given(trees(SMOOTH, ("+", "-", "*")))
def test_values_and_derivatives_agree_with_sympy(tree):
    assume(abs(evaluate(tree, AT)) < 1e4 and abs(evaluate(derivative(tree, "x"), AT)) < 1e4)
    _agrees_with_sympy(tree)


@pytest.mark.parametrize(
    "text",
    [
        "log(x) + log10(x) + sqrt(x) + tan(x)",
        "asin(x) + 2acos(x) + atanh(x) + acosh(x + 1) + sinh(x)*cosh(x)",
        "x^x + beta^x + x^-1.5 + y/x",
        "hypot(x, y) + atan2(x, y) + 2atan2(y, x)",
    ],
)
def test_the_other_derivatives(text):
    _agrees_with_sympy(parse(text, NAMES))


@given(st.text("xy2.,e+-*/^()[]|<=&² √", max_size=14), st.booleans())
def test_any_text_is_read_or_refused(text, condition):
    try:
        assert np.ndim(value(text, condition)) == 0
    except ProblemError as error:
        assert 0 <= error.position <= len(text)
