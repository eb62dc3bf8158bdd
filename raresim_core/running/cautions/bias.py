"""Apparent bias: most runs fall far below p, a few carry the mean, and the interval misses.

The interval allows for the skew that the runs show. A warning is for what it cannot allow for.
`tests/benchmarks/coverage.py` measures how well the two do together.
"""

import math
from collections.abc import Callable

import numpy as np

from ...methods import algorithm_of
from ...methods.outcome import FEW_RUNS, Outcome
from ..errors import relative_variance
from .skew import log_normal_skewness, tail_index, upper_spread

FEWEST_HITS = 12  # runs above 0
# Effective runs, (Σ p̂)² / Σ p̂²: too few for any method, enough for any, and beyond doubt.
LONE_RUNS, EFFECTIVE_RUNS, AMPLE_RUNS = 2.5, 25, 1000
LEAST_SHARE = 0.15  # of the runs above 0 that are effective, unless those are enough
MOST_SKEWNESS, HEAVY_TAIL = 6, 0.7
POOR = 5  # times the ideal variance, as for a score's grade
LEAST_SPREAD = 0.1  # of ln p̂; runs that agree better than this have a law close to normal
TOLD_SHARE = 2 / 3  # of the variance, that the usual run of a wasteful score tells of itself
UNSEEN = 3  # times the measured variance
LOW_FOR_SURE = ("early-exits", "strong-tilt")  # algorithms' own cautions that mean the same


def is_skewed(outcome: Outcome) -> bool:
    """Whether the runs themselves show it."""
    problem, ratios = outcome.problem, outcome.ratios
    runs, hits = len(ratios), ratios[ratios > 0]
    if runs < 2 or problem.kind.may_be_negative(problem.event):
        return False
    algorithm, effective = algorithm_of(problem), runs**2 / float(hits @ hits)
    if effective > AMPLE_RUNS:
        return False
    if effective < 0.5 * len(hits) and tail_index(hits) > HEAVY_TAIL:
        return True
    if effective < EFFECTIVE_RUNS and excess(outcome) > POOR:
        return True
    skewness = log_normal_skewness(hits) if algorithm.is_log_normal else 0
    # Splitting evens out its weights, so that twenty runs are a fair sample of their law.
    if runs >= FEW_RUNS and (algorithm.is_log_normal or algorithm.splits):
        needed = np.clip(LEAST_SHARE * len(hits), LONE_RUNS, EFFECTIVE_RUNS)
        return bool(effective < needed or skewness > MOST_SKEWNESS)
    is_thin = len(hits) < min(FEWEST_HITS, runs / 2) or effective < min(EFFECTIVE_RUNS, 0.6 * runs)
    return is_thin or (skewness > 1 and upper_spread(hits) > 0.5)


def excess(outcome: Outcome) -> float:
    """The variance of the usual run over the ideal one, for splitting by levels; else 0.

    A score that wastes much has lucky paths, and so a tail that is heavier than it looks.
    """
    algorithm, ratios = algorithm_of(outcome.problem), outcome.ratios
    if not algorithm.is_log_normal or len(ratios) < 2:
        return 0.0
    spread = upper_spread(ratios[ratios > 0])
    if len(ratios) < FEW_RUNS:  # they may agree by luck, so what each tells of itself is a floor
        told = float(np.nan_to_num(outcome.rows["relative_variance"]).mean())
        spread = max(spread, told / TOLD_SHARE)
    if spread < LEAST_SPREAD:
        return 0.0
    return algorithm.paths_a_run(outcome.problem) * spread / max(outcome.rarity, 1)


def is_known_low(outcome: Outcome) -> bool:
    """Whether the algorithm says so itself."""
    own = algorithm_of(outcome.problem).cautions(outcome) if len(outcome.ratios) else []
    return any(caution.code in LOW_FOR_SURE for caution in own)


def hides_variance(outcome: Outcome, predicted: Callable[[], float | None]) -> bool:
    """Runs that have met none of the rare paths look clean. A prediction takes time to make.

    A plain count has no such paths, since every hit weighs the same.
    """
    algorithm = algorithm_of(outcome.problem)
    if len(outcome.ratios) < FEW_RUNS or not algorithm.is_log_normal:
        return False
    expected, measured = predicted() or 0, relative_variance(outcome) or math.inf
    if expected <= measured:
        return False
    spread = expected / algorithm.paths_a_run(outcome.problem)
    effective = len(outcome.ratios) / (1 + spread)
    is_poor = expected > POOR * max(outcome.rarity, 1) and spread > LEAST_SPREAD
    return expected > UNSEEN * measured or (is_poor and effective < EFFECTIVE_RUNS)
