"""A problem made ready to run."""

from ..methods import algorithm_for
from ..problem import Problem


def prepared(problem: Problem) -> Problem:
    """The problem, checked, with all that its algorithm needs computed: its score, its levels."""
    return algorithm_for(problem).prepare(problem)
