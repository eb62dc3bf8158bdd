"""Formulas typeset in MathML, so that a person can see how they were read."""

from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element, fromstring, tostring

from raresim_core import Problem
from raresim_core.problem import Callback
from raresim_core.problem.dynamics import reactions_of
from raresim_core.problem.formula import mathml_name, parse, to_mathml

from ..session.texts import stem

MOST_REACTIONS = 60
LONGEST = 1500  # characters typed; more would fill the sidebar
WIDEST = 24  # symbols in a term that stays on one line
MATH = '<math displaystyle="true" style="margin: 2px 0">'
NAMED = {
    "vanilla": "ξ = Φ",
    "timed": "ξ = Φ − a below the threshold, and t/T above",
    "committor": "ξ = ln of the computed committor",
    "cost_from_start": "ξ = U(x₀, ·), computed",
    "cost_to_target": "ξ = −U(·, B), computed",
    "auto": "ξ is chosen by raresim",
    "learned": "ξ is learned from pilot runs",
    "table": "ξ is read from the table",
}


def _in_a_row(element: Element) -> Iterator[Element]:
    if element.tag != "mrow" or element.attrib:
        yield element
        return
    for child in element:
        yield from _in_a_row(child)


def _pieces(term: str) -> list[str]:
    """A browser never breaks MathML, so a long term is cut at the signs inside its brackets."""
    row = fromstring(f"<mrow>{term}</mrow>".replace("&nbsp;", "\xa0"))
    if len("".join(row.itertext())) <= WIDEST:
        return [term]
    pieces, depth, is_first = [""], 0, True
    for symbol in _in_a_row(row):
        if symbol.text in ("+", "−"):
            symbol.set("form", symbol.get("form", "prefix" if is_first else "infix"))
            if depth == 1 and not is_first:
                pieces.append("")
        depth += (symbol.text == "(") - (symbol.text == ")")
        is_first = symbol.text in ("(", ",")
        pieces[-1] += tostring(symbol, "unicode")
    return pieces


def _line(left: str, terms: list[str]) -> str:
    first, *rest = (piece for term in terms for piece in _pieces(term))
    return "<wbr>".join(f"{MATH}{term}</math>" for term in (left + first, *rest))


def _equations(problem: Problem, equations: Mapping[str, str]) -> str:
    """The markup comes from the parsed tree, never from the text."""
    texts = equations.values()
    if sum(map(len, texts)) > LONGEST or any(isinstance(text, Callback) for text in texts):
        return ""
    names, observed = (*problem.model.variables, *problem.parameters), problem.kind.observed_name
    if observed and observed not in names:
        names += (observed,)
    lines = []
    for left, text in equations.items():
        tree = parse(text, names, parameters=tuple(problem.parameters))
        lines.append(_line(f"{left}<mo>=</mo>", to_mathml(tree)))
    return "<br>".join(lines)


def dynamics(problem: Problem) -> str:
    """The model as it was typed, or each reaction with its whole rate."""
    typed, written_as = problem.settings()["model"], problem.dynamics.written_as
    if reactions := reactions_of(problem):
        at = '<mtext mathsize="85%">&ensp;at rate&ensp;</mtext>'
        shown = reactions[:MOST_REACTIONS]
        return "<br>".join(_line(one.equation_mathml + at, one.rate_mathml) for one in shown)
    if "potential" in written_as and "potential" in typed:
        return _equations(problem, {"<mi>V</mi>": typed["potential"]})
    if "drift" in written_as and "drift" in typed:
        names = (f"<msub><mi>b</mi>{mathml_name(stem(name))}</msub>" for name in typed["variables"])
        return _equations(problem, dict(zip(names, typed["drift"], strict=False)))
    return ""


def score(problem: Problem) -> str:
    if problem.method.score is None or problem.score_name or not problem.kind.has_paths:
        return NAMED.get(problem.score_name or "", "")
    return _equations(problem, {"<mi>ξ</mi>": problem.method.score})
