"""The variance of AMS with a score, level by level, from q̂ at the points where its copies began.

It is the formula of `theory.markov.variance`, with the runs' own entrances for γ_l. It sees a
lucky entrance that no run has yet followed to the event, which the spread of the runs cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...theory.markov.variance import VarianceShares, stage_variance
from .inputs import value_at
from .pilots import Pilot, Pilots

BINS = 24


class Entered(NamedTuple):
    """The entrances of all the runs."""

    states: np.ndarray
    bins: np.ndarray  # the interval of levels that each lies in
    weights: np.ndarray  # under γ_l / p_l, up to a factor
    log_committors: np.ndarray
    surprises: np.ndarray  # ln(q̂ · p_l), which a perfect score makes the same for all


class Forecast(NamedTuple):
    shares: VarianceShares
    second_moments: np.ndarray  # p_l γ_l(q̂²) / γ_l(q̂)² in each interval
    entered: Entered


def forecast(pilots: Pilots, learned: Problem) -> Forecast | None:
    """For the score that the pilots ran with. None if they made no copies."""
    runs = [run for run in pilots.runs if len(run.entrances.levels)]
    if not runs:
        return None
    levels, log_chances = _chances_of_levels(runs)
    edges = _edges(pilots, levels, log_chances)
    count = len(edges) - 1

    states, at_levels, log_weights = (
        np.concatenate([run.entrances[part] for run in runs]) for part in range(3)
    )
    assert learned.formulas.score is not None
    log_committors = np.fmin(value_at(learned, learned.formulas.score, states), 0)
    log_chance = log_chances[np.searchsorted(levels, at_levels, "right") - 1]
    strides = np.concatenate([[run.entrances.stride] * len(run.entrances.levels) for run in runs])
    entered = Entered(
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


def _chances_of_levels(runs: list[Pilot]) -> tuple[np.ndarray, np.ndarray]:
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


def _second_moment(entered: Entered, chosen: np.ndarray) -> float:
    if not chosen.any():
        return 1.0
    weights, surprises = entered.weights[chosen], entered.surprises[chosen]
    ratios = np.exp(surprises - surprises.max())
    return float(np.average(ratios**2, weights=weights) / np.average(ratios, weights=weights) ** 2)
