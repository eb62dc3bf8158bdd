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

# Measures of how heavy a sample's upper tail is.


def tail_index(values: np.ndarray) -> float:
    """The shape of a generalised Pareto law, fitted to the largest values.

    From ½ on the variance is infinite, as far as the sample shows. The fit is that of Zhang and
    Stephens, to as many values as Vehtari et al. take.
    """
    count = int(min(len(values) / 5, 3 * math.sqrt(len(values))))
    top = np.sort(np.partition(values, -count - 1)[-count - 1 :])
    excess = top[1:] - top[0]
    if count < 8 or excess[count // 4] <= 1e-9 * top[-1]:
        return 0.0
    grid = np.arange(1, 31 + int(math.sqrt(count))) - 0.5
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / grid)) / (3 * excess[count // 4])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    likelihoods = count * (np.log(-rates / shapes) - shapes - 1)
    chances = np.exp(likelihoods - likelihoods.max())
    return float(np.log1p(-(chances @ rates) / chances.sum() * excess).mean())


def upper_spread(hits: np.ndarray) -> float:
    """The variance of the logarithms, told from their upper half: low runs do the mean no harm."""
    logs = np.log(hits)
    return 2 * float(np.square((logs - np.median(logs)).clip(0)).mean())


def log_normal_skewness(hits: np.ndarray) -> float:
    """Of the mean of so many log-normal values.

    The spread of the logarithms shows the tail even when no run has landed in it yet.
    """
    variance = math.expm1(min(upper_spread(hits), 50))
    return (variance + 3) * math.sqrt(variance / len(hits))


# Apparent bias: most runs fall far below p, a few carry the mean, and the interval misses.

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
