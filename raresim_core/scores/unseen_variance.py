"""The variance of AMS with a score, including what its own runs would seldom meet.

A poor score lets a few paths enter a level with a far better chance q than the rest. They carry
the variance, and much of the mean, yet runs with that score may meet none. Paths that reach the
event are those very ones, since their entrances have the law γ_l weighted by q. So

    E q² / (E q)²  =  (the mean of q at the entrances of reactive paths) / E q.

Runs with a learned score supply the reactive paths, and that score is q.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..methods import algorithm_of
from ..problem import Problem
from ..theory.markov.variance import COUNTLESS, killed_together
from .learning.effort import Effort
from .learning.forecast import Forecast, forecast
from .learning.inputs import value_at
from .learning.learner import Learner
from .learning.pilots import successful_paths

SEED = 1
MOST_RUNS = 24
LEVELS = 200  # at which the paths' entrances are found
FEW_KILLED = 0.01  # a share of the replicas that changes the variance by less than half of that


def least_fall(problem: Problem) -> float:
    """Of ln p_l in an iteration of AMS that kills many replicas; else 0."""
    kill, replicas = problem.method.kill, problem.method.replicas
    kills_many = algorithm_of(problem).is_adaptive and kill > max(1, FEW_KILLED * replicas)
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
    """For the score that a learner began with, once it has learned. None if it could not."""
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
    assert problem.formulas.score is not None and learned.formulas.score is not None
    levels = np.concatenate([run.entrances.levels for run in learner.firsts[0].runs])
    ranks = np.linspace(0, len(levels) - 1, LEVELS).astype(int)
    probes = np.argsort(levels, kind="stable")[ranks]

    log_weights, log_committors = [], []
    if not learner.rounds:
        return np.zeros(count)
    paths = successful_paths(learner.rounds[-1], next(learner.seeds), MOST_RUNS, learner.meter)
    for log_weight, path in paths:
        scores = value_at(problem, problem.formulas.score, path[:-1])
        highest = np.fmax.accumulate(np.nan_to_num(scores, nan=-math.inf))
        places = np.searchsorted(highest, levels[probes], "right")
        logs = np.fmin(value_at(learned, learned.formulas.score, path[places]), 0)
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
