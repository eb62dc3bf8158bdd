"""All that theory says of a rate: the generator's answer, and the law for small noise."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ...problem import Problem
from ...problem.caution import Caution, sentences
from ...problem.wording import readable
from ..cancelling import Checkpoint, carry_on
from ..markov.chain import Limits
from ..markov.grid import GridChain, on_grid
from ..markov.listed import solved
from ..markov.solutions import FirstPassage, Solution
from ..quasipotential.action import instanton
from ..quasipotential.window import costs_on
from ..requirements import NoTheory
from .kramers import Kramers, kramers
from .phase_plane import passage_in, well_of

LOW_BARRIER = 5  # in units of the temperature
ROUGH_NODES = 129
COARSER = 1.5  # times the step in the phase plane
MOST_FOR_AN_INSTANTON = 32  # variables


class Generated(NamedTuple):
    """From the generator."""

    mean_time: float
    error: float  # relative: the change from a grid half as fine, or a bound on what was cut off
    mean_time_at_dt: float  # with the steps' overshoot of B
    duration: float


class RateTheory(NamedTuple):
    """At least one of the two parts is there."""

    generated: Generated | None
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
    """Raises `NoTheory` if neither part applies."""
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


def _passage(solution: Solution) -> FirstPassage:
    assert isinstance(solution, FirstPassage)
    return solution


def _from_master_equation(problem: Problem, limits: Limits, checkpoint: Checkpoint) -> Generated:
    passage = _passage(solved(problem, limits, checkpoint))
    return Generated(passage.mean_time, passage.error, passage.mean_time, passage.duration)


def _from_grid(problem: Problem, nodes: int) -> Generated:
    half = (nodes + 1) // 2
    fine = _passage(on_grid(problem, nodes).solution)
    coarse = _passage(on_grid(problem, half).solution).mean_time
    stepped = _passage(GridChain(problem, half, stepped=True).solution).mean_time
    change = math.log(fine.mean_time / coarse)
    mean_time = fine.mean_time * math.exp(change / 3)  # the scheme is of second order
    return Generated(mean_time, abs(change), mean_time * stepped / coarse, fine.duration)


def _from_phase_plane(problem: Problem) -> Generated:
    well = well_of(problem)
    fine, coarse = (passage_in(problem, well, step) for step in (well.step, COARSER * well.step))
    change = math.log(fine.mean_time / coarse.mean_time)
    mean_time = fine.mean_time * math.exp(change / (COARSER**2 - 1))
    return Generated(mean_time, abs(change), mean_time, fine.duration)


def _grid_doubts(problem: Problem, nodes: int, found: Generated) -> Iterator[Caution]:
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
