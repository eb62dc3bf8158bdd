"""A transition of one particle with inertia, as that of a chain on a lattice in the phase plane.

Noise moves only the velocity, and differences along the position would add some of their own. So
the chain takes leapfrog steps of a time τ, on a lattice with Δx = τ·Δv. The position then moves by
whole cells, exactly, and the velocity's Gaussian kick spans enough cells to keep its moments. The
error is of order τ².
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...problem import Problem
from ...problem.boundaries import WALLS, confined, ranges
from ...problem.dynamics.underdamped import bodies_of
from ...problem.geometry.points import find_point
from ...problem.geometry.seams import torn_potential
from ..coefficients import drift_at
from ..flow import attractor_of
from ..markov.chain import AMPLE, MarkovChain
from ..markov.solutions import FirstPassage
from ..requirements import NoTheory

HEADROOM = 12  # the energy above the barrier that the lattice holds, in units of ε
TURN, DAMPING = 0.2, 0.3  # the most of ω·τ, and of γ·τ
KICK, KICK_CELLS = 0.7, 5  # its standard deviation in cells, and how far it is followed
REACH, POINTS = 4, 4001  # of the search for the well's ends: in ways to B, and its points
MOST_NODES, MOST_LEAK = 120_000, 0.01


class Well(NamedTuple):
    """The part of the phase plane that matters."""

    low: float
    high: float
    energy: float  # the most
    speed: float  # the most
    step: float  # τ


def well_of(problem: Problem) -> Well:
    if problem.dimension > 2 or problem.model[WALLS] or torn_potential(problem):
        raise NoTheory(
            "model.dynamics",
            "With inertia the generator is solved for one position, without walls, in a "
            "potential that joins up. Estimate the rate by runs instead.",
        )
    end = find_point(problem, problem.formulas.target)
    if end is None:
        raise NoTheory("event.target", problem.kind.no_target)
    [body], ring, epsilon = bodies_of(problem), ranges(problem.model)[0], problem.model.epsilon
    bottom = attractor_of(problem)[0]
    way = np.linspace([bottom, 0], end, POINTS)
    top = float(np.nanmax(_energies(problem, way)))
    reach = ring.width / 2 if ring.wraps else REACH * abs(end[0] - bottom)
    if not reach:  # B is a matter of speed alone
        raise NoTheory("event.target", "B must lie away from the bottom of the well. Use runs.")

    at_rest = np.linspace([bottom - reach, 0], [bottom + reach, 0], POINTS)
    energies, ceiling = _energies(problem, at_rest), top + HEADROOM * epsilon
    speeds = np.sqrt(2 * (ceiling - energies).clip(0) / body.mass)
    moving = (np.column_stack([at_rest[:, 0], share * speeds]) for share in (-1, 0, 1))
    in_target = [_in_target(problem, points) for points in moving]
    ends = np.flatnonzero(~(energies < ceiling) | np.all(in_target, axis=0))
    low = ends[ends < POINTS // 2].max(initial=0)
    high = ends[ends > POINTS // 2].min(initial=POINTS - 1)
    within = slice(None) if ring.wraps else slice(low, high + 1)

    curvatures = np.abs(np.gradient(_accelerations(problem, at_rest[:, 0]), at_rest[:, 0]))
    frequency = math.sqrt(np.nanmax(curvatures[within][energies[within] < top + 2 * epsilon]))
    return Well(
        low=at_rest[within][0, 0],
        high=at_rest[within][-1, 0],
        energy=ceiling,
        speed=float(np.nanmax(speeds[within])),
        step=1 / max(frequency / TURN, body.friction / DAMPING),
    )


def passage_in(problem: Problem, well: Well, step: float) -> FirstPassage:
    [body], wraps = bodies_of(problem), ranges(problem.model)[0].wraps
    kept = math.exp(-body.friction * step)
    kick = math.sqrt(problem.model.epsilon / body.mass * (1 - kept**2))
    rim = 0 if wraps else well.speed * step  # so that no flight passes the end unseen
    low, width = well.low - rim, well.high - well.low + 2 * rim
    columns = math.ceil(width / (step * kick / KICK)) if kick else MOST_NODES
    dx = width / columns
    dv, half = dx / step, math.ceil(well.speed * step / dx)
    if columns * (2 * half + 1) > MOST_NODES:
        message = "The friction or the noise is too weak for a lattice in the phase plane."
        raise NoTheory("model.friction", message)

    def points_at(places: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """A velocity belongs to the middle of the flight that it has just made."""
        points = np.stack([low + (places - speeds / 2) * dx, speeds * dv], axis=-1)
        return confined(problem.model, points)

    places, speeds = (axis.ravel() for axis in np.mgrid[:columns, -half : half + 1])
    points = points_at(places, speeds)
    is_free = (_energies(problem, points) < well.energy) & ~_in_target(problem, points)
    gaps = np.abs(points - problem.model.start) / [dx, dv]
    first = np.where(is_free, gaps.sum(axis=1), np.inf).argmin()
    is_free[first] = False
    nodes = np.append(first, np.flatnonzero(is_free))
    states = np.full(len(places), -1)
    states[nodes] = np.arange(len(nodes))

    push = _accelerations(problem, low + places[nodes] * dx) * step / 2 / dv
    means = (kept * (speeds[nodes] + push) + push)[:, None]
    new_speeds = means.round().astype(int) + np.arange(-KICK_CELLS, KICK_CELLS + 1)
    flows = np.exp(-np.square((new_speeds - means) * dv / kick) / 2)
    flows /= step * flows.sum(axis=1, keepdims=True)
    new_places = places[nodes, None] + new_speeds
    new_places = new_places % columns if wraps else new_places
    is_listed = (new_places >= 0) & (new_places < columns) & (np.abs(new_speeds) <= half)
    landings = new_places * (2 * half + 1) + new_speeds + half
    ends = np.where(is_listed, states[landings * is_listed], -1)
    reached = points_at(new_places, new_speeds)
    ends[_in_target(problem, reached)] = len(nodes)  # one state is all of B
    # A move above the highest energy is not made. One that is lost below it shows too short a well.
    is_lost = (ends < 0) & (_energies(problem, reached) < well.energy)

    own = np.broadcast_to(np.arange(len(nodes))[:, None], ends.shape)
    moves, size = (ends >= 0) & (ends != own), len(nodes) + 1
    in_target = np.arange(size) == len(nodes)
    chain = MarkovChain(
        points=np.vstack([problem.model.start, points[nodes[1:]], problem.model.start]),
        flows=sparse.csr_array((flows[moves], (own[moves], ends[moves])), shape=(size, size)),
        leaks=np.append((flows * is_lost).sum(axis=1), 0),
        has_ended=in_target,
        in_target=in_target,
    )
    passage = FirstPassage(problem, chain, AMPLE)
    if passage.leaked.sum() > MOST_LEAK:
        raise NoTheory("event.target", "Paths get far from A without entering B. Check B.")
    return passage


def _energies(problem: Problem, points: np.ndarray) -> np.ndarray:
    assert problem.formulas.potential is not None
    return problem.evaluate(problem.formulas.potential, confined(problem.model, points))


def _in_target(problem: Problem, points: np.ndarray) -> np.ndarray:
    return problem.evaluate(problem.formulas.target, confined(problem.model, points))


def _accelerations(problem: Problem, positions: np.ndarray) -> np.ndarray:
    at_rest = confined(problem.model, np.column_stack([positions, np.zeros(len(positions))]))
    return np.nan_to_num(drift_at(problem, at_rest)[:, 1], posinf=0, neginf=0)
