"""Apparent bias: most runs fall far below p, a few carry the mean, and the interval misses.

The interval allows for the skew that the runs show. A warning is for what it cannot allow for.
What counts as a sign depends on the law of a run's estimate, which each algorithm declares.
"""

import math
from collections.abc import Callable

import numpy as np

from .outcome import FEW_RUNS, Outcome

# Calibrated on the 17 problems with known answers of `tests/benchmarks/coverage.py`, so that about
# 95% of the intervals without a warning cover the truth. `tests/running/test_calibration.py` holds
# a small form of that.
FEWEST_HITS = 12  # runs above 0
# Effective sample sizes, (Σ p̂)² / Σ p̂²: too small for any method, enough for any, beyond doubt.
LONE_RUNS, EFFECTIVE_RUNS, AMPLE_RUNS = 2.5, 25, 1000
LEAST_SHARE = 0.15  # of the runs above 0 that are effective, unless those are enough
MOST_SKEWNESS, HEAVY_TAIL = 6, 0.7
POOR = 5  # times the ideal variance, as for a score's grade
LEAST_SPREAD = 0.1  # of ln p̂; runs that agree better than this have a law close to normal
TOLD_SHARE = 2 / 3  # of the variance, that the usual run of a wasteful score tells of itself
UNSEEN = 3  # times the measured variance

Predicted = Callable[[], float | None]  # N·Var p̂ / p², which takes time to work out


class RunLaw:
    """The law of one run's estimate, when nothing is known of it beforehand.

    In each method, `paths` is N, the number of paths that a run starts with.
    """

    def __init__(self, remedy: str) -> None:
        self.remedy = remedy  # for when a few runs carry the mean

    def is_skewed(self, outcome: Outcome, paths: int) -> bool:
        """Whether the runs themselves show that a few of them carry the mean."""
        problem, ratios = outcome.problem, outcome.ratios
        runs, hits = len(ratios), ratios[ratios > 0]
        if runs < 2 or problem.quantity.lowest < 0:
            return False
        effective = runs**2 / float(hits @ hits)
        if effective > AMPLE_RUNS:
            return False
        if effective < 0.5 * len(hits) and tail_index(hits) > HEAVY_TAIL:
            return True
        if effective < EFFECTIVE_RUNS and self.excess(outcome, paths) > POOR:
            return True
        return self._is_too_few(runs, hits, effective)

    def _is_too_few(self, runs: int, hits: np.ndarray, effective: float) -> bool:
        """Whether the runs above 0, with this effective sample size, cannot show their law."""
        return len(hits) < min(FEWEST_HITS, runs / 2) or effective < min(EFFECTIVE_RUNS, 0.6 * runs)

    def excess(self, outcome: Outcome, paths: int) -> float:
        """The variance of the usual run over the ideal one; or 0 if there is no ideal."""
        return 0.0

    def hides_variance(self, outcome: Outcome, paths: int, predicted: Predicted) -> bool:
        """Whether the runs vary far less than predicted, having met none of the rare paths."""
        return False


class EvenWeights(RunLaw):
    """The law under splitting, which evens out the weights: twenty runs are a fair sample."""

    def _is_too_few(self, runs: int, hits: np.ndarray, effective: float) -> bool:
        if runs < FEW_RUNS:
            return super()._is_too_few(runs, hits, effective)
        return bool(effective < np.clip(LEAST_SHARE * len(hits), LONE_RUNS, EFFECTIVE_RUNS))


class LogNormal(EvenWeights):
    """The law of a product of many shares, whose tail the spread of the logarithms shows."""

    def _is_too_few(self, runs: int, hits: np.ndarray, effective: float) -> bool:
        if super()._is_too_few(runs, hits, effective):
            return True
        skewness = log_normal_skewness(hits)
        if runs >= FEW_RUNS:
            return skewness > MOST_SKEWNESS
        return skewness > 1 and upper_spread(hits) > 0.5

    def excess(self, outcome: Outcome, paths: int) -> float:
        """A score that wastes much has lucky paths, and so a tail that is heavier than it looks."""
        ratios = outcome.ratios
        if len(ratios) < 2:
            return 0.0
        spread = upper_spread(ratios[ratios > 0])
        if len(ratios) < FEW_RUNS:  # they may agree by luck, so what each tells is a floor
            told = float(np.nan_to_num(outcome.rows["relative_variance"]).mean())
            spread = max(spread, told / TOLD_SHARE)
        if spread < LEAST_SPREAD:
            return 0.0
        return paths * spread / max(outcome.rarity, 1)

    def hides_variance(self, outcome: Outcome, paths: int, predicted: Predicted) -> bool:
        if len(outcome.ratios) < FEW_RUNS:
            return False
        expected, measured = predicted() or 0, paths * float(outcome.ratios.var(ddof=1)) or math.inf
        if expected <= measured:
            return False
        spread = expected / paths
        effective = len(outcome.ratios) / (1 + spread)
        is_poor = expected > POOR * max(outcome.rarity, 1) and spread > LEAST_SPREAD
        return expected > UNSEEN * measured or (is_poor and effective < EFFECTIVE_RUNS)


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
    """The skewness of the mean of so many log-normal values.

    The spread of the logarithms shows the tail even when no run has landed in it yet.
    """
    variance = math.expm1(min(upper_spread(hits), 50))
    return (variance + 3) * math.sqrt(variance / len(hits))
