"""The master equation, solved on the states that matter.

A path that jumps to a state that is not listed counts as failed. So p lies between the value found
and that value plus the chance of such a leak (Munsky and Khammash's finite state projection). The
list grows where most leaks, until that bound is a millionth of p.
"""

from collections.abc import Hashable
from threading import Lock

import numpy as np
from cachetools import LRUCache

from ...problem import Problem, ProblemError
from ...problem.geometry.lengths import geometry_key
from ...problem.geometry.states import StateList
from ..cancelling import Checkpoint, carry_on
from ..elimination import SMALLEST
from ..requirements import NoTheory, require_listed
from .deadline import Deadline
from .equations import Equations
from .network import AMPLE, BRIEF, Limits, Network, network_of, too_large
from .passage import Passage
from .race import Race

FIRST_STATES, FEWEST_STATES = 1500, 100
NEGLIGIBLE, TOLERABLE = 1e-6, 1e-3  # of p: the leak that is aimed at, and the most that is allowed
# Leaks that five times the states will not stop: in many directions, and in one or two.
HOPELESS, HOPELESS_IN_A_PLANE = 0.05, 0.9
MOST_NUMBERS = 2 * 10**7  # states × jumps × variables

_known: LRUCache[Hashable, Equations | ProblemError] = LRUCache(6)
_lock = Lock()


def solved(
    problem: Problem, limits: Limits = AMPLE, checkpoint: Checkpoint = carry_on
) -> Equations:
    """Raises `NoTheory` beyond the limits. A refusal is remembered, as an answer is."""
    require_listed(problem)
    key = geometry_key(problem), problem.event, limits
    with _lock:
        found = _known.get(key)
    if found is None:
        try:
            found = _solve(problem, limits, checkpoint)
        except NoTheory as refusal:
            checkpoint()  # the fault may have been its own
            found = NoTheory(refusal.key, refusal.message)
        with _lock:
            _known[key] = found
    if isinstance(found, ProblemError):
        raise NoTheory(found.key, found.message)
    return found


def is_solvable(
    problem: Problem, limits: Limits = BRIEF, checkpoint: Checkpoint = carry_on
) -> bool:
    try:
        solved(problem, limits, checkpoint)
    except NoTheory:
        return False
    return True


def _solve(problem: Problem, limits: Limits, checkpoint: Checkpoint) -> Equations:
    def solve_on(network: Network) -> Equations:
        if problem.kind.has_clock:
            return Deadline(problem, network, limits, checkpoint)
        equations = Passage if problem.kind.is_rate else Race
        return equations(problem, network, limits, checkpoint)

    listed = StateList(problem)
    most = min(limits.states, MOST_NUMBERS // listed.changes.size)
    if most < FEWEST_STATES:
        jumps, variables = listed.changes.shape
        raise too_large(problem, f"it has {jumps:,} kinds of jump among {variables:,} variables")
    is_complete = listed.explore(listed.points, min(FIRST_STATES, most))
    if len(listed.points) > 2 * most:
        raise too_large(problem, f"a few jumps lead to over {2 * most:,} states")
    found = solve_on(network_of(problem, listed))
    while True:
        checkpoint()
        leak, count = found.leaked.sum(), len(listed.points)
        if leak <= NEGLIGIBLE * found.probability or leak < SMALLEST or count > most:
            break
        if count > most / 5 and leak > _hopeless_leak(listed):
            break
        listed.explore(listed.points[_leakiest(found)], min(2 * count, most))
        if len(listed.points) == count:
            break
        try:
            found = solve_on(network_of(problem, listed))
        except NoTheory:
            if leak > TOLERABLE * found.probability:
                raise
            break
    _require_answer(found)
    if is_complete or (kept := _visited(found)).mean() > 0.9:
        return found
    pruned = solve_on(found.network.among(kept))
    # A well that few paths reach may yet hold most of the time, so the way to it matters too.
    keeps_the_time = pruned.occupation.sum() > (1 - TOLERABLE) * found.occupation.sum()
    return pruned if keeps_the_time else found


def _hopeless_leak(listed: StateList) -> float:
    return HOPELESS if np.linalg.matrix_rank(listed.changes) > 2 else HOPELESS_IN_A_PLANE


def _leakiest(found: Equations) -> np.ndarray:
    """Those that leak too much. If they are many, the likelier half: p may yet turn out larger."""
    leaked = found.leaked
    allowed = NEGLIGIBLE * found.probability / np.count_nonzero(leaked)
    rows = np.flatnonzero(leaked > allowed)
    return rows[np.argsort(-leaked[rows], kind="stable")[: max(len(rows) // 2, 50)]]


def _visited(found: Equations) -> np.ndarray:
    """The states that matter. The others cost time, and most of all if their rates are high."""
    visits = found.occupation @ found.network.flows
    kept = visits > NEGLIGIBLE * found.probability / len(visits)
    kept[0] = True
    return kept


def _require_answer(found: Equations) -> None:
    problem, points, leaked = found.problem, found.network.points, found.leaked
    if leaked.sum() > max(TOLERABLE * found.probability, SMALLEST):
        fault = problem.dynamics.fault_at(problem, points[leaked.argmax()])
        raise fault or too_large(problem, f"paths go far beyond the first {len(points):,} states")
    if not found.probability > SMALLEST:
        raise NoTheory(
            problem.kind.target_key,
            f"The jumps cannot lead to {problem.kind.target_name}, or its chance is below "
            f"{SMALLEST:g}. Check the rates and the event.",
        )
