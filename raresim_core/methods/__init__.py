"""The algorithms. Each is one file, and one line in `ALGORITHMS`."""

from ..problem import Problem, ProblemError
from ..problem.declarations import Registry
from ..problem.dynamics import DYNAMICS
from ..problem.errors import quoted, suggestion
from ..problem.events import EVENTS
from .algorithm import Algorithm
from .bias import LogNormal
from .equilibrium.langevin import Langevin
from .equilibrium.swapping import InfiniteSwapping
from .equilibrium.tempering import ParallelTempering
from .outcome import rarity_of
from .particles.importance import ImportanceSampling
from .particles.restart import Restart, Splitting
from .populations.cloning import Cloning
from .populations.weighted_ensemble import WeightedEnsemble
from .rates.base import RateAlgorithm
from .rates.basin import basin_of
from .rates.forward_flux import ForwardFlux
from .rates.long_path import LongPath
from .rates.recycling import RecycledEnsemble
from .rates.splitting import CycleSplitting, form_for
from .replicas.ams import Ams
from .replicas.base import MultilevelSplitting
from .replicas.crude import Crude
from .replicas.fms import Fms

__all__ = [
    "ALGORITHMS",
    "Algorithm",
    "Ams",
    "Crude",
    "CycleSplitting",
    "Fms",
    "InfiniteSwapping",
    "LogNormal",
    "LongPath",
    "MultilevelSplitting",
    "RateAlgorithm",
    "Splitting",
    "algorithm_for",
    "algorithm_of",
    "algorithms_for",
    "basin_of",
    "rarity_of",
]

# Of two that have one name and take the same event, the later is used.
ALGORITHMS = Registry[type[Algorithm]](
    Ams,
    Fms,
    ForwardFlux,
    Restart,
    Splitting,
    ImportanceSampling,
    WeightedEnsemble,
    RecycledEnsemble,
    Cloning,
    Crude,
    LongPath,
    InfiniteSwapping,
    ParallelTempering,
    Langevin,
)


def algorithms_for(kind: str, dynamics: str) -> dict[str, type[Algorithm]]:
    """Those that take this event and dynamics, by name. A name may mean another for others."""
    if kind not in EVENTS.names or dynamics not in DYNAMICS.names:
        return {}
    forms = (form_for(EVENTS[kind], one) for one in ALGORITHMS)
    return {one.name: one for one in forms if one and one.accepts(EVENTS[kind], DYNAMICS[dynamics])}


def algorithm_of(problem: Problem) -> type[Algorithm]:
    """The problem's algorithm, to ask it about itself."""
    name, kind, dynamics = problem.method.algorithm, problem.event.kind, problem.model.dynamics
    fitting = algorithms_for(kind, dynamics)
    if not fitting:
        others = " or ".join(other for other in DYNAMICS.names if algorithms_for(kind, other))
        message = f"No algorithm estimates the event '{kind}' of {dynamics} dynamics"
        if not (problem.kind.has_paths or problem.dynamics.has_gibbs_measure):
            message += (
                ", which has no potential, and so no Gibbs measure. For the chance of X > a once "
                'it has settled, choose the kind "terminal", with the observable X, the threshold '
                "a, and a horizon by which it has forgotten its start."
            )
        else:
            message += f". Use {others or 'another event'}."
        raise ProblemError("model.dynamics", message)
    if name not in fitting:
        if name in ALGORITHMS.names:
            cause = f"does not fit the event '{kind}' of {dynamics} dynamics."
        else:
            cause = f"is not known.{suggestion(name, ALGORITHMS.names)}"
        raise ProblemError(
            "method.algorithm", f"{quoted(name)} {cause} Use one of {', '.join(fitting)}."
        )
    return fitting[name]


def algorithm_for(problem: Problem) -> type[Algorithm]:
    """The problem's algorithm, once it and the dynamics have accepted the settings."""
    algorithm = algorithm_of(problem)
    problem.require_callbacks()
    algorithm.check(problem)
    problem.dynamics.check_runnable(problem)
    return algorithm
