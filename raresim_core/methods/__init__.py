"""The algorithms, one a file."""

from ..problem import Problem, ProblemError
from ..problem.errors import quoted, suggestion
from .ams import Ams
from .batch import Batch
from .crude import Crude
from .fms import Fms

ALGORITHMS: dict[str, type[Batch]] = {algorithm.name: algorithm for algorithm in (Ams, Fms, Crude)}


def algorithm_for(problem: Problem) -> type[Batch]:
    """The problem's algorithm, once it has accepted the settings."""
    name = problem.method.algorithm
    if name not in ALGORITHMS:
        message = f"{quoted(name)} is not available.{suggestion(name, ALGORITHMS)} Use {', '.join(ALGORITHMS)}."
        raise ProblemError("method.algorithm", message)
    ALGORITHMS[name].check(problem)
    return ALGORITHMS[name]
