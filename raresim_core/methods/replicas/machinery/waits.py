"""Splitting within the wait for a jump.

A copy branches only at the end of a step. If what is rare is that no jump comes for long, no copy
gets further than its parent, and the run dies out. Then a wait is cut into many steps, in which
only the time moves on. That is exact, since the wait has no memory. Those steps take time, so they
are made only where trial runs need them.
"""

from functools import lru_cache

from ....engine.chain import path_chain
from ....problem import Problem
from ....problem.formula import names_in
from ....problem.formula.names import TIME
from ....problem.parsed import OBSERVED
from ...algorithm import Algorithm
from ...single_run import SingleRun

SEED, FEWEST_REPLICAS = 2**62 + 3, 100
PAUSES = 200  # in the horizon
RUNS, DEATHS = 4, 2  # of the trial: how many there are, and how many show the need
STEPS, STEPS_A_REPLICA, SLOWER_IN_PYTHON = 400_000, 20, 100  # a run that takes more has not died


def may_wait_long(problem: Problem) -> bool:
    """Whether standing still can help a path of jumps: it must last until the horizon."""
    kind = problem.kind
    return not problem.dynamics.has_time_step and kind.has_clock and not kind.ends_at_edge


def longest_wait(algorithm: type[Algorithm], problem: Problem) -> float | None:
    """The time after which a step ends with no jump; or None, if every step is to be a jump."""
    score = problem.formulas.score
    if score is None or not (algorithm.has_levels and may_wait_long(problem)):
        return None
    moving = {TIME, OBSERVED} if problem.kind.has_memory else {TIME}  # while the state stands still
    return None if moving.isdisjoint(names_in(score)) else _tried(algorithm, problem)


@lru_cache(maxsize=64)
def _tried(algorithm: type[Algorithm], problem: Problem) -> float | None:
    wait = (problem.event.horizon or 0) / PAUSES
    if _deaths(algorithm, problem, None, RUNS) < DEATHS:
        return None
    return wait if _deaths(algorithm, problem, wait, DEATHS) < DEATHS else None


def _deaths(algorithm: type[Algorithm], problem: Problem, wait: float | None, runs: int) -> int:
    """How many of so many runs die out. A few replicas would die of that alone, so it has more."""
    score, replicas = problem.formulas.score, max(problem.method.replicas, FEWEST_REPLICAS)
    assert score is not None
    if replicas > problem.method.replicas:
        problem = problem.replace({"method.replicas": replicas}).scored(score)
    most = STEPS // (SLOWER_IN_PYTHON if problem.callbacks else 1) + STEPS_A_REPLICA * replicas
    chain, deaths = path_chain(problem, score, longest_wait=wait), 0
    for index in range(runs):
        run = SingleRun(algorithm, problem, SEED, index, chain)
        while run.outcome is None and run.steps < most:
            run.advance(100)
        if run.outcome is None:
            break
        deaths += run.outcome.extinct_runs
    return deaths
