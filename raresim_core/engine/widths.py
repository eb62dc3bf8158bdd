"""How many paths of a problem are worth stepping side by side."""

from ..problem import Problem
from ..problem.formula.sites import whole_fields
from ..problem.formula.tree import walk
from ..problem.stepping import MANY_JUMPS
from .native import runs_at_full_speed

MOST_OPERATIONS = {16: 40, 8: 2000, 4: 4000}  # in a drift, for each number of lanes
FEW_SITES = 64  # with more, one path fills the vectors, and several would overflow the cache


def widest(problem: Problem) -> int:
    if problem.callbacks and not all(map(runs_at_full_speed, problem.formulas.functions)):
        return 1
    if len(problem.formulas.rates) > MANY_JUMPS or problem.dynamics.is_in_python:
        return 1
    if problem.model.fields and problem.dimension > FEW_SITES:
        return 1
    operations = sum(1 for _ in walk(whole_fields(problem.formulas.drift)))
    width = max((lanes for lanes, most in MOST_OPERATIONS.items() if operations <= most), default=1)
    return min(width, 8) if problem.model.fields else width
