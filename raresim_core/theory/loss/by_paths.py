"""Loss(l) with no grid. Each of its three costs is the least action of a path.

U(x0, B) is that of the cheapest route. U(x0, S_l) is that of a path to the level. The lucky path
has two legs: the first stays below the level, and the second goes on to B and counts twice. So the
legs meet on the level of their own accord.

A minimum that is missed can only make Loss too low. So each level is begun from every route, from
straight lines up the score and from its neighbours, and the least cost stands.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.formula import names_in, node
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..action.descent import Demand, Goal, at_shares, resampled
from ..action.routes import MISSED, routes_of
from ..action.space import at_least
from ..cancelling import Checkpoint
from .sections import HUGE, Section, no_score

LINES = 4  # straight first guesses at each level, in a few variables
HIGHER_ROUNDS, SWEEPS = 4, 3
GAIN = 2e-3  # of U(x0, B): a level that gains less from its neighbours is left as it is
STALL = 0.05  # of U(x0, B): the least jump of U(x0, S_l) that is called a stall
NUDGE = 2e-3  # of the range of levels


class Least(NamedTuple):
    """The best path so far at one level."""

    cost: float
    places: np.ndarray


COST = attrgetter("cost")


class ScoreOnPaths:
    """A problem's score, and the least costs at those of its levels that have been added."""

    def __init__(self, problem: Problem, checkpoint: Checkpoint) -> None:
        if (tree := problem.formulas.score) is None:
            raise no_score()
        self.problem, self._tree, self._checkpoint = problem, tree, checkpoint
        self.routes = routes = routes_of(problem, TIME in names_in(tree), checkpoint)
        self.space, self._reached = routes.space, at_least(tree)
        self.typical: dict[float, Least] = {}
        self.lucky: dict[float, Least] = {}
        self._refined: dict[tuple[bool, float, float], Least] = {}
        self.first_level = float(self._scores(np.zeros(self.space.size)))
        if math.isnan(self.first_level):
            raise undefined_score(problem, self.space.origin[: problem.dimension])
        self._climbs = [*map(self._climb, routes.paths.places, routes.paths.costs)]
        peak = self._climbs[0][0][-1]
        around = self._scores(np.vstack([np.eye(self.space.size), -np.eye(self.space.size)]) / 2)
        self._range = peak - self.first_level or np.nanmax(np.abs(around - self.first_level)) or 1.0

    def _scores(self, places: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.space.values([self._tree], places)[..., 0].clip(-HUGE, HUGE)

    def _climb(self, places: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, ...]:
        """At many places along a path: the highest score so far, the cost paid, and the places."""
        nodes = np.arange(len(places))
        along = np.linspace(0, nodes[-1], 8 * nodes[-1] + 1)
        fine = at_shares(places, nodes, along)
        highest = np.fmax.accumulate(self._scores(fine))
        return highest, np.interp(along, nodes, np.append(0, costs.cumsum())), fine

    def _split(self, places: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """A path before and after it first reaches the level, or its end."""
        highest, _, fine = self._climb(places, np.zeros(len(places) - 1))
        at = int(np.searchsorted(highest, level).clip(1, len(fine) - 1))
        return fine[: at + 1], fine[at:] if at + 1 < len(fine) else fine[-2:]

    def _goals(self, segments: int) -> tuple[Goal, Goal]:
        """Of the typical path, and of the lucky one."""
        allowed, arrives = self.routes.goal.demands
        below = Demand(node("not", self._reached), slice(1, segments + 1))
        return (
            Goal([allowed, Demand(node("or", self._reached, arrives.condition), slice(-1, None))]),
            Goal([allowed, arrives, below], counts=(1.0, 2.0)),
        )

    def _solve(
        self,
        guesses: Iterable[tuple[float, np.ndarray]],
        is_lucky: bool,
        is_near: bool = False,
        segments: int | None = None,
    ) -> dict[float, Least]:
        """The least cost at each level, from guesses of any length that may go on past it."""
        segments = segments or self.routes.segments
        levels, begun = [], []
        for level, places in guesses:
            legs = [resampled(self.space, leg, segments) for leg in self._split(places, level)]
            levels.append(level)
            begun.append(np.vstack([legs[0], legs[1][1:]]) if is_lucky else legs[0])
        if not levels:
            return {}
        goal, cuts = self._goals(segments)[is_lucky], np.maximum(levels, self._above_start)
        found = self.routes.minimised(goal, np.array(begun), cuts, self._checkpoint, is_near)
        costs = found.costs @ np.repeat(goal.counts, segments)
        if not is_lucky:  # one that ends in B instead is a route, whose cost is known better
            short = self.space.gaps(self._reached, found.places[:, -1], cuts).sizes.max(axis=1)
            costs[short > MISSED] = math.inf
        return {levels[at]: Least(costs[at], found.places[at]) for at in np.argsort(-costs)}

    @property
    def _above_start(self) -> float:
        """At ξ(x0), Loss is the limit from above."""
        return self.first_level + NUDGE * self._range

    def _keep(self, found: dict[float, Least], is_lucky: bool) -> list[float]:
        """Returns the levels that have gained much."""
        known, gained = self.lucky if is_lucky else self.typical, []
        for level, least in found.items():
            if least.cost < known[level].cost - GAIN * self.routes.cost:
                gained.append(level)
            known[level] = min(known[level], least, key=COST)
        return gained

    def add(self, wanted: Iterable[float], thorough: bool = True) -> None:
        """Find the costs at these levels too. Unless `thorough`, only from their neighbours."""
        levels = sorted({float(level) for level in wanted} - set(self.typical))
        if not levels:
            return
        routes, old = self.routes, sorted(self.typical)
        for level in levels:
            self.typical[level] = self.lucky[level] = Least(math.inf, routes.paths.places[0])
        peak = self._climbs[0][0][-1]
        if thorough:
            starts = [(level, one) for level in levels for one in routes.paths.places]
            cuts = np.maximum(levels, self._above_start)
            lines = zip(
                levels, routes.lines_to(self._reached, cuts, routes.count(LINES)), strict=True
            )
            straight = [(level, line) for level, some in lines for line in some]
            self._keep(self._solve(starts + straight, False), False)
            self._keep(self._solve([one for one in starts if one[0] < peak], True), True)
        for is_lucky in (False, True):
            open_levels = [level for level in levels if level < peak or not is_lucky]
            self._sweep(old if not thorough else [*old, *levels], open_levels, is_lucky, peak)

    def _sweep(
        self, sources: list[float], levels: list[float], is_lucky: bool, peak: float
    ) -> None:
        """Begin levels from their neighbours' paths, for as long as that helps."""
        known = self.lucky if is_lucky else self.typical
        every = [level for level in sorted(known) if level < peak or not is_lucky]
        for sweep in range(SWEEPS):
            pairs = [*pairwise(every), *pairwise(every[::-1])]
            guesses = [
                (level, known[source].places)
                for source, level in pairs
                if source in sources
                and (sweep or level in levels)
                and known[source].cost < math.inf
            ]
            sources = self._keep(self._solve(guesses, is_lucky, is_near=True), is_lucky)

    def _entry(self, level: float) -> tuple[float, np.ndarray]:
        """The cost and the place at which the cheapest route first enters S_l."""
        highest, paid, fine = self._climbs[0]
        level = max(level, self._above_start)
        at = int(np.searchsorted(highest, level))
        if at == len(highest):
            return self.routes.cost, fine[-1]
        share = (level - highest[at - 1]) / (highest[at] - highest[at - 1])
        return float(paid[at - 1] + share * (paid[at] - paid[at - 1])), fine[at]

    def spread_levels(self, count: int) -> np.ndarray:
        """Up to the cheapest route's peak, halfway between even steps of l and of its cost."""
        highest, paid, _ = self._climbs[0]
        progress = (highest - highest[0]) / self._range + paid / (paid[-1] or 1)
        return np.unique(np.interp(np.linspace(0, progress[-1], count), progress, highest))

    def go_on_until_no_loss(self) -> None:
        """Levels above the route's peak still lose, until they cost as much to reach as B."""
        for round_ in range(HIGHER_ROUNDS):
            top = max(self.typical)
            if self.typical[top].cost > (1 - GAIN) * self.routes.rough_cost:
                return
            self.add(top + self._range * 4**round_ * np.array([0.05, 0.15, 0.3]))

    def stalls(self) -> list[float]:
        """Levels at which U(x0, S_l) jumps: the score is flat, or has a peak that paths must pass.

        Each is returned as the level a little below, and the next that is added is a little above.
        """
        highest, paid, _ = self._climbs[0]
        levels, firsts = np.unique(highest, return_index=True)
        held = np.diff(paid[firsts], append=paid[-1]) > STALL * self.routes.cost
        nudge = 2 * NUDGE * self._range
        sides = [(max(level - nudge, self.first_level), level + nudge) for level in levels[held]]
        self.add(level for pair in sides for level in pair)
        costs = {one.level: one.to_level for one in self.sections(False)} | {self.first_level: 0.0}
        return [
            float(below)
            for below, above in sides
            if costs[above] - costs[below] > STALL * self.routes.cost
        ]

    def sections(self, refined: bool = True) -> list[Section]:
        """At every level that was added, ascending. Unless `refined`, as the search has them."""
        routes, levels = self.routes, sorted(self.typical)
        whole, best = routes.cost if refined else routes.rough_cost, routes.paths.places[0]
        typical, lucky = (
            self._refine(known, is_lucky) if refined else known
            for is_lucky, known in ((False, self.typical), (True, self.lucky))
        )
        found, ceiling = [], Least(whole, best)
        for level in levels[::-1]:  # the cheapest route bounds both, and so does a higher level
            paid = self._entry(level)[0] * whole / routes.cost
            ceiling = min(typical[level], ceiling, Least(paid, best), key=COST)
            luckiest = min(lucky[level], Least(2 * whole - paid, best), key=COST)
            found.append(self._section(level, whole, ceiling, luckiest))
        return found[::-1]

    def _refine(self, known: dict[float, Least], is_lucky: bool) -> dict[float, Least]:
        keys = {level: (is_lucky, level, least.cost) for level, least in known.items()}
        fresh = [
            (level, least.places)
            for level, least in known.items()
            if least.cost < math.inf and keys[level] not in self._refined
        ]
        for level, least in self._solve(fresh, is_lucky, True, 2 * self.routes.segments).items():
            self._refined[keys[level]] = least if least.cost < math.inf else known[level]
        return {level: self._refined.get(keys[level], least) for level, least in known.items()}

    def _section(self, level: float, whole: float, typical: Least, lucky: Least) -> Section:
        cut, (entry_cost, entry) = max(level, self._above_start), self._entry(level)
        lucky_path, sequel = self._split(lucky.places, cut + NUDGE * self._range)
        return Section(
            level=level,
            to_level=float(typical.cost),
            from_level=math.nan,
            through=whole,
            lucky_cost=max(float(lucky.cost), whole),
            entry_cost=entry_cost,
            entry=self.routes.points(entry),
            typical_path=self.routes.points(self._split(typical.places, cut)[0]),
            lucky_path=self.routes.points(lucky_path),
            lucky_sequel=self.routes.points(sequel),
        )
