"""The variance of AMS with a score, level by level, from q̂ at the points where its copies began.

It is the formula of `theory.markov.variance`, with the runs' own entrances for γ_l. It sees a
lucky entrance that no run has yet followed to the event, which the spread of the runs cannot.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...methods import Ams, algorithm_of
from ...problem import Problem
from ...theory.markov.variance import COUNTLESS, VarianceShares, killed_together, stage_variance
from .effort import Effort
from .inputs import value_at
from .learner import Learner
from .pilots import PilotRun, Pilots, successful_paths

# Sizes. Reasoned, not calibrated; tests/scores/test_learning.py holds the forecast to exact ones.
BINS = 24  # intervals of levels
SEED = 1
MOST_RUNS = 24  # whose paths to the event are followed
LEVELS = 200  # at which the paths' entrances are found
FEW_KILLED = 0.01  # a share of the replicas that changes the variance by less than half of that


class PooledEntrances(NamedTuple):
    """The entrances of all the runs."""

    states: np.ndarray
    bins: np.ndarray  # the interval of levels that each lies in
    weights: np.ndarray  # under γ_l / p_l, up to a factor
    log_committors: np.ndarray
    surprises: np.ndarray  # ln(q̂ · p_l), which a perfect score makes the same for all


class Forecast(NamedTuple):
    shares: VarianceShares
    second_moments: np.ndarray  # p_l γ_l(q̂²) / γ_l(q̂)² in each interval
    entered: PooledEntrances


def forecast(pilots: Pilots, learned: Problem) -> Forecast | None:
    """The variance of the score that the pilots ran with. None if they made no copies."""
    runs = [run for run in pilots.runs if len(run.entrances.levels)]
    if not runs:
        return None
    levels, log_chances = _chances_of_levels(runs)
    edges = _edges(pilots, levels, log_chances)
    count = len(edges) - 1

    states, at_levels, log_weights = (
        np.concatenate([run.entrances[part] for run in runs]) for part in range(3)
    )
    log_committors = np.fmin(value_at(learned, learned.formulas.known_score, states), 0)
    log_chance = log_chances[np.searchsorted(levels, at_levels, "right") - 1]
    strides = np.concatenate([[run.entrances.stride] * len(run.entrances.levels) for run in runs])
    entered = PooledEntrances(
        states=states,
        bins=np.searchsorted(edges[1:-1], at_levels),
        weights=strides * np.exp(log_weights - log_chance),
        log_committors=log_committors,
        surprises=log_committors + log_chance,
    )
    moments = np.array([_second_moment(entered, entered.bins == place) for place in range(count)])

    # An iteration is a fixed stage.
    bins = np.searchsorted(edges[1:-1], np.concatenate([run.levels for run in runs]))
    falls = np.concatenate([-np.diff(run.log_weights, prepend=0) for run in runs])
    ideal, parts = (
        np.bincount(bins, term, count) / len(runs)
        for term in (falls, stage_variance(falls, moments[bins]))
    )
    shares = VarianceShares(edges, parts, np.zeros(count), ideal)
    return Forecast(shares, moments, entered)


def _chances_of_levels(runs: list[PilotRun]) -> tuple[np.ndarray, np.ndarray]:
    """Every level of every run, ascending, and ln of the mean weight once it is passed."""
    levels = np.concatenate([run.levels for run in runs])
    order = np.argsort(levels, kind="stable")
    losses = []
    for run in runs:
        before = np.append(0, run.log_weights[:-1])
        losses.append(before + np.log(-np.expm1(run.log_weights - before)))
    final = np.logaddexp.reduce([run.log_weights[-1] for run in runs])
    from_the_top = np.append(final, np.concatenate(losses)[order][:0:-1])
    return levels[order], np.logaddexp.accumulate(from_the_top)[::-1] - math.log(len(runs))


def _edges(pilots: Pilots, levels: np.ndarray, log_chances: np.ndarray) -> np.ndarray:
    """Levels about equally hard to get from one to the next. An interval holds its upper end."""
    wanted = np.linspace(0, log_chances[-1], BINS + 1)[1:]
    places = np.searchsorted(-log_chances, -wanted).clip(0, len(levels) - 1)
    upper = np.unique(levels[places])
    width = (upper[-1] - levels[0]) / BINS or 1.0
    return np.append(levels[0] if levels[0] < upper[0] else upper[0] - width, upper)


def _second_moment(entered: PooledEntrances, chosen: np.ndarray) -> float:
    if not chosen.any():
        return 1.0
    weights, surprises = entered.weights[chosen], entered.surprises[chosen]
    ratios = np.exp(surprises - surprises.max())
    return float(np.average(ratios**2, weights=weights) / np.average(ratios, weights=weights) ** 2)


# The variance of AMS with a score, including what its own runs would seldom meet.
#
# A poor score lets a few paths enter a level with a far better chance q than the rest. They carry
# the variance, and much of the mean, yet runs with that score may meet none. Paths that reach the
# event are those very ones, since their entrances have the law γ_l weighted by q. So
#
#     E q² / (E q)²  =  (the mean of q at the entrances of reactive paths) / E q.
#
# Runs with a learned score supply the reactive paths, and that score is q.


def least_fall(problem: Problem) -> float:
    """The least fall of ln p_l in an iteration of AMS that kills many replicas; else 0."""
    kill, replicas = problem.method.kill, problem.method.replicas
    kills_many = issubclass(algorithm_of(problem), Ams) and kill > max(1, FEW_KILLED * replicas)
    return -math.log1p(-kill / replicas) if kills_many else 0.0


def unseen_variance(problem: Problem, effort: Effort) -> float | None:
    """N·Var p̂ / p² as N grows, for a prepared problem. None if no committor can be learned."""
    learner = Learner(problem, SEED, effort, quick=True)
    learner.learn()
    found = whole_forecast(learner)
    if found is None:
        return None
    variance, falls = found.shares.relative_variance, found.shares.ideal
    if not (least := least_fall(problem)):
        return variance
    parts, _ = killed_together(least, falls, np.full(len(falls), COUNTLESS), found.second_moments)
    # Where replicas tie, the pilots have already killed many at a time.
    return max(float(parts.sum()), variance if problem.dynamics.has_lattice else 0)


def whole_forecast(learner: Learner) -> Forecast | None:
    """The variance of a learner's first score, seen and unseen. None if it could not learn."""
    learned = learner.learned
    seen = None if learned is None else forecast(learner.firsts[0], learned)
    if learned is None or seen is None:
        return None
    moments = np.maximum(_reactive_moments(learner, learned, seen), seen.second_moments)
    parts = seen.shares.parts + 2 * seen.shares.ideal * (moments - seen.second_moments)
    return Forecast(replace(seen.shares, parts=parts), moments, seen.entered)


def _reactive_moments(learner: Learner, learned: Problem, seen: Forecast) -> np.ndarray:
    """E q² / (E q)² in each of the forecast's intervals; 0 where it cannot be told."""
    problem, entered, count = learner.first, seen.entered, len(seen.second_moments)
    levels = np.concatenate([run.entrances.levels for run in learner.firsts[0].runs])
    ranks = np.linspace(0, len(levels) - 1, LEVELS).astype(int)
    probes = np.argsort(levels, kind="stable")[ranks]

    log_weights, log_committors = [], []
    if not learner.rounds:
        return np.zeros(count)
    paths = successful_paths(learner.rounds[-1], next(learner.seeds), MOST_RUNS, learner.meter)
    for log_weight, path in paths:
        scores = value_at(problem, problem.formulas.known_score, path[:-1])
        highest = np.fmax.accumulate(np.nan_to_num(scores, nan=-math.inf))
        places = np.searchsorted(highest, levels[probes], "right")
        logs = np.fmin(value_at(learned, learned.formulas.known_score, path[places]), 0)
        log_weights.append(log_weight)
        log_committors.append(np.where(places == len(highest), 0, logs))
    if not log_weights:
        return np.zeros(count)

    # q̂·p_l is about p at every level, so the levels of an interval can be pooled.
    unit = np.median(entered.surprises)
    log_chances = (entered.surprises - entered.log_committors)[probes]
    reactive = special.softmax(log_weights) @ np.exp(np.array(log_committors) + log_chances - unit)
    among_reactive = _means(entered.bins[probes], reactive, np.ones(LEVELS), count)
    among_all = _means(entered.bins, np.exp(entered.surprises - unit), entered.weights, count)
    return np.divide(among_reactive, among_all, out=np.zeros(count), where=among_all > 0)


def _means(bins: np.ndarray, values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    totals = np.bincount(bins, weights, count)
    return np.bincount(bins, weights * values, count) / np.where(totals > 0, totals, 1)
