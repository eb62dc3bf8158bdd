"""The laws of idealised AMS, which no score can beat.

Suppose that each killed replica is drawn afresh from the exact law above the level. Then −ln of
the levels' probabilities are the points of a Poisson process of rate n. With n replicas, killed one
at a time, the number of iterations J and the estimate are

    J ~ Poisson(−n ln p),        p̂ = (1 − 1/n)^J.

So everything here is a function of ln p. Source: Bréhier, §2.2, §3 and §6.
"""

import math

import numpy as np
from scipy import special


def iteration_law(log_p: float, replicas: int, counts: np.ndarray) -> np.ndarray:
    """The chance of each count of iterations for k = 1, which is Poisson's."""
    mean = -replicas * log_p
    return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))


def log_estimate_density(log_p: float, replicas: int, logs: np.ndarray) -> np.ndarray:
    """The density of ln p̂ for k = 1, with the Poisson law smoothed."""
    step = -math.log1p(-1 / replicas)
    iterations = np.maximum(-logs, 0) / step
    return np.where(logs <= 0, iteration_law(log_p, replicas, iterations), 0) / step


def log_interval(iterations: int, replicas: int) -> tuple[float, float]:
    """An exact 95% interval for ln p. Both arguments are summed over runs with k = 1."""
    most = special.gammaincinv(iterations + 1, 0.975)
    least = special.gammaincinv(iterations, 0.025) if iterations else 0
    return -float(most) / replicas, -float(least) / replicas


def adaptive_rate(log_p: float, logs: np.ndarray) -> np.ndarray:
    """I(y) at ln y (Theorem 3.1): P(p̂ ≈ y) falls like exp(−n I(y)), for any fixed k."""
    return logs * np.log(log_p / logs) + logs - log_p


def crude_rate(log_p: float, logs: np.ndarray) -> np.ndarray:
    """I(y) for crude Monte Carlo: the relative entropy of a coin of bias y to one of bias p."""
    log_ratio_of_misses = np.log(-np.expm1(logs)) - math.log(-math.expm1(log_p))
    return np.exp(logs) * (logs - log_p) - np.expm1(logs) * log_ratio_of_misses


def fixed_rate(log_p: float, logs: np.ndarray, stages: int) -> np.ndarray:
    """I(y) for fixed levels.

    The stages are equally likely and all stray alike (§6.2), which is the likeliest way near p.
    """
    return stages * crude_rate(log_p / stages, logs / stages)
