"""Measures of how heavy a sample's upper tail is."""

import math

import numpy as np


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
