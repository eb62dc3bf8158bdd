"""The states that a jump process can be in, listed from its start."""

from itertools import repeat
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ..declarations import Definition
from ..fields import named_values
from ..formula.names import TIME
from ..formula.numeric import evaluate_all
from .lattice import axes, snapped
from .lengths import geometry_key

BATCH, LONGEST_STRIDE = 512, 64  # states tried at once, and repeats of one jump among them
MOST_NUMBERS = 4 * 10**6  # in the states that are tried at once, and in those that are returned
MOST_RATES = 10**5  # formulas that one exploration may work out, each for many states
RESOLUTION = 2**20  # two states are one if they differ by less than the shortest jump over this


class States(NamedTuple):
    """`points` has a row for each state, and the start is the first.

    Unless `complete`, there are more.
    """

    points: np.ndarray
    complete: bool


@cached(
    LRUCache(16),
    key=lambda problem, most: (geometry_key(problem), problem.event.kind, most),
    lock=Lock(),
)
def reachable_states(problem: Definition, most: int) -> States:
    """Up to `most` states, the nearer first; fewer if there are hundreds of variables.

    Those that end a path, in A or B, are listed but lead nowhere.
    """
    listed, most = StateList(problem), min(most, MOST_NUMBERS // problem.dimension)
    is_complete = listed.explore(listed.points, most)
    points = listed.points[:most]
    points.flags.writeable = False
    return States(points, is_complete)


class StateList:
    """A list of states that grows from the start, which is the first of its `points`."""

    def __init__(self, problem: Definition) -> None:
        self.problem = problem
        self.points = np.array([problem.model.start], float)
        self.changes = np.array([jump.change for jump in problem.model.jumps or ()])
        shortest = np.where(self.changes != 0, np.abs(self.changes), np.inf).min(axis=0)
        self._grain = shortest / RESOLUTION
        self._is_exact = all(axis is None or axis.adds_exactly for axis in axes(problem.model))
        self._places = dict.fromkeys(self._keys(self.points), 0)

    def _keys(self, points: np.ndarray) -> list[bytes]:
        grains = np.rint((points - self.points[0]) / self._grain) + 0.0  # not −0
        rows = np.ascontiguousarray(grains).view(f"V{grains.itemsize * grains.shape[1]}")
        return rows.ravel().tolist()

    def places(self, points: np.ndarray) -> np.ndarray:
        """The row of each point; −1 if it is not listed."""
        return np.fromiter(map(self._places.get, self._keys(points), repeat(-1)), int, len(points))

    def explore(self, frontier: np.ndarray, most: int) -> bool:
        """Add what these states lead to, until over `most` are listed. Tells if that was all."""
        found, places = [self.points], self._places
        at_once = max(MOST_NUMBERS // self.changes.size, 1)  # states, each with all its jumps
        # A winding corridor gains few states a round, so the rounds are bounded too.
        for _ in range(min(50 + most // 20, max(MOST_RATES // len(self.changes), 50))):
            reached, fresh = self._successors(frontier[:at_once]), []
            for row, key in enumerate(self._keys(reached)):
                if key not in places:
                    places[key] = len(places)
                    fresh.append(row)
            found.append(reached[fresh])
            frontier = np.concatenate([frontier[at_once:], found[-1]])
            if not len(frontier) or len(places) > most:
                break
        self.points = np.concatenate(found)
        return not len(frontier)

    def _successors(self, states: np.ndarray) -> np.ndarray:
        """Where each jump leads.

        From few states it is repeated, so that a long line takes few rounds.
        """
        problem, changes = self.problem, self.changes
        stride = min(BATCH // (len(states) * len(changes)), LONGEST_STRIDE)
        if stride <= 1:
            jumps, rows = np.nonzero(
                (rates_at(problem, states) > 0) & ~ends_a_path(problem, states)
            )
            return self._snapped(states[rows] + changes[jumps])
        found = [np.empty((0, problem.dimension))]
        for change, rate in zip(changes, problem.formulas.rates, strict=True):
            lines = self._snapped(states + np.arange(stride + 1)[:, None, None] * change)
            fires = (problem.evaluate(rate, lines[:-1]) > 0) & ~ends_a_path(problem, lines[:-1])
            found.append(lines[1:][np.logical_and.accumulate(fires)])
        return np.concatenate(found)

    def _snapped(self, points: np.ndarray) -> np.ndarray:
        return points if self._is_exact else snapped(self.problem.model, points)


def rates_at(problem: Definition, states: np.ndarray) -> np.ndarray:
    """[jump, state]: every rate at every state."""
    known = {TIME: 0.0, **problem.parameters, **named_values(problem.model.variables, states)}
    rates = evaluate_all(problem.formulas.rates, known)
    return np.array([np.broadcast_to(rate, len(states)) for rate in rates], float)


def ends_a_path(problem: Definition, points: np.ndarray) -> np.ndarray:
    if not problem.kind.ends_at_edge:
        return np.zeros(points.shape[:-1], bool)
    in_target = problem.evaluate(problem.formulas.target, points)
    if problem.kind.is_rate:  # the process goes on through A
        return in_target
    return problem.evaluate(problem.formulas.avoid, points) | in_target
