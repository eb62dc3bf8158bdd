"""A rate as a steady flux: a walker that reaches B takes its weight back to the start.

The weight that arrives in a unit of time is then one over the mean time from the start to B (Hill).
A start outside A adds a lead-in to each such passage, which is not counted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...engine.chain import LARGEST_SCORE, Chain, path_chain
from ...engine.kernels import kernel_part
from ...problem import Problem
from ...problem.formula import name, node, number
from ...problem.formula.algebra import ZERO
from ...problem.formula.names import TIME
from ...problem.parsed import NEVER
from ..lanes import Record
from ..outcome import LARGEST_LOG, Outcome
from ..populations.walking import Crowd, log_sum, present, record_type, score_at, state_of

LEADING_IN = -math.inf  # the leg of a walker that has not yet been in A
COME_TO_A = LARGEST_SCORE
LEAST_DRIFT = 0.01  # of the flux; less is no harm, however sure
FALSE_ALARMS = 0.002


class Flux:
    """The weight that has arrived since the burn-in, as a kernel sees an array of `FLUX`."""

    log_early: float  # in the first half of that time
    log_late: float
    duration: float  # the weighted mean of its last legs
    lead_in: float  # weight times the time that it spent on its way from the start to A


FLUX = record_type(Flux)


class Recycling(NamedTuple):
    leg_row: int  # −1 if the event is no rate
    burn_in: float  # a time
    flux: np.ndarray  # [1]


def recycling_chain(problem: Problem) -> Chain:
    """A ends no path. The height is the time, or `COME_TO_A` at the end of a lead-in."""
    avoid, chain = problem.formulas.avoid, path_chain(problem, name(TIME), fails_in=NEVER)
    if problem.evaluate(avoid, problem.model.start):
        return chain
    comes_to_a = node("and", avoid, node("<", name(f"s{chain.leg_row}"), ZERO))
    height = node("where", comes_to_a, number(COME_TO_A), name(TIME))
    chain = path_chain(problem, height, fails_in=NEVER)
    chain.start[chain.leg_row] = LEADING_IN
    return chain


@kernel_part
def begin_flux(recycling: Recycling) -> None:
    flux = recycling.flux[0]
    flux.log_early = flux.log_late = -math.inf
    flux.duration = flux.lead_in = 0.0


@kernel_part
def recycle(crowd: Crowd, recycling: Recycling, member: Record, walker: int) -> None:
    """Count the arrival. The walker keeps its clock, and catches up in the next interval."""
    state, start, flux = state_of(crowd, walker), crowd.walkers.start, recycling.flux[0]
    time, leg = _time_at(crowd, state), state[recycling.leg_row]
    if leg != LEADING_IN and _is_counted(crowd, recycling, time):
        if time - crowd.clock.slack < (recycling.burn_in + crowd.clock.end) / 2:
            flux.log_early = log_sum(flux.log_early, member.log_weight)
        else:
            flux.log_late = log_sum(flux.log_late, member.log_weight)
        share = math.exp(member.log_weight - log_sum(flux.log_early, flux.log_late))
        flux.duration += share * (leg - flux.duration)
    clock = state[crowd.clock.row]
    for row in range(len(state)):
        if crowd.watched:
            crowd.arrivals[walker, row] = state[row]
        state[row] = start[row]
    state[crowd.clock.row] = clock
    member.time, member.score = time, score_at(crowd, state)


@kernel_part
def count_lead_in(crowd: Crowd, recycling: Recycling, member: Record, walker: int) -> None:
    """A walker stops on coming to A, so a stretch that begins as a lead-in is one to its end."""
    state, origin = state_of(crowd, walker), crowd.states[1 - crowd.tally[0].side, member.parent]
    if origin[recycling.leg_row] != LEADING_IN:
        return
    began, ended = _time_at(crowd, origin), _time_at(crowd, state)
    counted = min(ended, crowd.clock.end) - max(began, recycling.burn_in)
    recycling.flux[0].lead_in += math.exp(member.log_weight) * max(counted, 0.0)
    if member.time == COME_TO_A:
        member.time, state[recycling.leg_row] = ended, 0.0


@kernel_part
def fill_in_rate(crowd: Crowd, recycling: Recycling, row: Record) -> None:
    flux = recycling.flux[0]
    log_arrived = log_sum(flux.log_early, flux.log_late)
    row.log_estimate = log_arrived
    if log_arrived > -math.inf:
        row.log_estimate -= math.log(crowd.clock.end - recycling.burn_in - flux.lead_in)
        row.drift = math.tanh((flux.log_late - flux.log_early) / 2)
        row.duration = flux.duration
    row.log_weight = -math.inf  # of the walkers that have been away for half the run
    for walker in range(crowd.tally[0].size):
        if state_of(crowd, walker)[recycling.leg_row] > crowd.clock.end / 2:
            row.log_weight = log_sum(row.log_weight, present(crowd)[walker].log_weight)


@kernel_part
def _time_at(crowd: Crowd, state: np.ndarray) -> float:
    return state[crowd.clock.row] * crowd.clock.tick


@kernel_part
def _is_counted(crowd: Crowd, recycling: Recycling, time: float) -> bool:
    return recycling.burn_in < time - crowd.clock.slack <= crowd.clock.end


def drift_of(outcome: Outcome) -> float:
    """The later half's flux less the earlier's, over their sum; or 0 if chance explains that."""
    ratios, runs = outcome.ratios, len(outcome.ratios)
    if runs < 2:
        return 0.0
    drifts = outcome.rows["drift"].astype(float)
    drift = float(ratios @ drifts) / runs
    error = math.sqrt(np.square(ratios * (drifts - drift)).sum() / runs / (runs - 1))
    freedom = max(runs**2 / (ratios @ ratios) - 1, 1)
    by_chance = special.stdtrit(freedom, 1 - FALSE_ALARMS / 2) * error
    return drift if abs(drift) > max(by_chance, LEAST_DRIFT) else 0.0


def held_flux(outcome: Outcome, run_time: float) -> float:
    """The flux into stays that outlast half a run, over the flux into B."""
    log_held = special.logsumexp(outcome.rows["log_weight"]) - math.log(len(outcome.rows))
    return math.exp(min(log_held - math.log(run_time / 2) - (outcome.mean.log or 0), LARGEST_LOG))


def still_on_its_way(duration: float, burn_in: float, run_time: float) -> float:
    """The share of the flux that the first crossings' delay takes, if delays are exponential."""
    return duration * math.exp(-burn_in / duration) / (run_time - burn_in) if duration else 0.0
