"""A jump model's master equation, solved on the states that matter.

A path that jumps to a state that is not listed counts as failed. So p lies between the value found
and that value plus the chance of such a leak (Munsky and Khammash's finite state projection). The
list grows where most leaks, until that bound is a millionth of p.
"""

from collections.abc import Hashable
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from scipy import sparse

from ...problem import Problem, ProblemError
from ...problem.formula import Node, name, node, number, setting
from ...problem.formula.algebra import ONE, ZERO, build
from ...problem.formula.names import TIME
from ...problem.geometry.lengths import geometry_key
from ...problem.geometry.states import StateList, axes, ends_a_path, rates_at, snapped
from ...problem.score_table import Table
from ..cancelling import Checkpoint, carry_on
from ..requirements import NoTheory, require_listed
from .chain import AMPLE, BRIEF, Limits, MarkovChain, too_large
from .deadline import TimedCommittor
from .elimination import SMALLEST
from .solutions import ChainSolution, solution_for

# How far the list of states grows. Reasoned, not calibrated.
FIRST_STATES, FEWEST_STATES = 1500, 100
NEGLIGIBLE, TOLERABLE = 1e-6, 1e-3  # of p: the leak that is aimed at, and the most that is allowed
# Leaks that five times the states will not stop: in many directions, and in one or two.
HOPELESS, HOPELESS_IN_A_PLANE = 0.05, 0.9
MOST_NUMBERS = 2 * 10**7  # states × jumps × variables
DIGITS = 10  # of ln q: states that differ only by rounding should tie
MOST_SLOTS = 4 * 10**6  # of a `Lookup`
MOST_CELLS = 400  # along a side of a plane


_known: LRUCache[Hashable, ChainSolution | ProblemError] = LRUCache(6)
_lock = Lock()


def solved(
    problem: Problem, limits: Limits = AMPLE, checkpoint: Checkpoint = carry_on
) -> ChainSolution:
    """The master equation, solved on enough states.

    Raises `NoTheory` beyond the limits. A refusal is remembered, as an answer is.
    """
    require_listed(problem)
    key = geometry_key(problem), problem.event, limits
    with _lock:
        found = _known.get(key)
    if found is None:
        try:
            found = _solve(problem, limits, checkpoint)
        except NoTheory as refusal:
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


def _solve(problem: Problem, limits: Limits, checkpoint: Checkpoint) -> ChainSolution:
    def solve_on(chain: MarkovChain) -> ChainSolution:
        if problem.kind.has_clock:
            return TimedCommittor(problem, chain, limits, checkpoint)
        return solution_for(problem)(problem, chain, limits, checkpoint)

    listed = StateList(problem)
    most = min(limits.states, MOST_NUMBERS // listed.changes.size)
    if most < FEWEST_STATES:
        jumps, variables = listed.changes.shape
        raise too_large(problem, f"it has {jumps:,} kinds of jump among {variables:,} variables")
    is_complete = listed.explore(listed.points, min(FIRST_STATES, most))
    if len(listed.points) > 2 * most:
        raise too_large(problem, f"a few jumps lead to over {2 * most:,} states")
    found = solve_on(listed_chain(problem, listed))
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
            found = solve_on(listed_chain(problem, listed))
        except NoTheory:
            if leak > TOLERABLE * found.probability:
                raise
            break
    _require_answer(found)
    if is_complete or (kept := _visited(found)).mean() > 0.9:
        return found
    pruned = solve_on(found.chain.among(kept))
    # A well that few paths reach may yet hold most of the time, so the way to it matters too.
    keeps_the_time = pruned.occupation.sum() > (1 - TOLERABLE) * found.occupation.sum()
    return pruned if keeps_the_time else found


def _hopeless_leak(listed: StateList) -> float:
    return HOPELESS if np.linalg.matrix_rank(listed.changes) > 2 else HOPELESS_IN_A_PLANE


def _leakiest(found: ChainSolution) -> np.ndarray:
    """The states that leak too much.

    If they are many, the likelier half: p may yet turn out larger.
    """
    leaked = found.leaked
    allowed = NEGLIGIBLE * found.probability / np.count_nonzero(leaked)
    rows = np.flatnonzero(leaked > allowed)
    return rows[np.argsort(-leaked[rows], kind="stable")[: max(len(rows) // 2, 50)]]


def _visited(found: ChainSolution) -> np.ndarray:
    """The states that matter. The others cost time, and most of all if their rates are high."""
    visits = found.occupation @ found.chain.flows
    kept = visits > NEGLIGIBLE * found.probability / len(visits)
    kept[0] = True
    return kept


def _require_answer(found: ChainSolution) -> None:
    problem, points, leaked = found.problem, found.chain.points, found.leaked
    if leaked.sum() > max(TOLERABLE * found.probability, SMALLEST):
        fault = problem.dynamics.fault_at(problem, points[leaked.argmax()])
        raise fault or too_large(problem, f"paths go far beyond the first {len(points):,} states")
    if not found.probability > SMALLEST:
        raise NoTheory(
            problem.kind.target_key,
            f"The jumps cannot lead to {problem.kind.target_name}, or its chance is below "
            f"{SMALLEST:g}. Check the rates and the event.",
        )


def listed_chain(problem: Problem, listed: StateList) -> MarkovChain:
    """The listed states, and the rates between them.

    A state with a rate that is negative or undefined only leaks: it may be too rare to count.
    """
    points, count = listed.points, len(listed.points)
    has_ended = ends_a_path(problem, points)
    rates = rates_at(problem, points)
    rates[:, has_ended] = 0
    is_faulty = ~(np.isfinite(rates) & (rates >= 0)).all(axis=0)
    rates[:, is_faulty] = 0
    jumps, sources = np.nonzero(rates)
    ends = listed.places(snapped(problem.model, points[sources] + listed.changes[jumps]))
    rates, is_listed = rates[jumps, sources], ends >= 0
    links = sources[is_listed], ends[is_listed]
    leaks = np.bincount(sources, rates * ~is_listed, count)
    return MarkovChain(
        points=points,
        flows=sparse.csr_array((rates[is_listed], links), shape=(count, count)),
        leaks=np.where(is_faulty, rates.max(initial=0) or 1.0, leaks),
        has_ended=has_ended,
        in_target=problem.evaluate(problem.formulas.target, points, problem.event.horizon or 0),
    )


def exact_committor(
    problem: Problem, limits: Limits = AMPLE, checkpoint: Checkpoint = carry_on
) -> Node:
    """ln q, in terms of the variables, and of t if there is a horizon."""
    return _tree(solved(problem, limits, checkpoint))


@lru_cache(maxsize=2)
def _tree(found: ChainSolution) -> Node:
    slot, states = lookup(found.problem, found.chain.points)
    logs = _logs(found.chances)[:, np.resize(states, max(len(states), 2))]
    slots = (0, logs.shape[1] - 1)
    if len(found.times) == 1:
        return Table(logs[0], slots).of([slot])
    left = node("-", ONE, node("/", name(TIME), setting("horizon", found.times[-1])))
    return Table(logs[::-1].T, [slots, (0, 1)]).of([slot, node("sqrt", node("max", left, ZERO))])


def _logs(chances: np.ndarray) -> np.ndarray:
    """ln q. Where q has fallen to 0, ln q goes on falling by 1 from each time to the next."""
    is_possible = chances > SMALLEST
    logs = np.log(chances.clip(SMALLEST, 1))
    logs[0, ~is_possible[0]] = logs[0, is_possible[0]].min() - 1
    for at in range(1, len(logs)):
        logs[at] = np.where(is_possible[at], logs[at], logs[at - 1] - 1)
    return logs.round(DIGITS)


class CommittorPlane(NamedTuple):
    """`log_chances[i, j]` is ln q at (`axes[0][i]`, `axes[1][j]`).

    It is NaN where no state is listed, and −∞ where the event cannot happen.
    """

    axes: tuple[np.ndarray, ...]
    log_chances: np.ndarray


def committor_plane(
    problem: Problem,
    variables: tuple[str, ...],
    time: float = 0.0,
    limits: Limits = AMPLE,
    checkpoint: Checkpoint = carry_on,
) -> CommittorPlane:
    """The committor over one or two variables at a time; or over one and "t", if there is a clock.

    Over the other variables q is averaged, by how often a path arrives at each state.
    """
    found = solved(problem, limits, checkpoint)
    chain, names = found.chain, problem.model.variables
    cells = [_cells(chain.points[:, names.index(one)]) for one in variables if one != TIME]
    axes = tuple(axis for axis, _ in cells)
    shape = tuple(map(len, axes))
    places = np.ravel_multi_index([places for _, places in cells], shape)
    visits = found.occupation @ chain.flows + SMALLEST
    visits[0] += 1
    visits /= np.bincount(places, visits)[places]
    is_listed = np.bincount(places, minlength=np.prod(shape)) > 0

    def logs_at(moment: float) -> np.ndarray:
        chances = found.chances[np.abs(found.times - moment).argmin()]
        with np.errstate(divide="ignore"):
            logs = np.log(np.bincount(places, visits * chances, len(is_listed)))
        return np.where(is_listed, logs, np.nan).reshape(shape)

    if TIME not in variables:
        return CommittorPlane(axes, logs_at(time))
    times, at = np.linspace(0, found.times[-1], len(found.times)), variables.index(TIME)
    logs = np.stack([logs_at(moment) for moment in times], axis=at)
    return CommittorPlane((*axes[:at], times, *axes[at:]), logs)


def _cells(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An even axis, and the place of each value on it."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct, np.zeros(len(values), int)
    span = distinct[-1] - distinct[0]
    gaps = min(round(span / np.diff(distinct).min()), MOST_CELLS)
    places = np.rint((values - distinct[0]) / span * gaps).astype(int)
    return np.linspace(distinct[0], distinct[-1], gaps + 1), places


# A formula that finds a state in a list, so that a value for each state can be compiled.
#
# The states seldom fill a box. So the variables that conservation laws fix are left out, and the
# rest are taken one at a time, as in a trie: those so far give a slot, which tells the range of the
# next and where its slots begin. A point that is not listed gets the slot of a state nearby.


class Lookup(NamedTuple):
    slot: Node  # a whole number, in terms of the variables
    states: np.ndarray  # the state that each slot stands for


def lookup(problem: Problem, points: np.ndarray) -> Lookup:
    """The formula that finds each of these states. The start is the first of the points."""
    slot, slots = ZERO, np.zeros(len(points), int)  # of each state
    states = np.zeros(1, int)
    for axis in _independent(problem, points):
        count, counts = _counted(problem, points, axis)
        span = int(counts.max()) + 1
        lows, highs = np.full(len(states), span), np.zeros(len(states), int)
        np.minimum.at(lows, slots, counts)
        np.maximum.at(highs, slots, counts)
        owners = slots[states]  # an empty slot borrows the range of its state's
        lows, widths = lows[owners], (highs - lows + 1)[owners]
        if len(states) * span <= 1.5 * widths.sum() + 2000:  # a box needs no tables
            lows, widths = np.zeros_like(lows), np.full_like(widths, span)
        if widths.sum() > MOST_SLOTS:
            raise _scattered(problem, axis)
        firsts = widths.cumsum() - widths

        wanted = _at(firsts - lows, slot, f"shift {axis}")
        first = _at(firsts, slot, f"first {axis}")
        last = _at(firsts + widths - 1, slot, f"last {axis}")
        slot = node("min", node("max", build("+", count, wanted), first), last)

        parents = np.repeat(np.arange(len(states)), widths)
        slot_counts = np.arange(len(parents)) - (firsts - lows)[parents]
        apart = 2 * span  # so that the nearest is in the same parent
        states = _nearest(slots * apart + counts, owners[parents] * apart + slot_counts)
        slots = (firsts - lows)[slots] + counts
    return Lookup(slot, states)


def _independent(problem: Problem, points: np.ndarray) -> list[int]:
    """Variables that fix the rest; those with few values first."""
    changes = np.array([jump.change for jump in problem.model.jumps or ()])
    changes = changes / np.abs(changes).max(axis=0).clip(1e-300)  # whatever their units
    sizes = [len(np.unique(column)) for column in points.T]
    chosen: list[int] = []
    for axis in map(int, np.argsort(sizes, kind="stable")):
        if sizes[axis] > 1 and np.linalg.matrix_rank(changes[:, [*chosen, axis]]) > len(chosen):
            chosen.append(axis)
    return chosen


def _counted(problem: Problem, points: np.ndarray, axis: int) -> tuple[Node, np.ndarray]:
    """A variable in whole steps from its least value: as a formula, and at the points."""
    lattice, values = axes(problem.model)[axis], points[:, axis]
    if lattice is None:
        raise _scattered(problem, axis)
    counts = (lattice.counts(values) - lattice.counts(values.min())).astype(int)
    stride = int(np.gcd.reduce(counts))
    above = node("-", name(problem.model.variables[axis]), setting(f"least {axis}", values.min()))
    steps = node("*", above, setting(f"steps in 1 {axis}", float(1 / (lattice.unit * stride))))
    return node("floor", node("+", steps, number(0.5))), counts // stride


def _at(values: np.ndarray, slot: Node, label: str) -> Node:
    """values[slot]."""
    gaps = np.diff(values)
    if len(np.unique(gaps)) > 1:
        return Table(values, [0, len(values) - 1]).of([slot])
    rise = build("*", setting(f"gap of {label}", gaps[0]), slot) if len(gaps) else ZERO
    return build("+", setting(label, values[0]), rise)


def _nearest(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of the key that is nearest to each."""
    distinct, places = np.unique(keys, return_index=True)
    return places[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, wanted)]


def _scattered(problem: Problem, axis: int) -> NoTheory:
    return NoTheory(
        "method.score",
        f"The values of {problem.model.variables[axis]} are too scattered for a table, since its "
        "jumps have no common measure of their own size. Use the score learned.",
    )
