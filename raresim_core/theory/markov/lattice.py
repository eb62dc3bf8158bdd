"""A diffusion as a jump process on a lattice.

The generator is L = b·∇ + D : ∇∇, with D = ε σσᵀ / 2. Probabilities span hundreds of orders of
magnitude, and only non-negative rates keep the small ones accurate. So D is split along whole
steps e of the lattice, D = Σ ρ e eᵀ with ρ ≥ 0, and a jump along e has the rate

    ρ P / (1 − exp(−P)),        where P = e · D⁻¹ b is the link's Péclet number.

A link into an absorbing set is cut at the set's true edge. The window's edge reflects. A link
through a wall is mirrored in it, as a step is, and one past the end of a ring comes round.
Sources: Selling for the split, and Scharfetter and Gummel for the rates.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ...problem import Problem
from ...problem.boundaries import confined, limits
from ...problem.formula import Node
from ...problem.geometry.frame import open_sides
from ...problem.score_table import Table
from ..coefficients import drift_at, sigma_at
from ..quasipotential.grid import crossing, periods_of, shortest, with_halo
from ..requirements import NoTheory, require_grid

STRIP = 16  # one variable gets this many times as many cells
SHORTEST = 1e-3  # of a link
UNEVEN = 1.1  # the noise changes by more than this factor along a link only near where it vanishes


class GridLinks(NamedTuple):
    """Arrays over [node, direction, forward or back]."""

    ends: np.ndarray  # a node; the link's own if it leaves the window
    strengths: np.ndarray  # the diffusion along it
    peclets: np.ndarray  # the drift along it, over that
    uneven: np.ndarray  # whether the noise differs much between its ends


class Lattice:
    def __init__(
        self, problem: Problem, window: np.ndarray, nodes: int, through_start: bool = True
    ) -> None:
        require_grid(problem, timeless=False)
        self.problem, start = problem, np.array(problem.model.start)
        self.shape = (nodes,) * 2 if problem.dimension == 2 else (STRIP * (nodes - 1) + 1,)
        self.periods, self.open_sides = periods_of(problem, self.shape), open_sides(problem, window)
        # A wall lies half a cell beyond the last node, so no shift takes a node through it.
        self.walls = ~self.open_sides & (self.periods == 0)[:, None]
        cells, rims = np.array(self.shape) - 1, self.walls / 2
        self.spacing = np.ptp(window, axis=1) / (cells + rims.sum(axis=1))
        window = window + rims * [1, -1] * self.spacing[:, None]
        place = (start - window[:, 0]) / self.spacing
        if ((place < -rims[:, 0] - 1e-9) | (place > cells + rims[:, 1] + 1e-9)).any():
            raise NoTheory(
                "model.window", "The start lies outside the window. Widen the window to hold it."
            )
        self.window, nearest = window, place.round().clip(0, cells)
        if through_start:  # shift the lattice, so that x0 is a node
            self.window = window + ((place - nearest) * self.spacing)[:, None]
        self.source = int(np.ravel_multi_index(tuple(self._round(nearest.astype(int))), self.shape))
        self.places = np.indices(self.shape).reshape(len(self.shape), -1).T
        points = self.window[:, 0] + self._round(self.places) * self.spacing
        self.points = confined(problem.model, points)

    def _round(self, places: np.ndarray) -> np.ndarray:
        """The nodes that these stand for: round a ring, or mirrored in a wall."""
        if self.open_sides.all():
            return places
        counts = np.array(self.shape)
        places = np.where(self.periods, places % np.maximum(self.periods, 1), places)
        places = np.where(self.walls[:, 0] & (places < 0), -1 - places, places)
        return np.where(self.walls[:, 1] & (places >= counts), 2 * counts - 1 - places, places)

    def _beside(self, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """The points of the far nodes, each moved by whole turns to lie beside its near one."""
        if not self.periods.any():
            return self.points[far]
        moves = shortest(self.places[far] - self.places[near], self.periods)
        return self.points[near] + moves * self.spacing

    def _narrowing(self, steps: np.ndarray) -> np.ndarray:
        """For each link, how much faster it is because a wall cuts its node's cell short."""
        factors = np.ones(steps.shape[:-1])
        gaps = np.abs(limits(self.problem.model) - self.window) / self.spacing[:, None]
        for axis, side in np.argwhere(self.walls):
            on_wall = self.places[:, axis] == side * (self.shape[axis] - 1)
            factors[on_wall[:, None, None] & (steps[..., axis] != 0)] /= 0.5 + gaps[axis, side]
        return factors

    def table(self, values: np.ndarray) -> Table:
        """A table of values at the nodes.

        A ring gains a node at each end, to make up for the shift.
        """
        halo = (self.spacing * (self.periods > 0))[:, None] * [-1, 1]
        return Table(with_halo(values, self.periods, 1), self.window + halo)

    def links(self, time: float = 0.0) -> GridLinks:
        diffusion, drift = self._fields(self.points, time)
        at_start = diffusion[self.source]
        if not np.linalg.det(at_start) > 1e-12 * np.prod(np.diag(at_start)):
            raise NoTheory(
                "model.sigma",
                "σ is singular at the start, so some direction has no noise. "
                "Give every direction some.",
            )
        diffusion = _made_definite(diffusion, at_start)
        steps, strengths = _decomposed(diffusion)
        steps = steps[:, :, None] * np.array([1, -1])[:, None]
        far = self._round(self.places[:, None, None] + steps)
        inside = ((far >= 0) & (far < self.shape)).all(axis=-1)
        ends = np.ravel_multi_index(tuple(np.moveaxis(far, -1, 0)), self.shape, mode="clip")
        ends = np.where(inside, ends, np.arange(len(ends))[:, None, None])
        pull, noise = _pull(diffusion, drift), np.linalg.det(diffusion)
        peclets = ((pull[:, None, None] + pull[ends]) * steps).sum(axis=-1) / 2
        uneven = np.abs(np.log(noise[ends] / noise[:, None, None])) > np.log(UNEVEN)
        return GridLinks(
            ends, strengths[..., None] * self._narrowing(steps), peclets * inside, uneven
        )

    def shortened(self, links: GridLinks, lengths: np.ndarray, time: float = 0.0) -> GridLinks:
        """The links, with b/σ² read halfway along the part in use of those that are uneven.

        Where the noise dies out, its value at a link's end says nothing.
        """
        near, far = np.nonzero(links.uneven)[0], links.ends[links.uneven]
        shares = np.minimum(lengths[links.uneven], 1)[:, None] / 2
        middles = self.points[near] + shares * (self._beside(near, far) - self.points[near])
        middles = confined(self.problem.model, middles)
        diffusion, drift = self._fields(np.vstack([middles, self.points[self.source]]), time)
        pull = _pull(_made_definite(diffusion, diffusion[-1]), drift)[:-1]
        peclets = links.peclets.copy()
        steps = shortest(self.places[far] - self.places[near], self.periods)
        peclets[links.uneven] = (pull * steps).sum(axis=-1)
        return links._replace(peclets=peclets)

    def _fields(self, points: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """ε σσᵀ / 2 and b, in grid units."""
        sigma = sigma_at(self.problem, points, time) / self.spacing[:, None, None]
        diffusion = np.einsum("ikp,jkp->pij", sigma, sigma) * self.problem.model.epsilon / 2
        return diffusion, drift_at(self.problem, points, time) / self.spacing

    def lengths(self, links: GridLinks, region: Node, time: float = 0.0) -> np.ndarray:
        """How much of each link lies before the region; +∞ if it does not lead in."""

        def holds(points: np.ndarray) -> np.ndarray:
            return self.problem.evaluate(region, confined(self.problem.model, points), time)

        inside = holds(self.points)
        enters = inside[links.ends] & ~inside[:, None, None]
        near = np.nonzero(enters)[0]
        outer, inner = self.points[near], self._beside(near, links.ends[enters])
        lengths = np.full(links.ends.shape, np.inf)
        lengths[enters] = crossing(holds, outer, inner, 14)
        return lengths


def _made_definite(diffusion: np.ndarray, at_start: np.ndarray) -> np.ndarray:
    """The diffusion matrices, with a trace of noise where there is none or σ is undefined."""
    defined = np.where(np.isfinite(diffusion).all(axis=(1, 2), keepdims=True), diffusion, 0)
    sizes = at_start.trace() + np.trace(defined, axis1=1, axis2=2)
    return defined + 1e-9 * sizes[:, None, None] * np.eye(len(at_start))


def _pull(diffusion: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """D⁻¹ b: the drift, in units of the diffusion."""
    return np.linalg.solve(diffusion, np.nan_to_num(drift, posinf=0, neginf=0)[..., None])[..., 0]


def _decomposed(diffusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole steps eₖ and weights ρₖ ≥ 0 with D = Σ ρₖ eₖ eₖᵀ, at each node."""
    if diffusion.shape[-1] == 1:
        return np.ones((len(diffusion), 1, 1), int), diffusion[:, 0]
    base = np.tile(np.array([[1, 0], [0, 1], [-1, -1]]), (len(diffusion), 1, 1))
    triples = ((1, 2, 0), (2, 0, 1), (0, 1, 2))

    def product(i: int, j: int) -> np.ndarray:
        return np.einsum("pi,pij,pj->p", base[:, i], diffusion, base[:, j])

    for _ in range(12):
        if not any((product(i, j) > 0).any() for i, j, _ in triples):
            break
        for i, j, k in triples:
            acute = product(i, j) > 0
            base[acute, k], base[acute, i] = base[acute, i] - base[acute, j], -base[acute, i]
    weights = np.maximum(np.stack([-product(i, j) for i, j, _ in triples], axis=1), 0)
    used = weights.any(axis=0)
    return (base[..., ::-1] * [-1, 1])[:, used], weights[:, used]


def link_rates(links: GridLinks, lengths: np.ndarray) -> np.ndarray:
    """The rate of jumps along each link, of which only `lengths` are in use."""
    reach = np.clip(lengths, SHORTEST, 1)
    spans = reach * reach.sum(axis=-1, keepdims=True) / 2
    return links.strengths / spans / special.exprel(np.minimum(-links.peclets * reach, 700))


def flows_of(links: GridLinks, rates: np.ndarray, free: np.ndarray) -> sparse.csr_array:
    """[from, to]: the rates out of the free nodes, from those along the links."""
    own = np.broadcast_to(np.arange(len(free))[:, None, None], rates.shape)
    live = free[own] & (links.ends != own) & (rates > 0)
    return sparse.csr_array((rates[live], (own[live], links.ends[live])), shape=(len(free),) * 2)
