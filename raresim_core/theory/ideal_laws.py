"""The laws of idealised AMS (Bréhier), which no score can beat. Everything is a function of ln p."""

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
    return (
        np.where(logs <= 0, iteration_law(log_p, replicas, np.maximum(-logs, 0) / step), 0) / step
    )


def log_interval(iterations: int, replicas: int) -> tuple[float, float]:
    """An exact 95% interval for ln p, from the iterations of runs with k = 1 and their replicas, both summed."""
    most, least = (
        special.gammaincinv(iterations + 1, 0.975),
        special.gammaincinv(iterations, 0.025) if iterations else 0,
    )
    return -float(most) / replicas, -float(least) / replicas


def adaptive_rate(log_p: float, logs: np.ndarray) -> np.ndarray:
    """I(y) at ln y (Theorem 3.1): the chance that p̂ is near y falls like exp(−n I(y)), for any fixed k."""
    return logs * np.log(log_p / logs) + logs - log_p


def crude_rate(log_p: float, logs: np.ndarray) -> np.ndarray:
    return np.exp(logs) * (logs - log_p) - np.expm1(logs) * (
        np.log1p(-np.exp(logs)) - math.log1p(-math.exp(log_p))
    )


def fixed_rate(log_p: float, logs: np.ndarray, stages: int) -> np.ndarray:
    """For equally likely stages that all stray alike (§6.2), which is the likeliest way near p."""
    return stages * crude_rate(log_p / stages, logs / stages)
