"""An accepted node bids for those within its reach: its own cost, and that of a straight hop.

Nine bids in ten are no better than an earlier one. So where hops join points of the lattice, as
most do, a row of them is priced at once, and only the winners are looked at one by one.
"""

import math

from llvmlite import ir
from numpy import uint64

from ...engine.kernels import kernel_part, kernel_routine, trailing_zeros
from ...engine.routines import vector_part
from ...engine.vectors import Array, Vector
from .front import Front, lower_bid
from .segments import field_on_node, is_blocked, is_on_mirror, slide_cost, step_cost
from .terrain import SPAN, Terrain


@kernel_part
def bid_from(terrain: Terrain, front: Front, node: int, cost: float) -> None:
    """On a ring a node also bids from a whole turn ahead, and from a whole turn behind."""
    down, across = terrain.periods
    for di in range(-down, down + 1, max(down, 1)):
        for dj in range(-across, across + 1, max(across, 1)):
            _bid_from_image(terrain, front, node, cost, di, dj)


@kernel_routine
def _bid_from_image(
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
            hopeful &= _price_row(terrain, front, row, column, cost, i, first, stop)
        while hopeful:
            j = first + trailing_zeros(hopeful)
            hopeful &= hopeful - 1
            other = uint64(i * columns + j)
            if is_plain and not front.is_moved[other]:
                dx, dy, bid = float(i - row), float(j - column), front.offers[uint64(j - first)]
            elif front.bids[other] > cost:
                dx, dy = terrain.places[other, 0] - x, terrain.places[other, 1] - y
                bid = cost + _price(terrain, x, y, dx, dy, may_slide)
            else:
                continue
            if bid < front.bids[other] and not is_blocked(terrain, node, x, y, dx, dy):
                lower_bid(front, other, bid, node)


@kernel_part
def _price(terrain: Terrain, x: float, y: float, dx: float, dy: float, may_slide: bool) -> float:
    i, j = _half_step(2 * x + dx, terrain.periods[0]), _half_step(2 * y + dy, terrain.periods[1])
    price = step_cost(field_on_node(terrain, i, j), terrain.sense, dx, dy)
    return min(price, slide_cost(terrain, x, y, dx, dy)) if may_slide else price


@kernel_part
def _half_step(twice: float, period: int) -> uint64:
    """The index in the tables that is nearest to half of this."""
    if period and not 0 <= twice <= 2 * period:
        twice %= 2 * period
    return uint64(int(twice + 0.5))


@kernel_part
def _price_row(
    terrain: Terrain,
    front: Front,
    row: int,
    column: int,
    cost: float,
    i: int,
    first: int,
    stop: int,
) -> int:
    """Fill in `front.offers` for these columns of row i. Returns a bit for each that may win."""
    hopeful, varies = 0, len(terrain.metrics) > 1
    for j in range(first, stop, SPAN):
        middle_i, middle_j = uint64(row + i), uint64(column + j)
        drifts = terrain.drifts[middle_i, middle_j]
        metrics = terrain.metrics[middle_i, middle_j] if varies else terrain.metrics[0, 0]
        _price_hops(
            drifts,
            metrics,
            terrain.sense,
            cost,
            float(i - row),
            float(j - column),
            front.offers,
            j - first,
        )
        other = i * terrain.wall.shape[1] + j
        hopeful |= _may_win(front.offers, j - first, front.bids, front.is_moved, other, cost) << (
            j - first
        )
    return hopeful


@vector_part
def _price_hops(
    drifts: Array,
    metrics: Array,
    sense: Vector,
    cost: Vector,
    di: Vector,
    dj: Vector,
    offers: Array,
    place: ir.Value,
) -> None:
    """As `step_cost` does, to the last bit, for hops to nodes that lie side by side."""
    (bx, by), (xx, xy, yy) = drifts.columns(2, SPAN), metrics.columns(3, SPAN)
    dx, dy = di.fill(SPAN), dj.fill(SPAN).counting_up()
    wx, wy = xx * bx + xy * by, xy * bx + yy * by
    length = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy
    against = (length * (wx * bx + wy * by)).intrinsic("sqrt")
    (offers + place).store(cost.fill(SPAN) + (against - sense.fill(SPAN) * (wx * dx + wy * dy)))


@vector_part
def _may_win(
    offers: Array, place: ir.Value, bids: Array, is_moved: Array, node: ir.Value, cost: Vector
) -> Vector:
    """The offer for a node that was moved is not its true one, so that may always win."""
    best, is_unknown = (bids + node).load(SPAN), (is_moved + node).load(SPAN).compare("!=", 0)
    is_lower = (offers + place).load(SPAN).compare("<", best)
    return (is_lower | is_unknown) & best.compare(">", cost.fill(SPAN))
