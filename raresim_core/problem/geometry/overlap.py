"""Whether A and B overlap where a path can go."""

import numpy as np

from ..boundaries import confined
from ..declarations import Definition
from ..formula import Node, node
from .lengths import typical_lengths
from .points import (
    FEW_STATES,
    find_point,
    nearest_inside,
    search,
)
from .states import ends_a_path, reachable_states

MOST_KEPT = 200


def find_overlap(problem: Definition) -> np.ndarray | None:
    """A point of both A and B that a path can come to, or that shows one to hide the other.

    It is a quick search. An overlap that it misses stops the first run to meet it.
    """
    avoid, target = problem.formulas.avoid, problem.formulas.target
    both = node("and", avoid, target)
    if (shared := search(problem, both)) is None:
        return None
    jumps = problem.dynamics.has_lattice
    reachable = (
        reachable_states(problem, FEW_STATES).points
        if jumps
        else _within_reach(problem, both, shared)
    )
    if (reached := nearest_inside(problem, both, reachable)) is not None:
        return reached
    for one, other in ((avoid, target), (target, avoid)):
        alone = node("and", one, node("not", other))
        if search(problem, alone) is None and find_point(problem, alone) is None:
            return shared
    return None


def _within_reach(problem: Definition, both: Node, far: np.ndarray) -> np.ndarray:
    """Points of `both` that a path can come to, in a plane through the start and `far`."""
    from scipy import ndimage  # slow to import, and most problems have no overlap

    start, lengths = np.array(problem.model.start), typical_lengths(problem)
    along, across = (
        (far - start) / lengths,
        np.random.default_rng(0).standard_normal(problem.dimension),
    )
    if problem.dimension > 1:
        across -= along * (across @ along) / (along @ along)
    across *= (problem.dimension > 1) * np.linalg.norm(along) / np.linalg.norm(across)
    shares = np.linspace(-2, 2, 241 if problem.dimension <= 10 else 81)
    places = np.stack(np.meshgrid(shares, shares, indexing="ij"), axis=-1)

    def points_at(places: np.ndarray) -> np.ndarray:
        moves = places[:, :1] * along + places[:, 1:] * across
        return confined(problem.model, start + lengths * moves)

    # A line at a time, since a whole plane of large fields would not fit in memory.
    is_free, is_shared = np.zeros((2, len(shares), len(shares)), bool)
    for line, points in enumerate(map(points_at, places)):
        is_free[line] = ~ends_a_path(problem, points)
        is_shared[line] = problem.evaluate(both, points)
    pieces, middle = ndimage.label(is_free)[0], len(shares) // 2
    reached = places[is_shared & ndimage.maximum_filter(pieces == pieces[middle, middle], 9)]
    nearest = np.argsort(np.linalg.norm(reached, axis=1), kind="stable")[:MOST_KEPT]
    return points_at(reached[np.sort(nearest)])
