"""Least costs from a set of nodes, by an ordered line integral method.

A best path is made of best paths, so the cost of a node follows from those of cheaper ones:

    U(x) = min over y near x of U(y) + (the cost of the hop from y to x).

Nodes are therefore accepted in order of cost, as in Dijkstra's algorithm, with hops of up to ten
cells. Just before a node is accepted its hop is improved: it may start between two accepted nodes,
and it may bend. Without that, a drift that runs along the level sets leaves errors of several
percent on any grid. Source: after Dahiya and Cameron.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from ...engine.kernels import kernel, kernel_part, kernel_routine
from .rings import index_round, short_way
from .segments import arc_cost, chord_cost, is_blocked, is_on_mirror, slide_cost, step_cost
from .terrain import Terrain


class Solution(NamedTuple):
    """For each node. One that was not reached has an infinite cost."""

    costs: np.ndarray
    ranks: np.ndarray  # the order of acceptance
    parents: np.ndarray  # the node nearest the start of its last hop, or −1
    hops: np.ndarray  # that hop's dx, dy and bulge


class Front(NamedTuple):
    bids: np.ndarray  # [node]: its cheapest hop so far; −∞ if it is accepted or out of bounds
    heap: np.ndarray  # [place]: a node; heap[0] is their number
    slots: np.ndarray  # [node]: its place in the heap, or 0


def unsolved(count: int) -> Solution:
    return Solution(
        costs=np.full(count, np.inf),
        ranks=np.zeros(count, np.int32),
        parents=np.full(count, -1, np.int32),
        hops=np.zeros((count, 3)),
    )


def march(
    terrain: Terrain,
    solution: Solution,
    seeds: np.ndarray,
    allowed: np.ndarray,
    source: int = -1,
    ceilings: np.ndarray | None = None,
) -> Solution:
    """Fill in the `allowed` nodes, from `seeds` whose costs are known.

    `source` is the node where all paths begin, if there is one. No path goes on from a node that
    costs more than its ceiling.
    """
    count = len(allowed)
    front = Front(
        bids=np.where(allowed, np.inf, -np.inf),
        heap=np.zeros(count + 1, np.int32),
        slots=np.zeros(count, np.int32),
    )
    ceilings = np.full(count, np.inf) if ceilings is None else ceilings
    last_rank = int(solution.ranks.max())
    _march(terrain, solution, front, seeds.astype(np.int64), source, ceilings, last_rank)
    return solution


@kernel
def _march(
    terrain: Terrain,
    solution: Solution,
    front: Front,
    seeds: np.ndarray,
    source: int,
    ceilings: np.ndarray,
    rank: int,
) -> None:
    for node in seeds:
        _bid_from(terrain, solution, front, node)
    while front.heap[0]:
        node = _pop(front)
        _settle(terrain, solution, node, front.bids[node], solution.parents[node] == source)
        rank += 1
        front.bids[node], solution.ranks[node] = -math.inf, rank
        if solution.costs[node] < ceilings[node]:
            _bid_from(terrain, solution, front, node)


@kernel_routine
def _bid_from(terrain: Terrain, solution: Solution, front: Front, node: int) -> None:
    """On a ring a node also bids from a whole turn ahead, and from a whole turn behind."""
    down, across = terrain.periods
    for di in range(-down, down + 1, max(down, 1)):
        for dj in range(-across, across + 1, max(across, 1)):
            _bid_from_image(terrain, solution, front, node, di, dj)


@kernel_part
def _half_step(twice: float, period: int) -> uint64:
    """The index in `fields` that is nearest to half of this."""
    if period and not 0 <= twice <= 2 * period:
        twice %= 2 * period
    return uint64(int(twice + 0.5))


@kernel_routine
def _bid_from_image(
    terrain: Terrain, solution: Solution, front: Front, node: int, di: int, dj: int
) -> None:
    rows, columns = terrain.wall.shape
    row, column, reach = node // columns + di, node % columns + dj, terrain.reach[node]
    x, y, cost = terrain.places[node, 0] + di, terrain.places[node, 1] + dj, solution.costs[node]
    may_slide = is_on_mirror(terrain, x, y)
    for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
        across = int(math.sqrt(reach * (reach + 1) - (i - row) ** 2))
        for j in range(max(column - across, 0), min(column + across + 1, columns)):
            other = uint64(i * columns + j)
            if front.bids[other] > cost:
                dx, dy = terrain.places[other, 0] - x, terrain.places[other, 1] - y
                middle_i = _half_step(2 * x + dx, terrain.periods[0])
                middle = terrain.fields[middle_i, _half_step(2 * y + dy, terrain.periods[1])]
                field = middle[0], middle[1], middle[2], middle[3], middle[4]
                bid = cost + step_cost(field, terrain.sense, dx, dy)
                if may_slide:
                    bid = min(bid, cost + slide_cost(terrain, x, y, dx, dy))
                if bid < front.bids[other] and not is_blocked(terrain, node, x, y, dx, dy):
                    solution.parents[other] = node
                    _lower(front, other, bid)


@kernel_part
def _lower(front: Front, node: uint64, bid: float) -> None:
    heap, place = front.heap, front.slots[node]
    if place == 0:
        heap[0] += 1
        place = heap[0]
    while place > 1 and front.bids[heap[place >> 1]] > bid:
        heap[place] = heap[place >> 1]
        front.slots[heap[place]] = place
        place >>= 1
    heap[place], front.slots[node], front.bids[node] = node, place, bid


@kernel_part
def _pop(front: Front) -> int:
    heap, bids = front.heap, front.bids
    first, last, size, place = heap[1], heap[heap[0]], heap[0] - 1, 1
    while 2 * place <= size:
        left = 2 * place
        right_is_less = left < size and bids[heap[left + 1]] < bids[heap[left]]
        child = left + right_is_less
        if bids[heap[child]] >= bids[last]:
            break
        heap[place], front.slots[heap[child]] = heap[child], place
        place = child
    heap[0], heap[place], front.slots[last] = size, last, place
    return first


@kernel_routine
def _accepted(terrain: Terrain, solution: Solution, node: int, di: int, dj: int) -> int:
    """The node at this offset, if it has a cost; else −1."""
    rows, columns = terrain.wall.shape
    i = index_round(node // columns + di, terrain.periods[0])
    j = index_round(node % columns + dj, terrain.periods[1])
    if 0 <= i < rows and 0 <= j < columns and solution.costs[i * columns + j] < math.inf:
        return i * columns + j
    return -1


@kernel_routine
def _second_difference(
    terrain: Terrain, solution: Solution, before: int, node: int, after: int
) -> float:
    """NaN unless the three nodes have costs, and are evenly spaced on a line."""
    places = terrain.places
    if before < 0 or after < 0:
        return math.nan
    for axis in range(2):
        bend = places[before, axis] + places[after, axis] - 2 * places[node, axis]
        if abs(short_way(bend, terrain.periods[axis])) > 1e-6:
            return math.nan
    return solution.costs[before] - 2 * solution.costs[node] + solution.costs[after]


@kernel_routine
def _sag(terrain: Terrain, solution: Solution, near: int, far: int, di: int, dj: int) -> float:
    """The cost's second difference along an edge.

    It is the milder of those at the two ends (the minmod limiter), so that kinks do not ring.
    """
    before = _accepted(terrain, solution, near, -di, -dj)
    after = _accepted(terrain, solution, far, di, dj)
    at_near = _second_difference(terrain, solution, before, near, far)
    at_far = _second_difference(terrain, solution, near, far, after)
    if math.isnan(at_near):
        return 0.0 if math.isnan(at_far) else at_far
    if math.isnan(at_far):
        return at_near
    if at_near * at_far <= 0:
        return 0.0
    return at_near if abs(at_near) < abs(at_far) else at_far


@kernel_routine
def _foot(
    terrain: Terrain, solution: Solution, node: int, near: int, far: int, sag: float, share: float
) -> tuple[float, float, float, float, float]:
    """The cost at a point between two nodes, the point, and the hop from it to `node`."""
    places, low, high = terrain.places, solution.costs[near], solution.costs[far]
    cost = max(low + share * (high - low) - sag * share * (1 - share) / 2, min(low, high))
    down, across = terrain.periods
    x = places[near, 0] + share * short_way(places[far, 0] - places[near, 0], down)
    y = places[near, 1] + share * short_way(places[far, 1] - places[near, 1], across)
    return cost, x, y, short_way(places[node, 0] - x, down), short_way(places[node, 1] - y, across)


@kernel_part
def _vertex(
    left: float, middle: float, right: float, centre: float, gap: float
) -> tuple[float, float]:
    """Where in [0, 1] the parabola through three evenly spaced values is least, and that least."""
    slope, curvature = (right - left) / 2, left - 2 * middle + right
    downhill = -1.0 if slope > 0 else 1.0
    offset = -slope / curvature if curvature > 0 else downhill
    offset = min(max(offset, -centre / gap), (1 - centre) / gap)
    return centre + offset * gap, middle + offset * (slope + offset * curvature / 2)


@kernel_routine
def _best_edge(
    terrain: Terrain, solution: Solution, node: int, near: int
) -> tuple[int, float, float]:
    """The best edge from `near` for the hop to start on: its far node, sag and share."""
    cost, x, y, dx, dy = _foot(terrain, solution, node, near, near, 0.0, 0.0)
    at_near = cost + chord_cost(terrain, x, y, dx, dy)
    least, best = at_near, (near, 0.0, 0.0)
    for di in range(-1, 2):
        for dj in range(-1, 2):
            far = _accepted(terrain, solution, near, di, dj)
            if far < 0:
                continue
            squared_lengths = 0.81 * (di * di + dj * dj) * (dx * dx + dy * dy)
            if (di * dx + dj * dy) ** 2 >= squared_lengths:  # along the hop: |cos| ≥ 0.9
                continue
            sag = _sag(terrain, solution, near, far, di, dj)
            half = _foot(terrain, solution, node, near, far, sag, 0.5)
            end = _foot(terrain, solution, node, near, far, sag, 1.0)
            at_half = half[0] + chord_cost(terrain, *half[1:])
            at_far = end[0] + chord_cost(terrain, *end[1:])
            share, value = _vertex(at_near, at_half, at_far, 0.5, 0.5)
            if value < least and share > 0:
                least, best = value, (far, sag, share)
    return best


@kernel_routine
def _try_foot(
    terrain: Terrain, solution: Solution, node: int, near: int, far: int, sag: float, share: float
) -> float:
    """The cost through this point of the edge. The node keeps it if it is the best so far."""
    cost, x, y, dx, dy = _foot(terrain, solution, node, near, far, sag, share)
    hop, bulge = arc_cost(terrain, x, y, dx, dy)
    cost += max(hop, 0.0)
    is_better = not math.isnan(hop) and cost < solution.costs[node]
    if is_better and (share == 0 or not is_blocked(terrain, node, x, y, dx, dy)):
        solution.costs[node], solution.parents[node] = cost, near if share < 0.5 else far
        solution.hops[node, 0], solution.hops[node, 1], solution.hops[node, 2] = dx, dy, bulge
    return cost


@kernel_routine
def _settle(
    terrain: Terrain, solution: Solution, node: int, bid: float, from_point_source: bool
) -> None:
    near = solution.parents[node] + 0  # widened, like every other node
    # Costs form a cone round a point source, which no interpolation follows.
    far, sag, share = (
        (near, 0.0, 0.0) if from_point_source else _best_edge(terrain, solution, node, near)
    )
    _try_foot(terrain, solution, node, near, near, 0.0, 0.0)
    if far != near:
        gap = 0.15
        centre = min(max(share, gap), 1 - gap)
        left = _try_foot(terrain, solution, node, near, far, sag, centre - gap)
        middle = _try_foot(terrain, solution, node, near, far, sag, centre)
        right = _try_foot(terrain, solution, node, near, far, sag, centre + gap)
        best_share, _ = _vertex(left, middle, right, centre, gap)
        _try_foot(terrain, solution, node, near, far, sag, best_share)
    if solution.costs[node] == math.inf:  # the drift is undefined at an end of the hop
        solution.costs[node] = bid
        for axis in range(2):
            hop = terrain.places[node, axis] - terrain.places[near, axis]
            solution.hops[node, axis] = short_way(hop, terrain.periods[axis])
