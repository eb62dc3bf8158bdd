"""The space that a path moves in, with the drift, the noise and the sets as the action sees them.

Every diffusion is made into one that does not depend on time, has no walls, and has some noise in
every direction:

- A clock is one more coordinate, with drift 1. So is the sum of Φ, for an average.
- A path goes straight through a wall into its mirror image, and on round a ring.
- A direction with no noise gets a trace of it, whose effect on the cost is measured and taken out.

A *place* is an offset from the start, with each coordinate in units of its typical length.
"""

from typing import Any, NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.boundaries import WALLS, confined, ranges
from ...problem.fields import named_values
from ...problem.formula import Node, margin, name, names_in, node, number
from ...problem.formula.names import TIME
from ...problem.formula.numeric import evaluate_all
from ...problem.formula.sites import by_entry, entries_of
from ...problem.geometry.lengths import typical_lengths
from ...problem.parsed import OBSERVED
from ..coefficients import sigma_varies
from ..requirements import NoTheory

MOST_VARIABLES = 128
NUDGE = 1e-6  # for differences
WALL_WIDTH = 0.004  # within it the drift across a wall fades, so that a path can slide along one
FAR = 3.0  # a distance from a set is never taken as more
JUMP = 1e3  # times a formula's variation: a steeper slope is taken for a jump
LEVEL = "level l"  # no user can declare this name


class Gaps(NamedTuple):
    """How far places are from meeting each part of a condition; 0 where they do."""

    sizes: np.ndarray  # [..., part]
    slopes: np.ndarray  # [..., part, coordinate]


class PathSpace:
    """Of a problem whose paths set out from its start. With `timed`, t is a coordinate anyway.

    Attributes:
        size: The number of coordinates: the variables, and then t and the sum of Φ, if needed.
        allowed: Where a path may go: outside A, and not past the horizon.
        target: Where it must end.
        is_singular: Whether some direction has no noise of its own.
    """

    def __init__(self, problem: Problem, timed: bool = False) -> None:
        if problem.dimension > MOST_VARIABLES:
            raise NoTheory(
                "model.variables",
                f"The least action is found in up to {MOST_VARIABLES} variables, and the model has "
                f"{problem.dimension}. Judge the score from its runs instead (raresim judge).",
            )
        self.problem, formulas, model = problem, problem.formulas, problem.model
        self._variations: dict[Node, float] = {}
        self._entries = entries_of(model.variables)
        self._drift = by_entry(formulas.drift, model.variables)
        self._has_walls = np.array([not (one.is_free or one.wraps) for one in ranges(model)])
        self.origin, self.lengths = np.array(model.start), _lengths(problem)
        self.weights = np.concatenate(
            [[1 / max(e.size, 1)] * max(e.size, 1) for e in self._entries]
        )
        self.allowed, self.target = node("not", formulas.avoid), formulas.target
        self.has_time = timed or problem.kind.has_clock or TIME in names_in(*formulas.landscape)
        if self.has_time:
            self._add_clock()
        self.size = len(self.origin)
        self.noise_varies = sigma_varies(problem) or bool(model[WALLS] and problem.dimension > 1)
        self._steady_sigma: np.ndarray | None = None
        if not self.noise_varies:
            self._steady_sigma = self.sigma(np.zeros(self.size))
        spreads = np.linalg.eigvalsh(self._diffusion(np.full(self.size, 1e-3)))
        if not spreads[-1] > 0:
            raise NoTheory("model.sigma", "There is no noise near the start. Give it some.")
        self.is_singular, self.strongest = spreads[0] < 1e-7 * spreads[-1], float(spreads[-1])

    def _add_clock(self) -> None:
        problem, horizon = self.problem, self.problem.event.horizon
        if problem.kind.has_clock and horizon:
            lengths, now, end = [horizon], name(TIME), number(horizon)
            self.allowed = node("and", self.allowed, node("<=", now, end))
            if not problem.kind.ends_at_edge:
                self.target = node("and", self.target, node(">=", now, end))
            if problem.kind.has_memory:
                way = problem.evaluate(margin(problem.formulas.target), self.origin)
                lengths.append(horizon * (abs(float(way)) or 1))
        else:  # the time that the drift takes to cross a typical length
            around = self.origin + self.lengths * np.array([[0], [0.5], [-0.5]])
            drifts = [np.abs(problem.evaluate(tree, around)).max() for tree in self._drift]
            firsts = [entry.first for entry in self._entries]
            lengths = [3 / (np.nanmax(drifts / self.lengths[firsts]) or 1 / problem.dt)]
        self.origin = np.append(self.origin, np.zeros(len(lengths)))
        self.lengths = np.append(self.lengths, lengths)
        self.weights = np.append(self.weights, np.ones(len(lengths)))

    def length_of(self, moves: np.ndarray) -> np.ndarray:
        """A move of a whole field counts as that of one variable."""
        return np.sqrt(np.square(moves) @ self.weights + 1e-24)

    def states(self, places: np.ndarray) -> np.ndarray:
        """The variables, within their ranges, and then any other coordinates."""
        return self._folded(places)[0]

    def _folded(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The states, and with walls, −1 for each variable that is seen in a mirror."""
        model, count = self.problem.model, self.problem.dimension
        states = self.origin + self.lengths * places
        points = states[..., :count].copy()
        states[..., :count] = confined(model, points)
        if not self._has_walls.any():
            return states, None
        reach = WALL_WIDTH * self.lengths[:count]
        slopes = (confined(model, points + reach) - confined(model, points - reach)) / (2 * reach)
        senses = np.where(self._has_walls, slopes, 1.0)
        if self.problem.dynamics.has_inertia:  # a wall turns the velocity round
            half = count // 2
            senses[..., half:] = senses[..., :half]
            senses[..., :half] = np.where(senses[..., :half] < 0, -1, 1)
            states[..., half:count] *= senses[..., :half]
        return states, senses

    def _known(self, states: np.ndarray) -> dict[str, Any]:
        problem, count = self.problem, self.problem.dimension
        time = states[..., count] if self.has_time else 0.0
        known = {TIME: time, **problem.parameters}
        known |= named_values(problem.model.variables, states[..., :count])
        if problem.formulas.observable is not None:
            [known[OBSERVED]] = evaluate_all([problem.formulas.observable], known)
        return known

    def values(self, trees: list[Node], places: np.ndarray, level: Any = 0.0) -> np.ndarray:
        """[..., tree]. The trees may name the `LEVEL`."""
        states = self.states(places)
        known = self._known(states) | {LEVEL: level}
        if self.problem.kind.has_memory:  # a moment of Φ itself keeps the mean defined at t = 0
            moment = 1e-4 * self.lengths[-2]
            total, time = states[..., -1], states[..., -2].clip(0)
            known[OBSERVED] = (total + moment * known[OBSERVED]) / (time + moment)
        found = [np.broadcast_to(one, places.shape[:-1]) for one in evaluate_all(trees, known)]
        return np.stack(found, axis=-1)

    def drift(self, places: np.ndarray) -> np.ndarray:
        states, senses = self._folded(places)
        known, found = self._known(states), np.ones(places.shape)
        parts = zip(self._entries, self._drift, evaluate_all(self._drift, known), strict=True)
        for entry, tree, value in parts:
            found[..., entry.places] = value if tree.size else np.asarray(value)[..., None]
        if senses is not None:
            found[..., : self.problem.dimension] *= senses
        if self.problem.kind.has_memory:
            found[..., -1] = known[OBSERVED]
        return found / self.lengths

    def sigma(self, places: np.ndarray) -> np.ndarray:
        """[..., coordinate, Brownian motion]. If it does not vary, there are only the last two."""
        if self._steady_sigma is not None:
            return self._steady_sigma
        (states, senses), count = self._folded(places), self.problem.dimension
        times = states[..., count] if self.has_time else 0.0
        found = self.problem.formulas.sigma.at(self.problem.evaluate, states[..., :count], times)
        found = np.moveaxis(found, (0, 1), (-2, -1))
        if senses is not None:
            found = found * np.where(senses < 0, -1, 1)[..., None]
        still = [(0, 0)] * (found.ndim - 2) + [(0, self.size - count), (0, 0)]
        return np.pad(np.nan_to_num(found), still) / self.lengths[:, None]

    def _diffusion(self, places: np.ndarray) -> np.ndarray:
        sigma = self.sigma(places)
        return sigma @ sigma.swapaxes(-1, -2)

    def whitening(self, places: np.ndarray, trace: float) -> np.ndarray:
        """W, with WᵀW = (σσᵀ)⁻¹. Every direction gets a `trace` of the strongest one's noise."""
        diffusion = self._diffusion(places) + trace * self.strongest * np.eye(self.size)
        return np.linalg.inv(np.linalg.cholesky(diffusion))

    def nudged(self, places: np.ndarray) -> np.ndarray:
        """[..., 1 + coordinate, coordinate]: each place, and then a nudge from it along each."""
        return places[..., None, :] + NUDGE * np.eye(self.size + 1, self.size, -1)

    def _variation(self, comparison: Node) -> float:
        """How much its margin changes over a few typical lengths; +∞ if it does not."""
        if comparison not in self._variations:
            along = np.vstack([np.eye(self.size), np.ones(self.size)])
            places = np.array([0, 0.5, -0.5, 2, -2])[:, None, None] * along
            values = self.values([margin(comparison)], places)
            self._variations[comparison] = (
                np.ptp(np.nan_to_num(values, posinf=0, neginf=0)) or np.inf
            )
        return self._variations[comparison]

    def gaps(self, condition: Node, places: np.ndarray, level: Any = 0.0) -> Gaps:
        """Each comparison's margin is divided by its slope, so that units do not matter."""
        atoms = list(dict.fromkeys(_comparisons(condition)))
        values = self.values(
            [*map(margin, atoms)], self.nudged(places), np.asarray(level)[..., None]
        )
        slopes = np.nan_to_num(
            (values[..., 1:, :] - values[..., :1, :]) / NUDGE, posinf=0, neginf=0
        )
        slopes = slopes.swapaxes(-1, -2)
        is_jump = np.abs(slopes) > JUMP * np.array([*map(self._variation, atoms)])[:, None]
        slopes[is_jump] = 0  # or a path could rest on its brink, and seem to be all but there
        steepness = np.sqrt(np.square(slopes) @ (1 / self.weights)) + 1e-300
        distances = (values[..., 0, :] / steepness).clip(-FAR, FAR)
        normals = slopes / steepness[..., None] * (np.abs(distances) < FAR)[..., None]

        def of(part: Node, sense: int) -> Gaps:
            if part.op == "not":
                return of(part.args[0], -sense)
            if part.op not in ("and", "or"):
                at = slice(atoms.index(part), atoms.index(part) + 1)
                sizes = np.nan_to_num(sense * distances[..., at], nan=FAR).clip(0)
                return Gaps(sizes, sense * normals[..., at, :] * (sizes > 0)[..., None])
            one, other = (of(side, sense) for side in part.args)
            if (part.op == "and") != (sense > 0):  # either will do, so only the nearer counts
                first = np.square(one.sizes).sum(-1) <= np.square(other.sizes).sum(-1)
                one, other = _where(first, one), _where(~first, other)
            return Gaps(
                np.concatenate([one.sizes, other.sizes], -1),
                np.concatenate([one.slopes, other.slopes], -2),
            )

        return of(condition, 1)


def _lengths(problem: Problem) -> np.ndarray:
    """The typical ones. But B may lie askew, far nearer than it is along any one variable."""
    lengths, noise = typical_lengths(problem), problem.dynamics.noise_sizes(problem)
    named = problem.formulas.names_in_target
    askew = np.array([word in named and "[" not in word for word in problem.model.variables])
    askew &= noise > 0
    if not askew.any():
        return lengths
    way = noise / np.linalg.norm((noise / lengths)[askew])
    return np.where(askew, np.minimum(lengths, 1.5 * way), lengths)


def _where(kept: np.ndarray, gaps: Gaps) -> Gaps:
    return Gaps(gaps.sizes * kept[..., None], gaps.slopes * kept[..., None, None])


def _comparisons(condition: Node) -> list[Node]:
    if condition.op in ("and", "or", "not"):
        return [atom for part in condition.args for atom in _comparisons(part)]
    return [condition]


def at_least(score: Node) -> Node:
    """ξ ≥ `LEVEL`. A score that jumps from one formula to another has no slope to show the way."""
    if score.op != "where":
        return node(">=", score, name(LEVEL))
    test, one, other = score.args
    either = node("and", test, at_least(one)), node("and", node("not", test), at_least(other))
    return node("or", *either)
