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
from llvmlite import ir
from numpy import uint64

from ...engine.kernels import kernel, kernel_part, kernel_routine, natural, trailing_zeros
from ...engine.routines import vector_part
from ...engine.vectors import Array, Vector
from .grid import index_round, short_way
from .segments import (
    arc_cost,
    chord_cost,
    field_on_node,
    is_blocked,
    is_on_mirror,
    slide_cost,
    step_cost,
)
from .terrain import LONGEST_REACH, SPAN, Terrain


class Front(NamedTuple):
    """The nodes that have a tentative cost and are not yet accepted, the cheapest first."""

    tentative: np.ndarray  # [node]: its least cost so far; −∞ if accepted or out of bounds
    parents: np.ndarray  # [node]: the node that this hop starts from
    heap: np.ndarray  # [place]: a node; heap[0] is their number
    keys: (
        np.ndarray
    )  # [place]: that node's tentative cost again, near those that it is compared with
    slots: np.ndarray  # [node]: its place in the heap, or 0
    is_moved: np.ndarray  # [node]: whether it lies off the lattice
    trials: np.ndarray  # scratch: the trial costs of a row of nodes


def make_front(terrain: Terrain, allowed: np.ndarray, parents: np.ndarray) -> Front:
    count, (rows, columns) = len(allowed), terrain.wall.shape
    x, y = terrain.places.T.reshape(2, rows, columns)
    return Front(
        tentative=np.where(allowed, np.inf, -np.inf),
        parents=parents,
        heap=np.zeros(count + 1, np.uint32),
        keys=np.empty(count + 1),
        slots=np.zeros(count, np.uint32),
        is_moved=((x != np.arange(rows)[:, None]) | (y != np.arange(columns))).ravel(),
        trials=np.empty(2 * LONGEST_REACH + SPAN),
    )


@kernel_part
def lower_cost(front: Front, node: uint64, trial: float, parent: int) -> None:
    place = uint64(front.slots[node])
    if place == 0:
        front.heap[0] += 1
        place = uint64(front.heap[0])
    while place > 1 and front.keys[place >> uint64(1)] > trial:
        above = place >> uint64(1)
        _put(front, place, front.heap[above], front.keys[above])
        place = above
    _put(front, place, node, trial)
    front.tentative[node], front.parents[node] = trial, parent


@kernel_part
def pop_cheapest(front: Front) -> int:
    heap, keys = front.heap, front.keys
    first, last, key = heap[1], heap[heap[0]], keys[heap[0]]
    size, place = heap[0] - 1, 1
    while 2 * place <= size:
        left = 2 * place
        child = left + ((left < size) & (keys[uint64(left + 1)] < keys[uint64(left)]))
        if keys[uint64(child)] >= key:
            break
        _put(front, place, heap[uint64(child)], keys[uint64(child)])
        place = child
    _put(front, place, last, key)
    heap[0] = size
    return natural(first)


@kernel_part
def _put(front: Front, place: int | uint64, node: int | uint64, trial: float) -> None:
    front.heap[uint64(place)], front.keys[uint64(place)] = node, trial
    front.slots[uint64(node)] = place


# An accepted node updates its neighbours. Their trial cost is its own, plus that of a straight hop.
#
# Nine trials in ten are no better than an earlier one. So where hops join points of the lattice, as
# most do, a row of them is costed at once, and only the improvements are looked at one by one.


@kernel_part
def update_neighbours(terrain: Terrain, front: Front, node: int, cost: float) -> None:
    """Lower the costs within the node's reach; on a ring, from a turn ahead and behind too."""
    down, across = terrain.periods
    for di in range(-down, down + 1, max(down, 1)):
        for dj in range(-across, across + 1, max(across, 1)):
            _update_from_image(terrain, front, node, cost, di, dj)


@kernel_routine
def _update_from_image(
    terrain: Terrain, front: Front, node: int, cost: float, di: int, dj: int
) -> None:
    rows, columns = terrain.wall.shape
    row, column, reach = node // columns + di, node % columns + dj, terrain.reach[node]
    x, y = terrain.places[node, 0] + di, terrain.places[node, 1] + dj
    may_slide = is_on_mirror(terrain, x, y)
    has_room = row + reach < rows - 1 and columns > SPAN  # for a vector that runs past a row's end
    is_plain = has_room and not (may_slide or di or dj or front.is_moved[node])
    for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
        across = int(math.sqrt(reach * (reach + 1) - (i - row) ** 2))
        first, stop = max(column - across, 0), min(column + across + 1, columns)
        hopeful = (1 << max(stop - first, 0)) - 1  # a bit for each column
        if is_plain:
            hopeful &= _cost_row(terrain, front, row, column, cost, i, first, stop)
        while hopeful:
            j = first + trailing_zeros(hopeful)
            hopeful &= hopeful - 1
            other = uint64(i * columns + j)
            if is_plain and not front.is_moved[other]:
                dx, dy, trial = float(i - row), float(j - column), front.trials[uint64(j - first)]
            elif front.tentative[other] > cost:
                dx, dy = terrain.places[other, 0] - x, terrain.places[other, 1] - y
                trial = cost + _hop_cost(terrain, x, y, dx, dy, may_slide)
            else:
                continue
            if trial < front.tentative[other] and not is_blocked(terrain, node, x, y, dx, dy):
                lower_cost(front, other, trial, node)


@kernel_part
def _hop_cost(terrain: Terrain, x: float, y: float, dx: float, dy: float, may_slide: bool) -> float:
    i, j = _half_step(2 * x + dx, terrain.periods[0]), _half_step(2 * y + dy, terrain.periods[1])
    cost = step_cost(field_on_node(terrain, i, j), terrain.sense, dx, dy)
    return min(cost, slide_cost(terrain, x, y, dx, dy)) if may_slide else cost


@kernel_part
def _half_step(twice: float, period: int) -> uint64:
    """The index in the tables that is nearest to half of this."""
    if period and not 0 <= twice <= 2 * period:
        twice %= 2 * period
    return uint64(int(twice + 0.5))


@kernel_part
def _cost_row(
    terrain: Terrain,
    front: Front,
    row: int,
    column: int,
    cost: float,
    i: int,
    first: int,
    stop: int,
) -> int:
    """Fill in `front.trials` for these columns of row i, and set a bit for each that may help."""
    hopeful, varies = 0, len(terrain.metrics) > 1
    for j in range(first, stop, SPAN):
        middle_i, middle_j = uint64(row + i), uint64(column + j)
        drifts = terrain.drifts[middle_i, middle_j]
        metrics = terrain.metrics[middle_i, middle_j] if varies else terrain.metrics[0, 0]
        _cost_hops(
            drifts,
            metrics,
            terrain.sense,
            cost,
            float(i - row),
            float(j - column),
            front.trials,
            j - first,
        )
        other = i * terrain.wall.shape[1] + j
        hopeful |= _may_improve(
            front.trials, j - first, front.tentative, front.is_moved, other, cost
        ) << (j - first)
    return hopeful


@vector_part
def _cost_hops(
    drifts: Array,
    metrics: Array,
    sense: Vector,
    cost: Vector,
    di: Vector,
    dj: Vector,
    trials: Array,
    place: ir.Value,
) -> None:
    """As `step_cost` does, to the last bit, for hops to nodes that lie side by side."""
    (bx, by), (xx, xy, yy) = drifts.columns(2, SPAN), metrics.columns(3, SPAN)
    dx, dy = di.fill(SPAN), dj.fill(SPAN).counting_up()
    wx, wy = xx * bx + xy * by, xy * bx + yy * by
    length = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy
    against = (length * (wx * bx + wy * by)).intrinsic("sqrt")
    (trials + place).store(cost.fill(SPAN) + (against - sense.fill(SPAN) * (wx * dx + wy * dy)))


@vector_part
def _may_improve(
    trials: Array, place: ir.Value, tentative: Array, is_moved: Array, node: ir.Value, cost: Vector
) -> Vector:
    """Which trial costs may be improvements. A moved node's is not its true one, so it may."""
    best, is_unknown = (tentative + node).load(SPAN), (is_moved + node).load(SPAN).compare("!=", 0)
    is_lower = (trials + place).load(SPAN).compare("<", best)
    return (is_lower | is_unknown) & best.compare(">", cost.fill(SPAN))


# The march, which accepts the nodes in order and refines the last hop of each.


class Solution(NamedTuple):
    """The least cost of each node, and its last hop. One that was not reached costs +∞."""

    costs: np.ndarray
    ranks: np.ndarray  # the order of acceptance
    parents: np.ndarray  # the node nearest the start of its last hop, or −1
    hops: np.ndarray  # that hop's dx, dy and bulge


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
    count, front = len(allowed), make_front(terrain, allowed, solution.parents)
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
        update_neighbours(terrain, front, node, solution.costs[node])
    while front.heap[0]:
        node = pop_cheapest(front)
        _settle(terrain, solution, node, front.tentative[node], solution.parents[node] == source)
        rank += 1
        front.tentative[node], solution.ranks[node] = -math.inf, rank
        if solution.costs[node] < ceilings[node]:
            update_neighbours(terrain, front, node, solution.costs[node])


@kernel_part
def _accepted(terrain: Terrain, solution: Solution, row: int, column: int) -> int:
    """The node there, if it has a cost; else −1."""
    rows, columns = terrain.wall.shape
    i, j = index_round(row, terrain.periods[0]), index_round(column, terrain.periods[1])
    if 0 <= i < rows and 0 <= j < columns and solution.costs[uint64(i * columns + j)] < math.inf:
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
def _sag(
    terrain: Terrain, solution: Solution, before: int, near: int, far: int, after: int
) -> float:
    """The cost's second difference along an edge.

    It is the milder of those at the two ends (the minmod limiter), so that kinks do not ring.
    """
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
    row, column = divmod(near, terrain.wall.shape[1])
    for di in range(-1, 2):
        for dj in range(-1, 2):
            far = _accepted(terrain, solution, row + di, column + dj)
            if far < 0:
                continue
            squared_lengths = 0.81 * (di * di + dj * dj) * (dx * dx + dy * dy)
            if (di * dx + dj * dy) ** 2 >= squared_lengths:  # along the hop: |cos| ≥ 0.9
                continue
            before = _accepted(terrain, solution, row - di, column - dj)
            after = _accepted(terrain, solution, row + 2 * di, column + 2 * dj)
            sag = _sag(terrain, solution, before, near, far, after)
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
    terrain: Terrain, solution: Solution, node: int, trial: float, from_point_source: bool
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
        solution.costs[node] = trial
        for axis in range(2):
            hop = terrain.places[node, axis] - terrain.places[near, axis]
            solution.hops[node, axis] = short_way(hop, terrain.periods[axis])
