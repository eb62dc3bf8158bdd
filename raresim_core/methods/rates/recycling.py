"""Weighted ensemble for a rate: a walker that reaches B takes its weight back to the start.

The weight that arrives in a unit of time is then one over the mean time from the start to B (Hill).
A start outside A adds a lead-in to each such passage, which is not counted.
"""

import math
from typing import NamedTuple

import numpy as np

from ...engine.chain import LARGEST_SCORE, Chain, path_chain
from ...engine.kernels import kernel, kernel_part
from ...engine.walkers import aligned
from ...problem import Problem, values
from ...problem.formula import name, node, number
from ...problem.formula.algebra import ZERO
from ...problem.formula.names import TIME
from ...problem.keys import Key
from ...problem.parsed import NEVER
from ..lanes import Record
from ..outcome import Outcome
from ..populations.base import rounded
from ..populations.bins import Edges, ascent, bin_of
from ..populations.walking import (
    NO_BIN,
    WalkerPopulation,
    is_last_interval,
    log_sum,
    present,
    record_type,
    resample,
    score_at,
    state_of,
    stop_at,
    walk_interval,
    weigh_bins,
)
from ..populations.weighted_ensemble import (
    WeightedEnsemble,
    close_ensemble,
    count_arrival,
    settings_from,
)
from .base import RateAlgorithm
from .basin import basin_of
from .cautions import unsteady_flux

LEADING_IN = -math.inf  # the leg of a walker that has not yet been in A
COME_TO_A = LARGEST_SCORE

# A run's defaults. Reasoned, not calibrated.
CROSSINGS = 30  # how many crossings' time it lasts
USUAL_WALKERS = 10  # in a bin: it makes many crossings, so it needs fewer than a probability does

RUN_TIME = Key[float | None](
    "method",
    "run_time",
    values.positive,
    "Run time",
    "For a rate: how long a run lasts, with its burn-in. Optional.",
    None,
)


class Flux:
    """The weight that has arrived since the burn-in, as a kernel sees an array of `FLUX`."""

    log_early: float  # in the first half of that time
    log_late: float
    duration: float  # the weighted mean of its last legs
    lead_in: float  # weight times the time that it spent on its way from the start to A


FLUX = record_type(Flux)


class Recycling(NamedTuple):
    leg_row: int
    burn_in: float  # a time
    flux: np.ndarray  # [1]


class RecycledEnsemble(RateAlgorithm, WeightedEnsemble):
    """Weighted ensemble in which A ends no path, and a run lasts a time fixed beforehand."""

    keys = (*WeightedEnsemble.keys, "run_time", "burn_in")
    new_keys = (*WeightedEnsemble.new_keys, RUN_TIME)
    normal_spread = 0.4  # a run is a long average

    @classmethod
    def pilot_settings(cls, problem: Problem) -> dict[str, object]:
        basin = basin_of(problem)
        found = ascent(problem, basin.points)
        crossing = found.duration + basin.decorrelation_time * problem.dt
        run_time = problem.method[RUN_TIME] or rounded(CROSSINGS * crossing)
        return settings_from(problem, found, USUAL_WALKERS) | {"run_time": run_time}

    @classmethod
    def run_length(cls, problem: Problem) -> float:
        return window_of(problem)[1]

    def make_chain(self) -> Chain:
        return _recycling_chain(self.problem)

    def allocate(self) -> None:
        burn_in, end = window_of(self.problem)
        self.make_bins(end)
        if self.watched:
            self.population = self.population._replace(
                arrivals=np.zeros(self.population.states.shape[1:])
            )
        self.recycling = Recycling(self.chain.leg_row, burn_in, aligned((1,), FLUX))

    def run_kernel(self) -> None:
        _recycled_ensemble(self.population, self.edges, self.recycling)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        found, (burn_in, end) = super().measures(outcome), window_of(outcome.problem)
        return found and found | {"burn_in_time": burn_in, "run_time": end}

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        return (
            "Use more bins or walkers, a longer method.run_time, "
            "or a score that rises all the way to the event."
        )

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        return unsteady_flux(outcome, *window_of(outcome.problem), CROSSINGS)


def window_of(problem: Problem) -> tuple[float, float]:
    """The times between which arrivals count."""
    if (run_time := problem.method[RUN_TIME]) is None:
        return 0.0, math.inf
    end = problem.clock.nearest_pause(run_time)
    return problem.clock.last_pause(problem.method.burn_in * end), end


def _recycling_chain(problem: Problem) -> Chain:
    """A chain whose height is the time, or `COME_TO_A` at the end of a lead-in."""
    avoid, chain = problem.formulas.avoid, path_chain(problem, name(TIME), fails_in=NEVER)
    if problem.evaluate(avoid, problem.model.start):
        return chain
    comes_to_a = node("and", avoid, node("<", name(f"s{chain.leg_row}"), ZERO))
    height = node("where", comes_to_a, number(COME_TO_A), name(TIME))
    chain = path_chain(problem, height, fails_in=NEVER)
    chain.start[chain.leg_row] = LEADING_IN
    return chain


@kernel
def _recycled_ensemble(population: WalkerPopulation, edges: Edges, recycling: Recycling) -> None:
    lane, tally = population.runs.lanes[0], population.tally[0]
    has_lead_in = population.walkers.start[recycling.leg_row] == LEADING_IN
    while walk_interval(population):
        if lane.iterations == 1:
            _begin_flux(recycling)
        members, earliest = present(population), math.inf
        for walker in range(len(members)):
            member = members[walker]
            if has_lead_in:
                _count_lead_in(population, recycling, member, walker)
            if member.time == math.inf:
                count_arrival(population, member)
                _recycle(population, recycling, member, walker)
            elif member.time == -math.inf:  # it has come to rest, so there is no rate
                stop_at(population, state_of(population, walker))
                return
            member.bin = bin_of(edges, member.score) if abs(member.time) < math.inf else NO_BIN
            earliest = min(earliest, abs(member.time))
        weigh_bins(population)
        if earliest == math.inf or (is_last_interval(population) and earliest >= tally.pause):
            _fill_in_rate(population, recycling, close_ensemble(population))
        else:
            resample(population, population.first_size)
        if population.watched:
            return


@kernel_part
def _begin_flux(recycling: Recycling) -> None:
    flux = recycling.flux[0]
    flux.log_early = flux.log_late = -math.inf
    flux.duration = flux.lead_in = 0.0


@kernel_part
def _recycle(
    population: WalkerPopulation, recycling: Recycling, member: Record, walker: int
) -> None:
    """Count the arrival. The walker keeps its clock, and catches up in the next interval."""
    state, start, flux = state_of(population, walker), population.walkers.start, recycling.flux[0]
    time, leg = _time_at(population, state), state[recycling.leg_row]
    if leg != LEADING_IN and _is_counted(population, recycling, time):
        if time - population.clock.slack < (recycling.burn_in + population.clock.end) / 2:
            flux.log_early = log_sum(flux.log_early, member.log_weight)
        else:
            flux.log_late = log_sum(flux.log_late, member.log_weight)
        share = math.exp(member.log_weight - log_sum(flux.log_early, flux.log_late))
        flux.duration += share * (leg - flux.duration)
    clock = state[population.clock.row]
    for row in range(len(state)):
        if population.watched:
            population.arrivals[walker, row] = state[row]
        state[row] = start[row]
    state[population.clock.row] = clock
    member.time, member.score = time, score_at(population, state)


@kernel_part
def _count_lead_in(
    population: WalkerPopulation, recycling: Recycling, member: Record, walker: int
) -> None:
    """Count a stretch on the way to A. A walker stops there, so no stretch is only part that."""
    state, origin = (
        state_of(population, walker),
        population.states[1 - population.tally[0].side, member.parent],
    )
    if origin[recycling.leg_row] != LEADING_IN:
        return
    began, ended = _time_at(population, origin), _time_at(population, state)
    counted = min(ended, population.clock.end) - max(began, recycling.burn_in)
    recycling.flux[0].lead_in += math.exp(member.log_weight) * max(counted, 0.0)
    if member.time == COME_TO_A:
        member.time, state[recycling.leg_row] = ended, 0.0


@kernel_part
def _fill_in_rate(population: WalkerPopulation, recycling: Recycling, row: Record) -> None:
    flux = recycling.flux[0]
    log_arrived = log_sum(flux.log_early, flux.log_late)
    row.log_estimate = log_arrived
    if log_arrived > -math.inf:
        row.log_estimate -= math.log(population.clock.end - recycling.burn_in - flux.lead_in)
        row.drift = math.tanh((flux.log_late - flux.log_early) / 2)
        row.duration = flux.duration
    row.log_weight = -math.inf  # of the walkers that have been away for half the run
    for walker in range(population.tally[0].size):
        if state_of(population, walker)[recycling.leg_row] > population.clock.end / 2:
            row.log_weight = log_sum(row.log_weight, present(population)[walker].log_weight)


@kernel_part
def _time_at(population: WalkerPopulation, state: np.ndarray) -> float:
    return state[population.clock.row] * population.clock.tick


@kernel_part
def _is_counted(population: WalkerPopulation, recycling: Recycling, time: float) -> bool:
    return recycling.burn_in < time - population.clock.slack <= population.clock.end
