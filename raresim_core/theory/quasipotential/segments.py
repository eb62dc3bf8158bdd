"""The cost of one hop of a path. With time minimised out, a short step d costs |d||b| − d·b."""

import math

import numpy as np
from numpy import uint64  # an unsigned index spares numba its test for a negative one

from ...engine.kernels import kernel_part, kernel_routine
from .grid import brought_round
from .terrain import Terrain

Field = tuple[float, float, float, float, float]

ON_MIRROR = 1e-6  # cells
GRAZE = 0.1  # cells; a chord between two nodes on a curved wall lies a little inside it


@kernel_part
def _cell(place: float, count: int) -> tuple[int, float]:
    place = min(max(place, 0.0), count - 1.0)
    index = min(int(place), count - 2)
    return index, place - index


@kernel_part
def _blend(table: np.ndarray, at: int, down: int, along: int, u: float, v: float) -> float:
    """Bilinear interpolation in the cell whose first corner is `at`."""
    near, far = table.flat[uint64(at)], table.flat[uint64(at + down)]
    near += v * (table.flat[uint64(at + along)] - near)
    far += v * (table.flat[uint64(at + down + along)] - far)
    return near + u * (far - near)


@kernel_part
def field_at(terrain: Terrain, x: float, y: float) -> Field:
    drifts, metrics, (rows, columns, _) = terrain.drifts, terrain.metrics, terrain.drifts.shape
    i, u = _cell(2 * brought_round(x, terrain.periods[0]), rows)
    j, v = _cell(2 * brought_round(y, terrain.periods[1]), columns)
    at = i * columns + j
    bx = _blend(drifts, 2 * at, 2 * columns, 2, u, v)
    by = _blend(drifts, 2 * at + 1, 2 * columns, 2, u, v)
    if len(metrics) == 1:
        return bx, by, metrics[0, 0, 0], metrics[0, 0, 1], metrics[0, 0, 2]
    xx = _blend(metrics, 3 * at, 3 * columns, 3, u, v)
    xy = _blend(metrics, 3 * at + 1, 3 * columns, 3, u, v)
    return bx, by, xx, xy, _blend(metrics, 3 * at + 2, 3 * columns, 3, u, v)


@kernel_part
def field_on_node(terrain: Terrain, i: uint64, j: uint64) -> Field:
    """The drift and the metric at a node of the tables, which are twice as fine as the grid."""
    drift = terrain.drifts[i, j]
    metric = terrain.metrics[0, 0] if len(terrain.metrics) == 1 else terrain.metrics[i, j]
    return drift[0], drift[1], metric[0], metric[1], metric[2]


@kernel_part
def step_cost(field: Field, sense: float, dx: float, dy: float) -> float:
    bx, by, xx, xy, yy = field
    wx, wy = xx * bx + xy * by, xy * bx + yy * by
    length = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy
    return math.sqrt(length * (wx * bx + wy * by)) - sense * (wx * dx + wy * dy)


@kernel_routine
def chord_cost(terrain: Terrain, x: float, y: float, dx: float, dy: float) -> float:
    """The cost of a straight hop by the midpoint rule, which is enough to choose between hops."""
    return step_cost(field_at(terrain, x + dx / 2, y + dy / 2), terrain.sense, dx, dy)


@kernel_routine
def wall_at(terrain: Terrain, x: float, y: float) -> float:
    wall = terrain.wall
    i, u = _cell(brought_round(x, terrain.periods[0]), wall.shape[0])
    j, v = _cell(brought_round(y, terrain.periods[1]), wall.shape[1])
    return _blend(wall, i * wall.shape[1] + j, wall.shape[1], 1, u, v)


@kernel_part
def is_blocked(terrain: Terrain, node: int, x: float, y: float, dx: float, dy: float) -> bool:
    """Whether a hop that starts or ends at `node` crosses a wall."""
    cells = max(abs(dx), abs(dy))
    return cells + 2 >= terrain.clearance[uint64(node)] and _meets_wall(
        terrain, x, y, dx, dy, cells
    )


@kernel_routine
def _meets_wall(terrain: Terrain, x: float, y: float, dx: float, dy: float, cells: float) -> bool:
    """Whether a hop crosses a wall.

    It looks every two thirds of a cell, but strides over what is known to be clear.
    """
    rows, columns = terrain.wall.shape
    piece, pieces = 1, 2 + int(1.5 * cells)
    deepest = 4 * GRAZE if cells < 1.5 else GRAZE
    while piece < pieces:
        at_x, at_y = x + dx * piece / pieces, y + dy * piece / pieces
        corner = _cell(at_x, rows)[0] * columns + _cell(at_y, columns)[0]
        clearance = terrain.clearance[uint64(corner)]
        if clearance < 2 and wall_at(terrain, at_x, at_y) > deepest:
            return True
        piece += 1 + max(3 * (clearance - 2) // 2, 0)
    return False


@kernel_part
def _inward(terrain: Terrain, axis: int, place: float) -> float:
    """The way into the grid, +1 or −1, if the place is on a side that reflects; else 0."""
    if terrain.mirrors[axis, 0] and place < ON_MIRROR:
        return 1.0
    far = terrain.wall.shape[axis] - 1
    return -1.0 if terrain.mirrors[axis, 1] and place > far - ON_MIRROR else 0.0


@kernel_part
def is_on_mirror(terrain: Terrain, x: float, y: float) -> bool:
    return _inward(terrain, 0, x) != 0 or _inward(terrain, 1, y) != 0


@kernel_routine
def slide_cost(terrain: Terrain, x: float, y: float, dx: float, dy: float) -> float:
    """The cost of a hop along a side that reflects, by Simpson's rule; +∞ for any other hop."""
    axis, inward = 0, _inward(terrain, 0, x)
    if inward == 0 or abs(dx) > ON_MIRROR:
        axis, inward = 1, _inward(terrain, 1, y)
        if inward == 0 or abs(dy) > ON_MIRROR:
            return math.inf
    cost = 0.0
    for share, weight in ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6)):
        field = field_at(terrain, x + share * dx, y + share * dy)
        if axis == 1:
            field = field[1], field[0], field[4], field[3], field[2]
        cost += weight * _sliding(field, inward, terrain.sense * (dx if axis == 1 else dy))
    return cost


@kernel_part
def _sliding(field: Field, inward: float, move: float) -> float:
    """The cost of a move along the second axis, on a mirror across the first.

    A mirror pushes inward for nothing, so only the move itself is paid for, unless the drift and
    the noise that makes the move would carry the path away from it (Skorokhod's reflection).
    """
    across, along, xx, xy, yy = field
    noise_along = math.copysign(along, move) - along
    if inward * (across - xy / xx * noise_along) > 0:
        return step_cost(field, 1.0, 0.0, move)
    return (yy - xy * xy / xx) * move * noise_along


@kernel_routine
def arc_cost(terrain: Terrain, x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The cost of the best parabola between the ends, and its bulge as a share of its length.

    Where the drift turns, even a free path's chord is costly. A parabola's error, with Simpson's
    rule, is two orders smaller.
    """
    slide = slide_cost(terrain, x, y, dx, dy) if is_on_mirror(terrain, x, y) else math.inf
    first, last = field_at(terrain, x, y), field_at(terrain, x + dx, y + dy)
    probe = 0.02
    straight = _parabola(terrain, first, last, x, y, dx, dy, 0.0)
    if slide < straight:
        return slide, 0.0
    left = _parabola(terrain, first, last, x, y, dx, dy, probe)
    right = _parabola(terrain, first, last, x, y, dx, dy, -probe)
    curvature = left - 2 * straight + right
    if curvature > 0:
        bulge = min(max(probe * (right - left) / (2 * curvature), -0.25), 0.25)
        bent = _parabola(terrain, first, last, x, y, dx, dy, bulge)
        if bent < straight:
            mid_x, mid_y = x + dx / 2, y + dy / 2
            depth = wall_at(terrain, mid_x - bulge * dy, mid_y + bulge * dx)
            if depth <= max(wall_at(terrain, mid_x, mid_y), 0):
                return bent, bulge
    return straight, 0.0


@kernel_routine
def _parabola(
    terrain: Terrain,
    first: Field,
    last: Field,
    x: float,
    y: float,
    dx: float,
    dy: float,
    bulge: float,
) -> float:
    nx, ny, sense = -bulge * dy, bulge * dx, terrain.sense
    middle = field_at(terrain, x + dx / 2 + nx, y + dy / 2 + ny)
    at_first = step_cost(first, sense, dx + 4 * nx, dy + 4 * ny)
    at_last = step_cost(last, sense, dx - 4 * nx, dy - 4 * ny)
    return (at_first + at_last + 4 * step_cost(middle, sense, dx, dy)) / 6
