"""Where ordinary paths go, from a short and rough simulation. It is good for choosing a window, and no more."""

import numpy as np

from ...problem import Problem
from ...problem.formula import Node
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.states import ends_a_path

PATHS, STEPS = 32, 200
STRIDE = 0.05  # the longest step, as a share of the way from the start plus a typical length
FARTHEST = 100  # in typical lengths


def visited(problem: Problem) -> np.ndarray:
    """Points on paths of a diffusion. Each path takes steps as long as its drift and noise allow, whatever dt is."""
    start, lengths, random = (
        np.array(problem.model.start),
        typical_lengths(problem),
        np.random.default_rng(0),
    )
    horizon = np.inf if problem.event.kind == "hitting" else problem.event.horizon or 0
    points, times, found = np.tile(start, (PATHS, 1)), np.zeros(PATHS), [start[None]]

    def values(trees: tuple[Node, ...]) -> np.ndarray:
        columns = [
            np.full(len(points), tree.value) if tree.op == "number" else at(tree) for tree in trees
        ]
        return np.stack(columns, axis=-1)

    def at(tree: Node) -> np.ndarray:
        return problem.evaluate(tree, points, times)

    for _ in range(STEPS):
        drift = values(problem.formulas.drift)
        noise = np.sqrt(problem.model.epsilon) * np.stack(
            [values(row) for row in problem.formulas.sigma], axis=1
        )
        longest = STRIDE * (lengths + np.abs(points - start))
        with np.errstate(all="ignore"):
            limits = np.minimum(longest / np.abs(drift), longest**2 / np.square(noise).sum(axis=-1))
            steps = np.minimum(limits.min(axis=1), horizon / 50)[:, None]
            kicks = np.einsum(
                "pik,pk->pi", noise, random.standard_normal((len(points), noise.shape[-1]))
            )
            points, times = points + drift * steps + kicks * np.sqrt(steps), times + steps[:, 0]
        going = (np.abs(points - start) < FARTHEST * lengths).all(axis=1) & ~ends_a_path(
            problem, points
        )
        found.append(points[going])
        going &= times < horizon
        points, times = points[going], times[going]
        if not going.any():
            break
    return np.concatenate(found)
