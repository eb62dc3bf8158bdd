"""The states that a jump process can be in, listed from its start."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import repeat
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import ArrayLike

from ..declarations import Definition, States
from ..fields import named_values
from ..formula.names import TIME
from ..formula.numeric import evaluate_all
from ..keys import Model
from .lengths import geometry_key

# Bounds on the lattice, and on the work of listing states. Reasoned, not calibrated.
# In the start or in a jump; counts must stay far below 2^53 to be told from their floats.
MOST_UNITS = 10**12
MEANT_AS_TYPED = 9  # digits; a longer number may be a fraction that was cut short

BATCH, LONGEST_STRIDE = 512, 64  # states tried at once, and repeats of one jump among them
MOST_NUMBERS = 4 * 10**6  # in the states that are tried at once, and in those that are returned
MOST_RATES = 10**5  # formulas that one exploration may work out, each for many states
RESOLUTION = 2**20  # two states are one if they differ by less than the shortest jump over this


# The values that the variables of a jump model can take.
#
# Ten jumps of −0.1 from 1 do not add up to 0 in floating point. So each variable is a whole count
# of some unit, and its value is the float nearest to the exact one: the same float as a person gets
# who types 0.3.


class Axis(NamedTuple):
    """The values origin + count · unit.

    The origin is 0 unless the start has no common measure with the jumps.
    """

    origin: float
    unit: Fraction

    @property
    def adds_exactly(self) -> bool:
        """Whether plain sums of floats stay on it, as whole numbers and halves do."""
        return (
            self.origin == 0
            and self.unit.denominator.bit_count() == 1
            and self.unit.numerator < 2**20
        )

    def counts(self, values: ArrayLike) -> np.ndarray:
        return np.rint((np.asarray(values, float) - self.origin) / float(self.unit))

    def values(self, counts: ArrayLike) -> np.ndarray:
        distinct, places = np.unique(counts, return_inverse=True)
        exact = np.array([float(int(count) * self.unit) for count in distinct])
        return self.origin + exact[places].reshape(np.shape(counts))


@lru_cache(maxsize=64)
def axes(model: Model) -> tuple[Axis | None, ...]:
    """The lattice of each variable.

    None if it never jumps, or its jumps have no common measure, as 1 and √2.
    """
    if not model.jumps:
        return (None,) * len(model.start)
    columns = zip(*(jump.change for jump in model.jumps), strict=True)
    return tuple(_axis(start, changes) for start, changes in zip(model.start, columns, strict=True))


def snapped(model: Model, points: ArrayLike) -> np.ndarray:
    """Points that are sums of jumps, rid of their rounding errors.

    The last axis runs over the variables.
    """
    found = np.array(points, float)
    for column, axis in enumerate(axes(model)):
        if axis is not None and not axis.adds_exactly:
            found[..., column] = axis.values(axis.counts(found[..., column]))
    return found


def as_meant(among: Sequence[Axis], value: float) -> float:
    """A number in a formula, as its author meant it.

    If it is a value of the lattice that was cut short, as 0.0333333333333333, that value.
    """
    meant = _meant(abs(value))
    if any(axis.origin == 0 and meant % axis.unit == 0 for axis in among):
        return math.copysign(float(meant), value)
    return value


def _axis(start: float, changes: Sequence[float]) -> Axis | None:
    sizes = sorted({abs(change) for change in set(changes)} - {0})
    if not sizes:
        return None
    if unit := _common_unit([*sizes, abs(start)]):
        return Axis(0.0, unit)
    unit = _common_unit(sizes)
    return Axis(start, unit) if unit else None


def _common_unit(sizes: Sequence[float]) -> Fraction | None:
    """The greatest unit that divides all the sizes.

    It is that of the numbers as they were meant; or else of their ratios, as for √2 and 10·√2.

    The first is not 0.
    """
    as_ratios = [
        _meant(sizes[0]) * _meant(size / sizes[0]) for size in sizes if size / sizes[0] < math.inf
    ]
    for exact in ([_meant(size) for size in sizes], as_ratios):
        denominator = math.lcm(*(size.denominator for size in exact))
        unit = Fraction(math.gcd(*(int(size * denominator) for size in exact)), denominator)
        if max(sizes) <= MOST_UNITS * unit:
            return unit
    return None


def _meant(size: float) -> Fraction:
    """1/10 for 0.1, and 1/30 for 0.0333333333333333."""
    typed = Decimal(repr(float(size))).normalize()
    if len(typed.as_tuple().digits) <= MEANT_AS_TYPED or float(size).is_integer():
        return Fraction(typed)
    digits = min(len(typed.as_tuple().digits), 15)
    decade = Fraction(10) ** typed.adjusted()
    last_digit = decade / 10 ** (digits - 1)
    # The denominators are so small that few numbers come this near to one by chance.
    for scale in (Fraction(1), decade):
        simple = (Fraction(typed) / scale).limit_denominator(10 ** (digits // 2 - 1)) * scale
        if abs(simple - Fraction(typed)) <= last_digit:
            return simple
    parts = round(1 / Fraction(typed))  # as for 1/N, with N in the millions
    if 0 < parts < 10 ** (digits - 3) and abs(Fraction(1, parts) - Fraction(typed)) <= last_digit:
        return Fraction(1, parts)
    return Fraction(typed)


# The states that a jump process can be in, listed from its start.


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
    """Which of the points lie in a set that stops the process."""
    stopped = np.zeros(points.shape[:-1], bool)
    for region in problem.kind.absorbing(problem.formulas):
        stopped |= problem.evaluate(region, points)
    return stopped
