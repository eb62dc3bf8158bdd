"""Least costs from a set of nodes, by an ordered line integral method (after Dahiya and Cameron).

Nodes are accepted in order of cost, as in Dijkstra's algorithm, with hops of up to ten cells. Just before a
node is accepted its hop is improved: it may start between two accepted nodes, and it may bend. Without
that, a drift that runs along the level sets leaves errors of several percent on any grid.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from ...engine.kernels import kernel, kernel_part, kernel_routine
from .segments import arc_cost, chord_cost, is_blocked, step_cost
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
        np.full(count, np.inf),
        np.zeros(count, np.int32),
        np.full(count, -1, np.int32),
        np.zeros((count, 3)),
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

    `source` is the node where all paths begin, if there is one. No path goes on from above a ceiling.
    """
    count = len(allowed)
    front = Front(
        np.where(allowed, np.inf, -np.inf), np.zeros(count + 1, np.int32), np.zeros(count, np.int32)
    )
    ceilings = np.full(count, np.inf) if ceilings is None else ceilings
    _march(
        terrain,
        solution,
        front,
        seeds.astype(np.int64),
        source,
        ceilings,
        int(solution.ranks.max()),
    )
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
    rows, columns = terrain.wall.shape
    row, column, reach = node // columns, node % columns, terrain.reach[node]
    x, y, cost = terrain.places[node, 0], terrain.places[node, 1], solution.costs[node]
    for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
        across = int(math.sqrt(reach * (reach + 1) - (i - row) ** 2))
        for j in range(max(column - across, 0), min(column + across + 1, columns)):
            other = uint64(i * columns + j)
            if front.bids[other] > cost:
                dx, dy = terrain.places[other, 0] - x, terrain.places[other, 1] - y
                middle = terrain.fields[
                    uint64(int(2 * x + dx + 0.5)), uint64(int(2 * y + dy + 0.5))
                ]
                bid = cost + step_cost(
                    (middle[0], middle[1], middle[2], middle[3], middle[4]), terrain.sense, dx, dy
                )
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
        child = 2 * place + (2 * place < size and bids[heap[2 * place + 1]] < bids[heap[2 * place]])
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
    i, j = node // columns + di, node % columns + dj
    return (
        i * columns + j
        if 0 <= i < rows and 0 <= j < columns and solution.costs[i * columns + j] < math.inf
        else -1
    )


@kernel_routine
def _second_difference(
    terrain: Terrain, solution: Solution, before: int, node: int, after: int
) -> float:
    """NaN unless the three nodes have costs, and are evenly spaced on a line."""
    places = terrain.places
    if before < 0 or after < 0:
        return math.nan
    for axis in range(2):
        if abs(places[before, axis] + places[after, axis] - 2 * places[node, axis]) > 1e-6:
            return math.nan
    return solution.costs[before] - 2 * solution.costs[node] + solution.costs[after]


@kernel_routine
def _sag(terrain: Terrain, solution: Solution, near: int, far: int, di: int, dj: int) -> float:
    """The cost's second difference along an edge: the milder of its two sides, so that kinks do not ring."""
    one = _second_difference(
        terrain, solution, _accepted(terrain, solution, near, -di, -dj), near, far
    )
    other = _second_difference(
        terrain, solution, near, far, _accepted(terrain, solution, far, di, dj)
    )
    if math.isnan(one) or math.isnan(other):
        return one if one == one else other if other == other else 0.0
    return 0.0 if one * other <= 0 else one if abs(one) < abs(other) else other


@kernel_routine
def _foot(
    terrain: Terrain, solution: Solution, node: int, near: int, far: int, sag: float, share: float
) -> tuple[float, float, float, float, float]:
    """The cost at a point between two nodes, the point, and the hop from it to `node`."""
    places, low, high = terrain.places, solution.costs[near], solution.costs[far]
    cost = max(low + share * (high - low) - sag * share * (1 - share) / 2, min(low, high))
    x = places[near, 0] + share * (places[far, 0] - places[near, 0])
    y = places[near, 1] + share * (places[far, 1] - places[near, 1])
    return cost, x, y, places[node, 0] - x, places[node, 1] - y


@kernel_part
def _vertex(
    left: float, middle: float, right: float, centre: float, gap: float
) -> tuple[float, float]:
    """Where in [0, 1] the parabola through three evenly spaced values is least, and its value there."""
    slope, curvature = (right - left) / 2, left - 2 * middle + right
    offset = -slope / curvature if curvature > 0 else -1.0 if slope > 0 else 1.0
    offset = min(max(offset, -centre / gap), (1 - centre) / gap)
    return centre + offset * gap, middle + offset * (slope + offset * curvature / 2)


@kernel_routine
def _best_edge(
    terrain: Terrain, solution: Solution, node: int, near: int
) -> tuple[int, float, float]:
    """Of the edges from `near` that lie across the hop, the best to start on: its far node, sag and share."""
    cost, x, y, dx, dy = _foot(terrain, solution, node, near, near, 0.0, 0.0)
    at_near = cost + chord_cost(terrain, x, y, dx, dy)
    least, best = at_near, (near, 0.0, 0.0)
    for di in range(-1, 2):
        for dj in range(-1, 2):
            far = _accepted(terrain, solution, near, di, dj)
            if far < 0 or (di * dx + dj * dy) ** 2 >= 0.81 * (di * di + dj * dj) * (
                dx * dx + dy * dy
            ):
                continue
            sag = _sag(terrain, solution, near, far, di, dj)
            half, end = (
                _foot(terrain, solution, node, near, far, sag, 0.5),
                _foot(terrain, solution, node, near, far, sag, 1.0),
            )
            at_half, at_far = (
                half[0] + chord_cost(terrain, *half[1:]),
                end[0] + chord_cost(terrain, *end[1:]),
            )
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
    if (
        hop == hop
        and cost < solution.costs[node]
        and (share == 0 or not is_blocked(terrain, node, x, y, dx, dy))
    ):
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
        _try_foot(
            terrain, solution, node, near, far, sag, _vertex(left, middle, right, centre, gap)[0]
        )
    if solution.costs[node] == math.inf:  # the drift is undefined at an end of the hop
        solution.costs[node] = bid
        for axis in range(2):
            solution.hops[node, axis] = terrain.places[node, axis] - terrain.places[near, axis]
