"""Where ordinary paths go, from a short and rough simulation.

It is good for choosing a window, and no more.
"""

import numpy as np

from ...problem import Problem
from ...problem.boundaries import confined
from ...problem.geometry.axes import values_of
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.states import ends_a_path
from ...problem.parsed import Diagonal
from ..coefficients import drift_at, sigma_at

PATHS, STEPS = 32, 200
STRIDE = 0.05  # the longest step, as a share of the way from the start plus a typical length
FARTHEST = 100  # in typical lengths


def visited(problem: Problem) -> np.ndarray:
    """Points on paths of a diffusion, whose steps are as long as the drift and the noise allow."""
    start, lengths = np.array(problem.model.start), typical_lengths(problem)
    random = np.random.default_rng(0)
    horizon = (problem.event.horizon or 0) if problem.kind.has_clock else np.inf
    points, times = np.tile(start, (PATHS, 1)), np.zeros(PATHS)
    found = [start[None]]

    for _ in range(STEPS):
        drift = drift_at(problem, points, times)
        variances, kicks = _noise(problem, points, times, random)
        longest = STRIDE * (lengths + np.abs(points - start))
        with np.errstate(all="ignore"):
            limits = np.minimum(longest / np.abs(drift), longest**2 / variances)
            dt = np.minimum(limits.min(axis=1), horizon / 50)[:, None]
            points, times = points + drift * dt + kicks * np.sqrt(dt), times + dt[:, 0]
        points = confined(problem.model, points)
        in_range = (np.abs(points - start) < FARTHEST * lengths).all(axis=1)
        going = in_range & ~ends_a_path(problem, points)
        found.append(points[going])
        going &= times < horizon
        points, times = points[going], times[going]
        if not going.any():
            break
    return np.concatenate(found)


def _noise(
    problem: Problem, points: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each point and variable: the variance in a unit of time, and a draw of that noise."""
    sigma, size = problem.formulas.sigma, np.sqrt(problem.model.epsilon)
    with np.errstate(all="ignore"):
        if isinstance(sigma, Diagonal):
            sizes = size * values_of(problem, sigma.sizes, points, times)
            return np.square(sizes), sizes * random.standard_normal(points.shape)
        noise = size * np.moveaxis(sigma_at(problem, points, times), -1, 0)
        normals = random.standard_normal((len(points), noise.shape[-1]))
        return np.square(noise).sum(axis=-1), np.einsum("pik,pk->pi", noise, normals)
