"""Apparent bias: most runs fall far below p, a few carry the mean, and the interval is too narrow."""

import math

import numpy as np

FEW_RUNS = 20
FEWEST_HITS = 12  # runs above 0
EFFECTIVE_RUNS, AMPLE_RUNS = 25, 1000


def tail_index(values: np.ndarray) -> float:
    """The shape of a generalised Pareto law fitted to the largest values (Zhang and Stephens; Vehtari et al.).

    From ½ on the variance is infinite, as far as the sample shows.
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


def is_skewed(ratios: np.ndarray, log_normal: bool) -> bool:
    """`ratios` are the runs over their mean. `log_normal` says that they are products of many shares."""
    runs, hits = len(ratios), ratios[ratios > 0]
    if runs < 2 or not len(hits) or runs**2 / (hits @ hits) > AMPLE_RUNS:
        return False
    if len(hits) < min(FEWEST_HITS, runs / 2):
        return True
    if runs**2 / (hits @ hits) < min(EFFECTIVE_RUNS, 0.6 * runs):
        return True
    if log_normal:
        # The spread of the logarithms shows the tail even when no run has landed in it yet.
        spread = min(float(np.log(hits).var()), 50)
        implied = math.expm1(spread)
        if (implied + 3) ** 2 * implied > len(
            hits
        ) and spread > 0.5:  # the mean's own skewness is above 1
            return True
    return bool(runs**2 / (hits @ hits) < 0.5 * len(hits)) and tail_index(hits) > 0.6
