"""Where ordinary paths go, from a short and rough simulation.

It is good for choosing a window, and no more.
"""

import numpy as np

from ...problem import Problem
from ...problem.boundaries import confined
from ...problem.formula import Node
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.states import ends_a_path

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

    def value(tree: Node) -> np.ndarray:
        if tree.op == "number":  # most entries of a large σ are
            return np.full(len(points), tree.value)
        return problem.evaluate(tree, points, times)

    def values(trees: tuple[Node, ...]) -> np.ndarray:
        return np.stack([value(tree) for tree in trees], axis=-1)

    for _ in range(STEPS):
        drift = values(problem.formulas.drift)
        sigma = np.stack([values(row) for row in problem.formulas.sigma], axis=1)
        noise = np.sqrt(problem.model.epsilon) * sigma
        normals = random.standard_normal((len(points), noise.shape[-1]))
        longest = STRIDE * (lengths + np.abs(points - start))
        with np.errstate(all="ignore"):
            limits = np.minimum(longest / np.abs(drift), longest**2 / np.square(noise).sum(axis=-1))
            dt = np.minimum(limits.min(axis=1), horizon / 50)[:, None]
            kicks = np.einsum("pik,pk->pi", noise, normals)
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
