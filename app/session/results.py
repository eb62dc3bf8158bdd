"""Results that visitors share, so that a class at one example has it solved once."""

from collections.abc import Callable
from threading import Condition, Lock
from typing import Any, TypeVar, TypeVarTuple

import numpy as np
from cachetools import LRUCache, cached

import raresim_core as rs
from raresim_core.plans import Execution, Plan
from raresim_core.problem.first_score import COMPUTED_SCORES
from raresim_core.problem.wording import counted
from raresim_core.running import Recording, ReplicaRecording
from raresim_core.scores import watch

from .jobs import Job
from .limits import LIMITS

QUICK_NODES, FINE_NODES = 97, 257
SOLVING = "Solving for the cost on a grid"
SHARED_REPLICAS = 1000  # larger runs would fill the memory

Found = TypeVar("Found")
Arguments = TypeVarTuple("Arguments")


def preparation(problem: rs.Problem) -> str:
    """What comes before the first step."""
    if problem.score_name in COMPUTED_SCORES:
        return f"Computing the score ‘{problem.score_name}’"
    return "Preparing the run"


def _start(problem: rs.Problem, seed: int, index: int) -> tuple[Recording, Lock]:
    run = watch(problem, seed, index)
    if isinstance(run, ReplicaRecording):
        run.most_paths = LIMITS.paths
    return run, Lock()


_started = cached(LRUCache(6), condition=Condition())(_start)


def recorded(
    problem: rs.Problem,
    seed: int,
    index: int,
    job: Job,
    begun: Callable[[Any], None] | None = None,
) -> Any:
    """A finished `Recording`, which all who want it help to compute.

    `begun` gets it after the first slice of work.
    """
    start = _started if problem.method.replicas <= SHARED_REPLICAS else _start
    job.doing(preparation(problem))
    run, lock = start(problem, seed, index)
    job.doing("Recording the run that will be shown")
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


def some_runs(job: Job, problem: rs.Problem, seed: int, runs: int, most_steps: int) -> rs.Result:
    """As many of the runs as fit in a fixed number of steps, whatever the machine's speed."""
    job.doing(preparation(problem))
    study = Execution(Plan(problem, seed, runs))
    while not study.done and study.rows["steps"].sum() < most_steps:
        job.doing(f"Running: {study.finished:,} of at most {counted(runs, 'run')} are done")
        job.checkpoint()
        study.advance(0.05)
    count = int(np.searchsorted(study.rows["steps"].cumsum(), most_steps)) + 1
    rows = study.rows[:count]
    failure = study.failure if count >= study.finished else None
    return rs.Result(study.problem, seed, len(rows), rows, study.seconds, failure)


def check(job: Job, result: rs.Result) -> None:
    """Work out the result's cautions in the background, since they take time."""
    job.doing("Checking the estimate")
    assert result.warnings is not None
    job.doing("Drawing")


@cached(
    LRUCache(24), key=lambda job, compute, *arguments: (compute, *arguments), condition=Condition()
)
def once(job: Job, compute: Callable[[Job, *Arguments], Found], *arguments: *Arguments) -> Found:
    """`compute(job, *arguments)`, computed once for all visitors. The result must be small."""
    return compute(job, *arguments)
