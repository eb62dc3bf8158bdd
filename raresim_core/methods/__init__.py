"""The algorithms, one a file."""

from ..problem import Problem, ProblemError
from ..problem.continuity import require_continuous_potential
from ..problem.errors import quoted, suggestion
from .ams import Ams
from .batch import Batch
from .crude import Crude
from .fms import Fms
from .importance import ImportanceSampling
from .restart import Restart, Splitting
from .sampling import Langevin
from .swapping import InfiniteSwapping
from .tempering import ParallelTempering

ALGORITHMS: tuple[type[Batch], ...] = (
    *(Ams, Fms, Restart, Splitting, ImportanceSampling, Crude),
    *(InfiniteSwapping, ParallelTempering, Langevin),
)


def algorithms_for(kind: str, dynamics: str) -> dict[str, type[Batch]]:
    """Those that take this kind of event and of dynamics, by name."""
    return {one.name: one for one in ALGORITHMS if kind in one.events and dynamics in one.dynamics}


def algorithm_for(problem: Problem) -> type[Batch]:
    """The problem's algorithm, once it has accepted the settings."""
    name, kind, dynamics = problem.method.algorithm, problem.event.kind, problem.model.dynamics
    fitting, known = algorithms_for(kind, dynamics), {one.name for one in ALGORITHMS}
    if not fitting:
        message = "A jump process has no potential, and so no Gibbs measure. Use a diffusion or Metropolis."
        raise ProblemError("model.dynamics", message)
    if name not in fitting:
        cause = f"does not fit the event '{kind}' of {dynamics} dynamics." if name in known else "is not known."
        hint = suggestion(name, known) * (name not in known)
        raise ProblemError("method.algorithm", f"{quoted(name)} {cause}{hint} Use one of {', '.join(fitting)}.")
    problem.require_callbacks()
    fitting[name].check(problem)
    require_continuous_potential(problem)
    return fitting[name]
