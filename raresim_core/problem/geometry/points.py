"""Find a point of a set."""

from collections.abc import Callable

import numpy as np

from ..boundaries import confined
from ..declarations import Definition
from ..formula import Node, node
from .axes import field_moves, greatest_of_each_entry
from .lengths import even_margin, typical_lengths
from .states import MOST_NUMBERS, ends_a_path

# The size of a search. Reasoned, not calibrated.
ROUNDS, SAMPLES = 24, 256
RAYS, FARTHEST = 64, 30  # in a plane; in typical lengths
RADII = np.append(0, np.geomspace(1e-3, FARTHEST, 100))
FEW_STATES, MANY_STATES = 2000, 20_000  # of a jump process: while a problem is built, and later

MOST_KEPT = 200


def find_point(problem: Definition, region: Node) -> np.ndarray | None:
    """A point of the region, near the start if there is a choice, or None if the search finds none.

    For a jump process it is a state that can occur, unless there are too many to list.
    """
    states = problem.dynamics.listed_states(problem, FEW_STATES)
    if (found := nearest_inside(problem, region, states.points)) is not None or states.complete:
        return found
    return search(problem, region)


def nearest_inside(problem: Definition, region: Node, points: np.ndarray) -> np.ndarray | None:
    if not len(points):
        return None
    inside = points[problem.evaluate(region, points)]
    distances = np.linalg.norm((inside - problem.model.start) / typical_lengths(problem), axis=1)
    return inside[distances.argmin()] if len(inside) else None


def search(problem: Definition, region: Node) -> np.ndarray | None:
    """A point of the region, or None.

    A cloud of points follows the region's margin downhill, so even a tiny disc is found.
    """
    start = np.array(problem.model.start)
    if problem.evaluate(region, start):
        return start
    scale, depth, random = (
        typical_lengths(problem),
        even_margin(problem, region),
        np.random.default_rng(0),
    )
    centre, reach = start, 1.0
    for _ in range(ROUNDS):
        radii = reach * 10 ** random.uniform(-2, 0.7, (SAMPLES, 1))
        if problem.model.fields:
            moves = field_moves(problem, depth, centre, scale, random)
        else:
            moves = random.standard_normal((SAMPLES, len(start)))
        cloud = np.vstack([centre, centre + radii[: len(moves)] * scale * moves])
        cloud = confined(problem.model, cloud)
        if (found := nearest_inside(problem, region, cloud)) is not None:
            return found
        best = cloud[np.nan_to_num(problem.evaluate(depth, cloud), nan=np.inf).argmin()]
        # Bounded growth: sets that only meet far beyond anything a path will see do not count.
        moved = greatest_of_each_entry(problem, np.abs(best - centre) / scale)
        reach = min(max(float(np.linalg.norm(moved)), reach / 4), 20.0)
        centre = best
    return None


def descend(
    cost: Callable[[np.ndarray], np.ndarray], dimension: int, rounds: int = 60
) -> tuple[np.ndarray, float]:
    """The unit vector at which a cost is least, as far as a shrinking cloud of them finds.

    NaN counts as +∞.
    """
    random, best, reach, least = np.random.default_rng(0), np.zeros(dimension), 1.0, np.inf
    for _ in range(rounds if dimension > 1 else 1):
        cloud = best + reach * 10 ** random.uniform(-1, 0.5, (SAMPLES, 1)) * random.normal(
            size=(SAMPLES, dimension)
        )
        cloud /= np.linalg.norm(cloud, axis=1, keepdims=True)
        costs = np.nan_to_num(cost(cloud), nan=np.inf, posinf=np.inf)
        if costs.min() < least:
            reach = float(np.linalg.norm(cloud[costs.argmin()] - best))
            best, least = cloud[costs.argmin()], float(costs.min())
        elif least < np.inf:
            reach /= 3
    return best, least


def first_entries(
    problem: Definition, region: Node, directions: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """Where each ray from the start first enters the region; NaN if at none of the radii."""
    if len(directions) > 1 and directions.size * len(radii) > MOST_NUMBERS:
        halves = np.array_split(directions, 2)
        return np.vstack([first_entries(problem, region, half, radii) for half in halves])
    start, rays = np.array(problem.model.start), np.arange(len(directions))
    along = np.broadcast_to(radii[:, None], (len(radii), len(rays)))
    for _ in range(4):
        points = confined(problem.model, start + along[..., None] * directions)
        inside = problem.evaluate(region, points)
        first = inside.argmax(axis=0)
        along = np.linspace(along[np.maximum(first - 1, 0), rays], along[first, rays], 17)
    return start + np.where(inside.any(axis=0), along[-1], np.nan)[:, None] * directions


# Whether A and B overlap where a path can go.


def find_overlap(problem: Definition) -> np.ndarray | None:
    """A point of both A and B that a path can come to, or that shows one to hide the other.

    It is a quick search. An overlap that it misses stops the first run to meet it.
    """
    avoid, target = problem.formulas.avoid, problem.formulas.target
    both = node("and", avoid, target)
    if (shared := search(problem, both)) is None:
        return None
    listed = problem.dynamics.listed_states(problem, FEW_STATES).points
    reachable = listed if len(listed) else _within_reach(problem, both, shared)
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
