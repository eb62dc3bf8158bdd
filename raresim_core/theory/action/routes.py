"""The routes to the event: the distinct local minima of the action. They owe nothing to the score.

First guesses are straight lines to B in many directions, and paths of the model when it is so hot
that the event is common. Each is moved downhill, and those that end alike are one route.
"""

from collections.abc import Hashable, Iterator
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.boundaries import displacement
from ...problem.formula import Node
from ...problem.geometry.axes import axes
from ...problem.geometry.frame import box_around
from ...problem.geometry.points import find_point
from ..cancelling import Checkpoint, carry_on
from ..flow import as_race
from ..quasipotential.costs import landscape_key
from ..requirements import NoTheory, require_action
from .descent import Demand, Goal, Paths, Strictness, at_shares, descend, resampled
from .space import PathSpace

SEGMENTS, MOST_SEGMENTS = 24, 96
LAX, FIRM, STRICT = 30.0, 300.0, 3000.0  # see `Strictness.stiffness`
FIRST_TRACE, LEAST_TRACE, NO_TRACE = 0.1, 1e-7, 1e-9
MOST_SAVED, CHANGE = 0.005, 0.015  # of the cost: by the trace of noise, and by half the segments
UNSEEN = 0.1  # of the cost: see `Routes._unseen`
MISSED = 0.01  # of a typical length: a path that misses a demand by more has failed
RAYS, RADII = 48, np.geomspace(0.02, 8, 60)
HOT_PATHS, HOT_STEPS, HOT_STRIDE = 96, 250, 0.08
GUESSES = 12  # of each kind, in a few variables
MOST_ROUTES, COSTLIEST = 6, 3.0  # the latter, times the cheapest
APART = 0.2  # of their extent: two paths that are further apart are different routes
MARKS = np.linspace(0.15, 0.95, 9)  # the shares of the cost at which they are compared


class Routes:
    """The routes of one problem, the cheapest first, and the means to find other least costs.

    Attributes:
        paths: One for each route.
        cost: U(x0, B).
        rough_cost: The same, with half as many segments.
        error: How far the cost may be from the truth, by that change and by the trace of noise.
        segments: How many a search needs, for this model. What it finds is refined to twice that.
    """

    def __init__(self, problem: Problem, timed: bool, checkpoint: Checkpoint) -> None:
        self.space = space = PathSpace(as_race(problem), timed)
        self.goal = Goal(
            [Demand(space.allowed, slice(1, None)), Demand(space.target, slice(-1, None))]
        )
        self.segments, self.trace = SEGMENTS, 1e-3 if space.is_singular else NO_TRACE
        straight = self.lines_to(space.target, np.zeros(1), self.count(GUESSES))[0]
        straight += self._towards_target()
        self.cost = self._first_unit(np.array(straight), checkpoint)
        found = self._to_target(np.array(straight), checkpoint)
        if hot := self._hot_paths(checkpoint):
            more = self._to_target(np.array(hot), checkpoint)
            found = Paths(*map(np.concatenate, zip(found, more, strict=True)))
        if not len(found.costs):
            raise NoTheory(
                problem.kind.target_key,
                f"No path to {problem.kind.target_name} was found. Check that the noise can lead "
                "there, or judge the score from its runs (raresim judge).",
            )
        self.paths = self._distinct(found)
        self._calibrate(checkpoint)

    def count(self, guesses: int) -> int:
        """So many, or fewer where each is costly."""
        return max(min(guesses, guesses * 24 // self.space.size), min(guesses, 2))

    def minimised(
        self,
        goal: Goal,
        guesses: np.ndarray,
        levels: np.ndarray,
        checkpoint: Checkpoint,
        is_near: bool = False,
    ) -> Paths:
        """The local minima below some guesses. One that cannot meet the goal costs +∞."""
        first = FIRST_TRACE if self.space.is_singular else NO_TRACE
        stages = [
            (LAX, first, 15),
            (FIRM, (first * self.trace) ** 0.5, 20),
            (STRICT, self.trace, 60),
        ]
        for stiffness, trace, steps in stages[is_near:]:
            strictness = Strictness(self.cost, stiffness, trace)
            found = descend(self.space, goal, guesses, levels, strictness, steps, checkpoint)
            guesses = found.places
        found.costs[found.misses > MISSED] = np.inf
        return found

    def _first_unit(self, guesses: np.ndarray, checkpoint: Checkpoint) -> float:
        """The cost of the best straight line, or ε if that is free."""
        epsilon = self.space.problem.model.epsilon
        lax = Strictness(epsilon, 0, FIRST_TRACE if self.space.is_singular else NO_TRACE)
        found = descend(self.space, self.goal, guesses, np.zeros(len(guesses)), lax, 0, checkpoint)
        costs = found.costs.sum(axis=1)
        return max(
            float(costs[np.isfinite(costs)].min(initial=1e300 if np.isfinite(costs).any() else 0)),
            epsilon,
        )

    def _to_target(
        self, guesses: np.ndarray, checkpoint: Checkpoint, is_near: bool = False
    ) -> Paths:
        """Those that get there, the cheapest first. The unit of cost follows the cheapest."""
        found = self.minimised(self.goal, guesses, np.zeros(len(guesses)), checkpoint, is_near)
        totals = found.costs.sum(axis=1)
        found = found.among(np.argsort(totals)[: np.isfinite(totals).sum()])
        if len(found.costs):
            self.cost = min(self.cost, max(float(totals.min()), 1e-3 * self.cost))
        return found

    def _calibrate(self, checkpoint: Checkpoint) -> None:
        """Lower the trace of noise and add segments, until neither matters."""
        while self.paths.saved[0] > MOST_SAVED and self.trace > LEAST_TRACE:
            self.trace /= 10
            self._refine(self.segments, checkpoint)
        while True:
            self._refine(self.segments, checkpoint)
            self.rough_cost = float(self.paths.costs[0].sum())
            self._refine(2 * self.segments, checkpoint)
            self.cost = float(self.paths.costs[0].sum())
            change = abs(self.cost - self.rough_cost)
            is_resolved = self._unseen() <= UNSEEN * max(
                self.cost, self.space.problem.model.epsilon
            )
            is_last = 2 * self.segments > self.count(MOST_SEGMENTS)
            if is_resolved and (change <= CHANGE * self.cost or is_last):
                break
            if is_last:
                raise NoTheory(
                    "model.drift",
                    f"The drift has more detail on the way than {2 * self.segments} segments of a "
                    "path can follow. Judge the score from its runs instead (raresim judge).",
                )
            self.segments *= 2
        self.error = float(change / 2 + self.cost * self.paths.saved[0] ** 2)

    def _unseen(self) -> float:
        """About the cost that the drift's bends within the cheapest route's segments could hide.

        A segment knows only its mean drift, so one that spans a whole well may seem free. More
        segments would not show that either.
        """
        places, shares = self.paths.places[0], np.linspace(0, 1, 12)
        moves, line = np.diff(places, axis=0), np.vander(shares, 2)
        with np.errstate(all="ignore"):
            drifts = np.nan_to_num(self.space.drift(places[:-1] + shares[:, None, None] * moves))
        bends = np.tensordot(np.eye(len(shares)) - line @ np.linalg.pinv(line), drifts, 1)
        sizes = np.sqrt(np.square(bends).sum(axis=-1).mean(axis=0))
        return float(np.linalg.norm(moves, axis=1) @ sizes / self.space.strongest)

    def _refine(self, segments: int, checkpoint: Checkpoint) -> None:
        guesses = [self._until_target(one, segments) for one in self.paths.places]
        if len((found := self._to_target(np.array(guesses), checkpoint, True)).costs):
            self.paths = self._distinct(found)

    def _until_target(self, places: np.ndarray, segments: int) -> np.ndarray:
        """A path that falls freely into B may have gone on inside it."""
        fine = resampled(self.space, places, 8 * len(places))
        arrived = np.flatnonzero(self.space.values([self.space.target], fine[1:]))
        return resampled(self.space, fine[: arrived[0] + 2] if len(arrived) else places, segments)

    def finer(self, segments: int, checkpoint: Checkpoint) -> Paths:
        """The cheapest route again, with so many segments."""
        guess = self._until_target(self.paths.places[0], segments)[None]
        return self.minimised(self.goal, guess, np.zeros(1), checkpoint, True)

    def points(self, places: np.ndarray) -> np.ndarray:
        """The variables, and then t if it is part of the state."""
        return self.space.states(places)[..., : self._variables + self.space.has_time]

    @property
    def instanton(self) -> np.ndarray:
        """The points of the cheapest route."""
        return self.points(self.paths.places[0])

    @property
    def window(self) -> np.ndarray:
        """[variable, low or high]: a box round all the routes."""
        points = self.points(self.paths.places)[..., : self._variables]
        return box_around(self.space.problem, points.reshape(-1, self._variables))

    def describe(self, point: np.ndarray) -> str:
        """One of `points` in words, to a hundredth of a typical length."""
        grain = 10 ** np.floor(np.log10(self.space.lengths[: len(point)] / 50))
        rounded = np.round(point / grain) * grain + 0.0
        words = self.space.problem.describe(rounded[: self._variables])
        return f"{words}, t = {rounded[-1]:g}" if self.space.has_time else words

    def marks(self, places: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The variables where a path has paid each of several shares of its cost."""
        paid = np.append(0, costs.clip(0).cumsum()) + 1e-12 * self.cost * np.arange(len(places))
        return self.space.states(at_shares(places, paid, MARKS * paid[-1]))[:, : self._variables]

    @property
    def _variables(self) -> int:
        return self.space.problem.dimension

    def distance(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """Between values of the variables, in typical lengths."""
        space, count = self.space, self._variables
        moves = displacement(space.problem.model, here, there) / space.lengths[:count]
        return np.sqrt(np.square(moves) @ space.weights[:count])

    def _distinct(self, found: Paths) -> Paths:
        totals, start = found.costs.sum(axis=1), self.space.origin[: self._variables]
        kept: dict[int, np.ndarray] = {}
        for at in np.argsort(totals):
            marks = self.marks(found.places[at], found.costs[at])
            near = APART * self.distance(start, marks).max()
            is_new = all(self.distance(marks, other).max() > near for other in kept.values())
            if is_new and totals[at] <= COSTLIEST * totals.min() and len(kept) < MOST_ROUTES:
                kept[at] = marks
        return found.among(np.array([*kept]))

    # First guesses.

    def lines_to(self, region: Node, levels: np.ndarray, most: int) -> list[list[np.ndarray]]:
        """For each level, straight paths into a region: the shortest, and then the most unlike."""
        space, rays = self.space, self._rays()
        places = RADII[:, None, None] * rays
        if space.has_time:
            places[..., self._variables] = 1
        found = []
        for level in levels:
            with np.errstate(all="ignore"):
                inside = space.values([region], places, level)[..., 0]
            hit = np.flatnonzero(inside.any(axis=0))
            ends = places[inside.argmax(axis=0)[hit], hit]
            found.append([self._line(end, at) for at, end in enumerate(_unlike(space, ends, most))])
        return found

    def _rays(self) -> np.ndarray:
        """Both ways along each variable or whole field, and along random mixtures of those."""
        space, random = self.space, np.random.default_rng(0)
        along = np.pad(axes(space.problem), [(0, 0), (0, space.size - self._variables)])
        if space.problem.kind.has_memory:  # the sum of Φ must rise too
            along = np.vstack([along, np.eye(space.size)[-1]])
        rays = np.vstack([along, random.standard_normal((RAYS // 2, len(along))) @ along])
        rays /= space.length_of(rays)[:, None]
        return np.vstack([rays, -rays])

    def _line(self, end: np.ndarray, seed: int, bend: float = 0.05) -> np.ndarray:
        """It is bent a little, so that it cannot rest on a ridge between two mirror images."""
        shares, sideways = np.linspace(0, 1, self.segments + 1)[:, None], np.zeros(len(end))
        sideways[: self._variables] = np.random.default_rng(seed // 2).normal(size=self._variables)
        sideways *= (-1) ** seed * bend * self.space.length_of(end) / self.space.length_of(sideways)
        return shares * end + np.sin(np.pi * shares) * sideways

    def _towards_target(self) -> list[np.ndarray]:
        """Arcs to a point of B, which may be too small for any ray to hit."""
        space, problem = self.space, self.space.problem
        point = find_point(problem, problem.formulas.target)
        if point is None:
            raise NoTheory(problem.kind.target_key, problem.kind.no_target)
        end = np.ones(space.size)
        end[: self._variables] = point - problem.model.start
        end[: self._variables] /= space.lengths[: self._variables]
        return [self._line(end, seed, 0.4 if seed < 4 else 0.1) for seed in range(self.count(6))]

    def _hot_paths(self, checkpoint: Checkpoint) -> list[np.ndarray]:
        """Paths to B at noises near the cost, in steps as long as the drift and the noise allow."""
        paths = list(self._hot_arrivals(checkpoint))
        if not paths:
            return []
        shapes = np.array([resampled(self.space, one, 4)[1:] for one in paths])
        chosen = _unlike_rows(shapes.reshape(len(paths), -1), self.count(GUESSES))
        return [resampled(self.space, paths[at], self.segments) for at in chosen]

    def _hot_arrivals(self, checkpoint: Checkpoint) -> Iterator[np.ndarray]:
        space, random = self.space, np.random.default_rng(0)
        noises = self.cost * np.geomspace(0.2, 2, HOT_PATHS)[:, None]
        trail, births = np.zeros((HOT_STEPS + 1, HOT_PATHS, space.size)), np.zeros(HOT_PATHS, int)
        for step in range(HOT_STEPS):
            checkpoint()
            with np.errstate(all="ignore"):
                drift, sigma = space.drift(trail[step]), space.sigma(trail[step])
                spread = noises * np.square(sigma).sum(axis=-1).max(axis=-1)[..., None]
                dt = HOT_STRIDE / np.maximum(
                    np.abs(drift).max(axis=1)[:, None], spread / HOT_STRIDE
                )
                kicks = (sigma @ random.standard_normal((HOT_PATHS, sigma.shape[-1], 1)))[..., 0]
                places = trail[step] + drift * dt + kicks * np.sqrt(noises * dt)
                arrived, allowed = space.values([space.target, space.allowed], places).T
            for path in np.flatnonzero(arrived):
                whole = np.vstack([trail[births[path] : step + 1, path], places[path]])
                yield whole[np.linspace(0, len(whole) - 1, min(len(whole), 13)).astype(int)]
            ended = arrived | ~allowed | ~(np.abs(places) < RADII[-1]).all(axis=1)
            trail[step + 1], births[ended] = np.where(ended[:, None], 0, places), step + 1


def _unlike(space: PathSpace, ends: np.ndarray, most: int) -> np.ndarray:
    """The nearest end, and then those in the most different directions, of the fairly near."""
    if not len(ends):
        return ends
    lengths = space.length_of(ends)
    order = np.argsort(lengths)[: np.count_nonzero(lengths < 4 * lengths.min())]
    return ends[order[_unlike_rows((ends / lengths[:, None] ** 1.5)[order], most)]]


def _unlike_rows(rows: np.ndarray, most: int) -> list[int]:
    """The first row, and then again and again the one that is furthest from all so far."""
    chosen, gaps = [0], np.linalg.norm(rows - rows[0], axis=1)
    while len(chosen) < most and gaps.max() > 0.1:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(rows - rows[chosen[-1]], axis=1))
    return chosen


def _key(problem: Problem, timed: bool = False, checkpoint: Checkpoint = carry_on) -> Hashable:
    """A score is evaluated in the routes' space, so its own parameters count too."""
    return landscape_key(problem), tuple(problem.parameters.items()), problem.event, timed


@cached(LRUCache(16), key=_key, condition=Condition())
def _kept(problem: Problem, timed: bool, checkpoint: Checkpoint) -> Routes:
    return Routes(problem, timed, checkpoint)


def routes_of(problem: Problem, timed: bool = False, checkpoint: Checkpoint = carry_on) -> Routes:
    """They depend on neither ξ nor ε, so they are kept. With `timed`, t is a coordinate anyway."""
    require_action(problem)
    return _kept(problem, timed and not problem.kind.has_clock, checkpoint)


# The instanton: the cheapest of the routes to the event.


class Instanton(NamedTuple):
    """The cheapest path found from x0 to B. It is the least of several local minima.

    Attributes:
        cost: Its action. That is U(x0, B), unless a cheaper path lies far from all those tried.
        error: The change in the cost from half as many segments.
        path: Its points, as [point, variable].

    Examples:
        >>> found = rs.instanton(rs.load("double-well"))
        >>> found.path.shape
        (97, 1)
    """

    cost: float
    error: float
    path: np.ndarray


def instanton(
    problem: Problem, *, checkpoint: Checkpoint = carry_on, **changes: object
) -> Instanton:
    """The cheapest path from x0 to the event, in any number of variables.

    It stays out of A, and keeps to the horizon. For a transition it sets out from the attractor.

    Args:
        problem: A diffusion in up to 128 variables, with an event that happens to a path.
        checkpoint: Called now and then. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The path and its cost.

    Raises:
        NoTheory: If the problem is of another kind, or no path to the event is found.

    Examples:
        >>> round(rs.instanton(rs.load("double-well")).cost, 2)
        0.22
    """
    problem = problem.replace(**changes)
    routes = routes_of(problem, False, checkpoint)
    coarse, fine = (routes.finer(segments, checkpoint) for segments in (48, 96))
    if not np.isfinite([coarse.costs.sum(), fine.costs.sum()]).all():
        coarse = fine = routes.paths.among(np.arange(1))
    cost, path = fine.costs.sum(), routes.space.states(fine.places[0])[:, : problem.dimension]
    return Instanton(float(cost), float(abs(cost - coarse.costs.sum()) or routes.error), path)
