"""What one visitor may ask for.

`raresim serve --room` sets RARESIM_ROOM to the room's host, which tightens it.
"""

import os
import time
from collections import deque
from threading import Lock
from typing import NamedTuple

from cachetools import LRUCache

from raresim_core import Problem, ProblemError
from raresim_core.methods import algorithm_for
from raresim_core.problem.dynamics import reactions_of
from raresim_core.problem.formula import Node, walk
from raresim_core.running import available_threads


class Limits(NamedTuple):
    replicas: int
    paths: int  # kept of one watched run
    path_steps: int  # replicas times the steps to the horizon
    operations: int  # in the model
    variables: int  # each site of a field is one
    jumps: int  # each way of a reaction is one
    runs: int  # in one study
    seconds: float  # for one job
    threads: int
    models: int  # that nobody has compiled yet, in a minute


ALONE = Limits(
    replicas=10_000,
    paths=2_000_000,
    path_steps=50_000_000,
    operations=20_000,
    variables=4096,
    jumps=2000,
    runs=2_000_000,
    seconds=900,
    threads=available_threads(),
    models=120,
)
ROOM = Limits(
    replicas=1000,
    paths=100_000,
    path_steps=2_000_000,
    operations=500,
    variables=64,
    jumps=40,
    runs=100_000,
    seconds=30,
    threads=1,
    models=20,
)
ROOM_HOST = os.environ.get("RARESIM_ROOM", "").partition(":")[0]
LIMITS = ROOM if ROOM_HOST else ALONE
ELSEWHERE = "For more, save the problem and use the raresim command."

_known: LRUCache[object, bool] = LRUCache(64)
_lock = Lock()


def past_limit(key: str, limit: str) -> ProblemError:
    return ProblemError(key, f"The page takes {limit}. {ELSEWHERE}")


def _operations(problem: Problem) -> tuple[list[Node], int]:
    """The operations in its formulas, and how many copies of them a step computes."""
    trees = list(problem.formulas.landscape)
    if problem.formulas.score is not None:
        trees.append(problem.formulas.score)
    parts = list(walk(trees))
    copies = 1 if problem.kind.has_paths else len(problem.method.ladder)
    return parts, copies


def require_within_limits(problem: Problem) -> None:
    algorithm = algorithm_for(problem)
    replicas = problem.method.replicas if "replicas" in algorithm.keys else 0
    if replicas > LIMITS.replicas:
        raise past_limit("method.replicas", f"up to {LIMITS.replicas:,}")
    if replicas * problem.horizon_steps > LIMITS.path_steps:
        raise past_limit("event.horizon", f"replicas × horizon / dt up to {LIMITS.path_steps:,}")

    if problem.dimension > LIMITS.variables:
        raise past_limit("model.variables", f"up to {LIMITS.variables:,} variables or sites")
    if len(problem.formulas.rates) > LIMITS.jumps:
        key = "model.reactions" if reactions_of(problem) else "model.jumps"
        raise past_limit(key, f"up to {LIMITS.jumps:,} reactions or jumps")

    parts, copies = _operations(problem)
    if copies * len(parts) > LIMITS.operations:
        raise past_limit("", f"formulas of up to {LIMITS.operations:,} operations")


class Allowance:
    """What one visitor may still ask for."""

    def __init__(self) -> None:
        self._added: deque[float] = deque(maxlen=LIMITS.models)

    def allows(self, problem: Problem) -> bool:
        try:
            self.admit(problem)
        except ProblemError:
            return False
        return True

    def admit(self, problem: Problem) -> None:
        """Raise `ProblemError` if the problem is past a limit, or one new model too many."""
        require_within_limits(problem)
        parts, copies = _operations(problem)
        # A setting's value is no part of the compiled code.
        shape = tuple(
            part.op if part.op == "setting" else (part.op, part.name, part.value) for part in parts
        )
        self._count((shape, problem.event.kind, problem.method.algorithm, copies))

    def _count(self, model: object) -> None:
        now = time.monotonic()
        with _lock:
            if model not in _known:
                if len(self._added) == LIMITS.models and now - self._added[0] < 60:
                    message = (
                        f"A visitor may add {LIMITS.models} new models a minute. "
                        f"Wait {61 - now + self._added[0]:.0f} s, and change any setting."
                    )
                    raise ProblemError("", message)
                self._added.append(now)
            _known[model] = True
