"""Copy as Python. A user's text enters a script only through `repr`."""

from ast import literal_eval
from contextlib import suppress

from raresim_core import Problem, ProblemError
from raresim_core.plans import differences


def loading(problem: Problem) -> str:
    """An expression that gives the problem."""
    text = "".join(f"    {line!r}\n" for line in problem.to_toml().splitlines(keepends=True))
    return f"rs.loads(\n{text})"


def variant(problem: Problem, other: Problem) -> str:
    """An expression that gives `other`, where the script has `problem`."""
    if not (changes := differences(problem, other)):
        return "problem"
    with suppress(ProblemError, ValueError):  # ∞, for one, has no literal
        if not differences(problem.replace(literal_eval(repr(changes))), other):
            return f"problem.replace({changes!r})"
    return loading(other)


def script(problem: Problem, lines: list[str]) -> str:
    calls = "".join(f"{line}\n" for line in lines)
    return f"import raresim_core as rs\n\nproblem = {loading(problem)}\n{calls}"
