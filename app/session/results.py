"""Results that visitors share. A class arrives at the same example together, and it is solved once."""

from collections.abc import Callable
from threading import Condition, Lock
from typing import Any

from cachetools import LRUCache, cached

import raresim_core as rs
from raresim_core.scores.replays import watch

from .jobs import Job
from .limits import LIMITS

QUICK_NODES, FINE_NODES = 97, 257
SHARED_REPLICAS = 1000  # larger runs would fill the memory


def _start(problem: rs.Problem, seed: int, index: int) -> tuple[Any, Lock]:
    run = watch(problem, seed, index)
    run.most_paths = LIMITS.paths
    return run, Lock()


_started = cached(LRUCache(6), condition=Condition())(_start)


def watched(
    problem: rs.Problem, seed: int, index: int, job: Job, begun: Callable[[Any], None] | None = None
) -> Any:
    """The finished run. Whoever wants it helps it along, and `begun` gets it after its first slice of work."""
    run, lock = (_started if problem.method.replicas <= SHARED_REPLICAS else _start)(
        problem, seed, index
    )
    while True:
        with lock:
            if run.result is None:
                run.advance()
        if begun is not None:
            begun(run)
        if run.result is not None:
            return run
        begun = None
        job.checkpoint()


@cached(
    LRUCache(24), key=lambda job, compute, *arguments: (compute, *arguments), condition=Condition()
)
def once(job: Job, compute: Callable[..., Any], *arguments: Any) -> Any:
    """`compute(job, *arguments)`, for a small result."""
    return compute(job, *arguments)
