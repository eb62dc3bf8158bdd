"""The costs at one level of the score: all that Loss(l) is made of.

S_l = {ξ ≥ l} ∪ B is the set to reach. Its edge, the rim, is found by moving the nodes just inside
it onto the level set. The three least costs are taken over the same rim, so that their errors
cancel in Loss.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import ndimage

from ...problem import Problem, ProblemError
from ...problem.formula import Node, names_in
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..quasipotential.costs import Costs, peaks, trace
from ..quasipotential.grid import AROUND, DEAD, EDGE_OF_B, FREE, crossing, depth, shortest
from ..quasipotential.marching import Solution, march
from ..quasipotential.terrain import LONGEST_REACH, Terrain, clearance_from
from ..requirements import NoTheory

Level = TypeVar("Level", float, np.ndarray)
HUGE = 1e100
NEGLIGIBLE = 1e-4  # of U(x0, B)


@dataclass(frozen=True)
class Section:
    """Costs and paths at one level. A path is an array of points that begins at x0."""

    level: float
    to_level: float  # U(x0, S_l)
    from_level: float  # the least U(·, B) on the rim
    through: float  # the least U(x0, ·) + U(·, B) on the rim: U(x0, B), but for the grid's error
    lucky_cost: float  # the least U⁽ˡ⁾(x0, ·) + 2 U(·, B) on the rim
    entry_cost: float  # U(x0, x*(l)), where the instanton first enters S_l
    entry: np.ndarray  # x*(l)
    typical_path: np.ndarray  # the cheapest way to S_l
    lucky_path: np.ndarray  # the way to S_l that attains `lucky_cost`
    lucky_sequel: np.ndarray  # its best way on to B

    @property
    def loss(self) -> float:
        return max(2 * self.through - self.lucky_cost - self.to_level, 0.0)

    @property
    def loss_under(self) -> float:
        return min(max(self.entry_cost - self.to_level, 0.0), self.loss)


def no_score() -> ProblemError:
    return ProblemError(
        "method.score", "There is no score to judge. Give a formula that is larger nearer B."
    )


def require_score(problem: Problem) -> Node:
    score = problem.formulas.score
    if score is None:
        raise no_score()
    if TIME in names_in(score):
        raise NoTheory(
            "method.score", "Theory judges a score of the variables alone. Remove t from it."
        )
    return score


class ScoreOnGrid:
    """A score at the nodes of the costs' grid. `peaks` is its highest on the best path to each."""

    def __init__(self, problem: Problem, costs: Costs) -> None:
        self.problem, self.tree = problem, require_score(problem)
        self.costs, self.grid = costs, costs.grid
        self.live, self.in_target = self.grid.kinds != DEAD, self.grid.kinds == EDGE_OF_B
        self.from_start, self.to_target = costs.forward.costs, costs.backward.costs
        self._require_defined()
        self.scores = self.at(self.grid.places)
        self.first_level = float(self.scores[self.grid.source])
        live_scores = np.where(self.live, self.scores, -np.inf)
        self.peaks = peaks(costs.terrain, costs.forward, live_scores)
        self._on_lattice = self.at(self.grid.lattice).reshape(self.grid.shape)
        self._along_instanton = self.at(costs.best_path[:, :2])

    def at(self, places: np.ndarray) -> np.ndarray:
        values = self.problem.evaluate(self.tree, self.grid.points(places))
        return np.minimum(np.fmax(values, -HUGE), HUGE)  # what is undefined is lowest

    def _require_defined(self) -> None:
        points = self.grid.points(self.grid.places)
        undefined = np.isnan(self.problem.evaluate(self.tree, points)) & (self.grid.kinds == FREE)
        costs = np.where(undefined, self.from_start, np.inf)
        if costs.min() <= self.costs.cost:
            raise undefined_score(self.problem, points[costs.argmin()])

    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        """U(x0, S_l) from the nodes alone: levels, ascending from ξ(x0), and its value at each."""
        above = (self.scores >= self.first_level) & ~self.in_target & np.isfinite(self.from_start)
        order = np.flatnonzero(above)[np.argsort(self.scores[above])]
        costs = np.minimum.accumulate(self.from_start[order][::-1])[::-1]
        levels, firsts = np.unique(self.scores[order], return_index=True)
        return levels, np.minimum(costs[firsts], self.costs.cost)

    @property
    def instanton_peak(self) -> float:
        return float(self._along_instanton.max())

    def section(self, level: float) -> Section:
        """At ξ(x0) it is the limit from above."""
        cut = max(level, just_above(self.first_level))
        below = self.live & (self.scores < cut)
        rim, inner, share = self._rim(below, cut)
        places = self.grid.places.copy()
        inward = self.grid.beside(places[rim], places[inner]) - places[rim]
        places[rim] += (1 - share[:, None]) * inward
        onward = _moved_to_level(self.to_target, rim, inner, share)
        plain = _moved_to_level(self.from_start, rim, inner, share)

        # The ends of paths: the rim, and the part of B's edge that lies below the level.
        open_target = np.flatnonzero(below & self.in_target)
        ends, feet = np.concatenate([rim, open_target]), np.concatenate([inner, open_target])
        totals = plain[ends] + 2 * onward[ends]
        clear = self.peaks[feet] < cut
        best = int(np.where(clear, totals, np.inf).argmin())
        lucky_cost = float(totals[best]) if clear[best] else np.inf
        lucky_path = self._path_to(places[ends[best]], feet[best])

        # Only where the best path overshoots the level on its way does U⁽ˡ⁾ differ from U.
        rivals = ends[~clear & (totals < lucky_cost - NEGLIGIBLE * self.costs.cost)]
        if len(rivals):
            to_beat = min(lucky_cost, HUGE) + 0.02 * self.costs.cost
            ceilings = to_beat - onward - onward[rivals].min()
            terrain, solution = self._stay_below(cut, below, rim, places, ceilings, plain)
            detours = np.maximum(solution.costs, plain)[rivals] + 2 * onward[rivals]
            if detours.min() < lucky_cost:
                winner = rivals[detours.argmin()]
                lucky_cost, best = float(detours.min()), int(np.flatnonzero(ends == winner)[0])
                lucky_path = self.grid.points(trace(terrain, solution, winner)[::-1, :2])

        cheapest = int(plain[ends].argmin())
        sequel = trace(self.costs.reversed, self.costs.backward, feet[best])[1:, :2]
        entry = self._entry(cut)
        return Section(
            level=level,
            to_level=float(plain[ends[cheapest]]),
            from_level=float(onward[ends].min()),
            through=float((plain + onward)[ends].min()),
            lucky_cost=lucky_cost,
            entry_cost=float(entry[2]),
            entry=self.grid.points(entry[:2]),
            typical_path=self._path_to(places[ends[cheapest]], feet[cheapest]),
            lucky_path=lucky_path,
            lucky_sequel=self.grid.points(np.vstack([places[ends[best]], sequel])),
        )

    def _rim(self, below: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes just inside S_l, a neighbour below each, and how far from that the level is."""
        kinds, places = self.grid.kinds, self.grid.places
        rim, inner = self.grid.neighbours(self.live & ~below, below, AROUND)
        along_edge = (kinds[rim] != FREE) & (kinds[rim] == kinds[inner])
        steps = shortest(self.grid.lattice[rim] - self.grid.lattice[inner], self.grid.periods)
        straight = np.abs(steps).sum(axis=1) == 1
        usable = along_edge | straight
        rim, inner, along_edge = rim[usable], inner[usable], along_edge[usable]
        feet = self.grid.beside(places[rim], places[inner])
        share = crossing(lambda at: self.at(at) >= cut, feet, places[rim], 12)
        # A node on the edge of A or B slides along it, to the corner. A free one prefers a
        # neighbour whose best path stays below the level. After that, the shortest move wins.
        has_clear_path = (kinds[rim] == FREE) & (self.peaks[inner] < cut)
        preference = share + np.select([along_edge, has_clear_path], [2, 4])
        order = np.lexsort((-preference, rim))
        chosen = order[np.unique(rim[order], return_index=True)[1]]
        return rim[chosen], inner[chosen], share[chosen]

    def _stay_below(
        self,
        cut: float,
        below: np.ndarray,
        rim: np.ndarray,
        places: np.ndarray,
        ceilings: np.ndarray,
        plain: np.ndarray,
    ) -> tuple[Terrain, Solution]:
        """U⁽ˡ⁾(x0, ·), up to the ceilings, above which no path can be the lucky one."""
        known, allowed = below & (self.peaks < cut), below & (self.peaks >= cut)
        allowed[rim] = True
        allowed &= plain < ceilings
        width = 2 * LONGEST_REACH + 1
        modes = ["wrap" if period else "reflect" for period in self.grid.periods]
        near = ndimage.maximum_filter(allowed.reshape(self.grid.shape), width, mode=modes).ravel()
        wall = np.maximum(self.grid.wall, depth(self._on_lattice - cut))
        terrain = self.costs.terrain._replace(
            places=places, wall=wall, clearance=clearance_from(wall, self.grid.periods)
        )
        forward = self.costs.forward
        start = Solution(
            costs=np.where(known, forward.costs, np.inf),
            ranks=forward.ranks.copy(),
            parents=forward.parents.copy(),
            hops=forward.hops.copy(),
        )
        seeds = np.flatnonzero(known & near & (plain < ceilings))
        return terrain, march(terrain, start, seeds, allowed, self.grid.source, ceilings)

    def _path_to(self, end: np.ndarray, foot: int) -> np.ndarray:
        way = trace(self.costs.terrain, self.costs.forward, foot)[::-1, :2]
        return self.grid.points(np.vstack([way, end]))

    def _entry(self, cut: float) -> np.ndarray:
        """The place at which the instanton first enters S_l, and its cost until then."""
        path, inside = self.costs.best_path, self._along_instanton >= cut
        if not inside.any():
            return path[-1]
        before, after = path[inside.argmax() - 1], path[inside.argmax()]
        ray = before + np.linspace(0, 1, 65)[:, None] * (after - before)
        return ray[(self.at(ray[:, :2]) >= cut).argmax()]


def _moved_to_level(
    costs: np.ndarray, rim: np.ndarray, inner: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """The costs, with those of the rim's nodes interpolated to where the level is."""
    near, far = costs[inner], costs[rim]
    known = np.isfinite(near) & np.isfinite(far)
    between = (1 - share) * np.where(known, near, 0) + share * np.where(known, far, 0)
    moved = costs.copy()
    moved[rim] = np.where(known, between, near)
    return moved


def just_above(level: Level) -> Level:
    return level + 1e-9 * abs(level) + 1e-300


# Which levels to look at.

MOST_STALLS = 12


def last_level(score: ScoreOnGrid) -> float:
    """From here on U(x0, S_l) is U(x0, B), so Loss is 0, and the instanton has reached B."""
    levels, costs = score.staircase()
    rising = np.flatnonzero(costs < score.costs.cost * (1 - 1e-3))
    top = levels[min(rising[-1] + 1, len(levels) - 1)] if len(rising) else levels[0]
    if score.instanton_peak < 1e99:
        top = max(top, score.instanton_peak)
    margin = 0.03 * (top - levels[0]) if top > levels[0] else abs(top) or 1
    return float(top + margin)


def spread_levels(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Halfway between even steps of l and of U(x0, S_l), so that no scale of ξ hides a feature."""
    levels, costs = score.staircase()
    first, last = levels[0], last_level(score)
    costs = np.append(costs[levels < last], costs[-1])
    levels = np.append(levels[levels < last], last)
    progress = (levels - first) / (last - first) + costs / (costs[-1] or 1)
    return np.unique(np.interp(np.linspace(0, progress[-1], count), progress, levels))


def levels_to_add(sections: list[Section]) -> list[float]:
    """Midpoints beside the highest Loss, and where the curve bends most."""
    levels, curve = np.array([(section.level, section.loss) for section in sections]).T
    negligible = 2e-3 * sections[0].through
    if len(levels) < 3 or curve.max() < negligible:
        return []
    shares = (levels[1:-1] - levels[:-2]) / (levels[2:] - levels[:-2])
    bends = np.abs(curve[1:-1] - curve[:-2] - shares * (curve[2:] - curve[:-2]))
    sharpest = [at + 1 for at in np.argsort(-bends)[:2] if bends[at] > negligible]
    gaps = {gap for at in (int(curve.argmax()), *sharpest) for gap in (at - 1, at)}
    return [
        (levels[gap] + levels[gap + 1]) / 2
        for gap in gaps
        if 0 <= gap < len(levels) - 1 and levels[gap + 1] > just_above(just_above(levels[gap]))
    ]


def stalls(score: ScoreOnGrid) -> list[float]:
    """Levels at which U(x0, S_l) jumps: the score is flat, or has a peak that paths must pass."""
    levels, costs = score.staircase()
    jumps = np.diff(costs, append=score.costs.cost)
    # From node to node U moves by about a cell's worth, which is no jump.
    with np.errstate(invalid="ignore"):
        cheap = np.where(score.costs.from_start <= score.costs.cost, score.costs.from_start, np.nan)
        cell = max(
            np.nan_to_num(np.abs(np.diff(cheap, axis=axis))).max() for axis in range(cheap.ndim)
        )
    largest = np.argsort(-jumps)[:MOST_STALLS]
    least_jump = max(2 * cell, 0.01 * score.costs.cost)
    return sorted(float(levels[at]) for at in largest if jumps[at] > least_jump)


def with_stalls(levels: np.ndarray, stalled: list[float]) -> np.ndarray:
    return np.unique([*levels, *stalled, *map(just_above, stalled)])


def even_steps(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Up to `count` levels that cut U(x0, B) into equal stages, the last of which is entering B."""
    levels, costs = score.staircase()
    # Each cost holds up to the highest level that has it.
    tops = np.append(np.diff(costs) > 0, True)
    wanted = score.costs.cost * np.arange(1, count + 1) / (count + 1)
    placed = np.unique(np.interp(wanted, costs[tops], levels[tops]))
    return placed[placed > score.first_level]
