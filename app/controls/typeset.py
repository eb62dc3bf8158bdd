"""Formulas typeset in MathML, so that a person can see how they were read."""

import panel as pn

from raresim_core import Problem
from raresim_core.problem.formula import parse, to_mathml
from raresim_core.problem.formula.printing import mathml_name

LONGEST = 1500  # characters typed; more would fill the sidebar
MATH = '<math displaystyle="true" style="margin: 2px 0">'
NAMED = {
    "vanilla": "ξ = Φ",
    "timed": "ξ = Φ − a below the threshold, and t/T above",
    "committor": "ξ = ln of the computed committor",
    "cost_from_start": "ξ = U(x₀, ·), computed",
    "cost_to_target": "ξ = −U(·, B), computed",
    "table": "ξ is read from the table",
}


def typeset_pane() -> pn.pane.HTML:
    styles = {"max-height": "150px", "overflow": "auto", "font-size": "14px", "line-height": "1.6"}
    return pn.pane.HTML(
        margin=(0, 14, 4, 14), sizing_mode="stretch_width", styles=styles, disable_math=True
    )


def _equations(problem: Problem, equations: dict[str, str]) -> str:
    """The markup comes from the parsed tree, never from the text."""
    if sum(map(len, equations.values())) > LONGEST:
        return ""
    names, observed = (*problem.model.variables, *problem.parameters), problem.kind.observed_name
    if observed and observed not in names:
        names += (observed,)
    lines = []
    for left, text in equations.items():
        first, *rest = to_mathml(parse(text, names, parameters=tuple(problem.parameters)))
        lines.append(
            "<wbr>".join(f"{MATH}{term}</math>" for term in (f"{left}<mo>=</mo>{first}", *rest))
        )
    return "<br>".join(lines)


def dynamics(problem: Problem) -> str:
    model, written_as = problem.model, problem.dynamics.written_as
    if "potential" in written_as and model.potential is not None:
        return _equations(problem, {"<mi>V</mi>": model.potential})
    if "drift" in written_as and model.drift is not None:
        names = (f"<msub><mi>b</mi>{mathml_name(variable)}</msub>" for variable in model.variables)
        return _equations(problem, dict(zip(names, model.drift, strict=True)))
    return ""


def score(problem: Problem) -> str:
    if problem.method.score is None or problem.score_name or not problem.kind.has_paths:
        return NAMED.get(problem.score_name or "", "")
    return _equations(problem, {"<mi>ξ</mi>": problem.method.score})
