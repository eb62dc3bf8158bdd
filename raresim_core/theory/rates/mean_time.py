"""All that theory says of a rate: the generator's answer, and the law for small noise."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...problem import Problem
from ...problem.boundaries import WALLS, confined, ranges
from ...problem.dynamics.underdamped import bodies_of
from ...problem.errors import Caution, sentences
from ...problem.geometry.points import find_point
from ...problem.geometry.seams import torn_potential
from ...problem.wording import readable
from ..action.routes import instanton
from ..cancelling import Checkpoint, carry_on
from ..coefficients import drift_at
from ..flow import attractor_of
from ..markov.chain import AMPLE, Limits, MarkovChain
from ..markov.grid import GridChain, on_grid
from ..markov.listed import solved
from ..markov.solutions import ChainSolution, FirstPassage
from ..quasipotential.window import costs_on
from ..requirements import NoTheory
from .kramers import Kramers, kramers

# The lattice in the phase plane, and when a result is doubted. Reasoned, not calibrated.
HEADROOM = 12  # the energy above the barrier that the lattice holds, in units of ε
TURN, DAMPING = 0.2, 0.3  # the most of ω·τ, and of γ·τ
KICK, KICK_CELLS = 0.7, 5  # its standard deviation in cells, and how far it is followed
REACH, POINTS = 4, 4001  # of the search for the well's ends: in ways to B, and its points
MOST_NODES, MOST_LEAK = 120_000, 0.01

LOW_BARRIER = 5  # in units of the temperature
ROUGH_NODES = 129
COARSER = 1.5  # times the step in the phase plane
MOST_FOR_AN_INSTANTON = 32  # variables


# A transition of one particle with inertia, as that of a chain on a lattice in the phase plane.
#
# Noise moves only the velocity, and differences along the position would add some of their own. So
# the chain takes leapfrog steps of a time τ, on a lattice with Δx = τ·Δv. The position then moves
# by whole cells, exactly, and the velocity's Gaussian kick spans enough cells to keep its moments.
# The error is of order τ².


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
        """The states at these nodes.

        A velocity belongs to the middle of the flight that it has just made.
        """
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


# All that theory says of a rate: the generator's answer, and the law for small noise.


class ExactMeanTime(NamedTuple):
    """The mean first-passage time, from the generator on a grid or from the master equation."""

    mean_time: float
    error: float  # relative: the change from a grid half as fine, or a bound on what was cut off
    mean_time_at_dt: float  # with the steps' overshoot of B
    duration: float


class RateTheory(NamedTuple):
    """The exact mean time, the law for small noise, or both."""

    generated: ExactMeanTime | None
    law: Kramers | None
    doubts: list[Caution]

    @property
    def rate(self) -> float:
        if self.generated:
            return 1 / self.generated.mean_time
        assert self.law is not None
        return math.exp(self.law.log_rate)


def rate_theory(
    problem: Problem, nodes: int, limits: Limits, checkpoint: Checkpoint = carry_on
) -> RateTheory:
    """All that theory says of a rate. Raises `NoTheory` if neither part applies."""
    law, doubts = None, []
    try:
        law = kramers(problem)
    except NoTheory as refusal:
        if problem.formulas.potential is not None:
            doubts.append(Caution("no-kramers", refusal.message))
    checkpoint()
    try:
        if problem.dynamics.has_lattice:
            return RateTheory(_from_master_equation(problem, limits, checkpoint), None, [])
        if problem.dynamics.has_inertia:
            return RateTheory(_from_phase_plane(problem), law, doubts)
        generated = _from_grid(problem, nodes)
    except NoTheory as refusal:
        if law is None:
            raise NoTheory(refusal.key, " ".join([refusal.message, *sentences(doubts)])) from None
        return RateTheory(None, law, [_only_the_law(problem, law, refusal)])
    return RateTheory(generated, law, [*_grid_doubts(problem, nodes, generated), *doubts])


def _passage(solution: ChainSolution) -> FirstPassage:
    assert isinstance(solution, FirstPassage)
    return solution


def _from_master_equation(
    problem: Problem, limits: Limits, checkpoint: Checkpoint
) -> ExactMeanTime:
    passage = _passage(solved(problem, limits, checkpoint))
    return ExactMeanTime(passage.mean_time, passage.error, passage.mean_time, passage.duration)


def _from_grid(problem: Problem, nodes: int) -> ExactMeanTime:
    half = (nodes + 1) // 2
    fine = _passage(on_grid(problem, nodes).solution)
    coarse = _passage(on_grid(problem, half).solution).mean_time
    stepped = _passage(GridChain(problem, half, stepped=True).solution).mean_time
    change = math.log(fine.mean_time / coarse)
    mean_time = fine.mean_time * math.exp(change / 3)  # the scheme is of second order
    return ExactMeanTime(mean_time, abs(change), mean_time * stepped / coarse, fine.duration)


def _from_phase_plane(problem: Problem) -> ExactMeanTime:
    well = well_of(problem)
    fine, coarse = (passage_in(problem, well, step) for step in (well.step, COARSER * well.step))
    change = math.log(fine.mean_time / coarse.mean_time)
    mean_time = fine.mean_time * math.exp(change / (COARSER**2 - 1))
    return ExactMeanTime(mean_time, abs(change), mean_time, fine.duration)


def _grid_doubts(problem: Problem, nodes: int, found: ExactMeanTime) -> Iterator[Caution]:
    if found.error > 0.15:
        yield Caution(
            "coarse-grid",
            "The grid is too coarse for this ε: halving it changes the mean time by "
            f"{math.expm1(min(found.error, 50)):.0%}. Narrow the window, or use more nodes.",
        )
    if abs(found.mean_time_at_dt / found.mean_time - 1) > 0.1:
        yield Caution(
            "time-step",
            f"Steps of dt = {problem.dt:g} overshoot B, "
            f"so runs will give a rate of about {readable(1 / found.mean_time_at_dt, 2)}.",
        )
    if on_grid(problem, nodes).crowded_sides().any():
        yield Caution(
            "window", "Paths reach the window's edge, which reflects them here. Widen the window."
        )


def _only_the_law(problem: Problem, law: Kramers, refusal: NoTheory) -> Caution:
    barrier = law.cost / problem.model.epsilon
    sentence = (
        "This is the Eyring–Kramers law alone, which holds as the noise falls. The barrier is "
        f"{'only ' if barrier < LOW_BARRIER else ''}{barrier:.2g} times the temperature."
    )
    if problem.dynamics.has_inertia:
        sentence += " With weak friction the law is too high."
    if problem.dimension <= 2:
        sentence += f" {refusal.message}"
    return Caution("small-noise-law", sentence)


def barrier_of(problem: Problem) -> float | None:
    """The quasipotential from the attractor to B. It is the slope of −ln k against 1/ε."""
    with suppress(NoTheory):
        return kramers(problem).cost
    with suppress(NoTheory):
        return costs_on(problem, ROUGH_NODES).cost
    with suppress(NoTheory):
        return instanton(problem).cost if 2 < problem.dimension <= MOST_FOR_AN_INSTANTON else None
    return None
