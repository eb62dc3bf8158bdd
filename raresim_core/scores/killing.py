"""The variance of AMS when each iteration kills a share of the replicas.

As N grows with k/N fixed, the levels tend to fixed ones, each of which a share 1 − k/N of the
replicas passes; or fewer, where replicas tie. A stage over which ln p_l falls by h adds

    exp(h) − 1 + 2 sinh(h) · (E q² / (E q)² − 1)

to N·Var p̂ / p², with the committor q taken where the replicas enter its level.
"""

import math
from typing import NamedTuple

import numpy as np

from ..methods import algorithm_of
from ..problem import Problem

FEW = 0.01  # a share of the replicas that changes the variance by less than half of that


class Iterations(NamedTuple):
    """Each has an entry for each interval of levels."""

    parts: np.ndarray  # of the relative variance
    copies: np.ndarray  # that are made there, for each replica


def kills_many(problem: Problem) -> bool:
    method = problem.method
    return algorithm_of(problem).is_adaptive and method.kill > max(1, FEW * method.replicas)


def iterations(
    problem: Problem, falls: np.ndarray, ties: np.ndarray, moments: np.ndarray
) -> Iterations:
    """With the problem's k and N.

    Args:
        problem: Its algorithm is AMS.
        falls: Of ln p_l, over each interval of levels.
        ties: At how many levels in each the replicas tie; very many if they never do.
        moments: E q² / (E q)² at the end of each.
    """
    least = -math.log1p(-problem.method.kill / problem.method.replicas)
    edges, ends = np.append(0, falls.cumsum()), [0.0]
    while (wanted := ends[-1] + least) < edges[-1]:
        at = int(np.searchsorted(edges, wanted)) - 1
        tie = falls[at] / ties[at]
        ends.append(edges[at] + tie * math.ceil((wanted - edges[at]) / tie))
    ends.append(edges[-1])
    stages = np.diff(ends)
    entered = np.exp(np.interp(ends[1:], edges, np.log(np.append(1, moments))))
    entered[-1] = 1  # in B
    parts = np.expm1(stages) + 2 * np.sinh(stages) * (entered - 1)
    so_far = np.interp(edges, ends, np.append(0, parts.cumsum()))
    places = np.searchsorted(edges[1:-1], np.array(ends[1:-1]) - 1e-9)
    return Iterations(np.diff(so_far), np.bincount(places, -np.expm1(-stages[:-1]), len(falls)))
