"""Results that visitors share. A class arrives at the same example together, and it is solved once."""

from collections.abc import Callable
from threading import Condition

from cachetools import LRUCache, cached

import raresim_core as rs

QUICK_NODES, FINE_NODES = 97, 257


@cached(LRUCache(24), key=lambda problem, nodes, checkpoint: (problem, nodes), condition=Condition())
def _loss(problem: rs.Problem, nodes: int, checkpoint: Callable[[], None]) -> "rs.Loss":
    return rs.loss(problem, nodes=nodes, checkpoint=checkpoint)


def loss(problem: rs.Problem, nodes: int, checkpoint: Callable[[], None] = lambda: None) -> "rs.Loss":
    """Only the verdict depends on ε, and nothing depends on the algorithm."""
    plain = problem.replace(epsilon=1, dt=1, algorithm=None, replicas=None, kill=None, levels=None, max_steps=None)
    return _loss(plain, nodes, checkpoint).for_problem(problem)
