"""The nodes that a march has bid for and not yet accepted, as a heap with the cheapest on top."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from ...engine.kernels import kernel_part, natural
from .terrain import LONGEST_REACH, SPAN, Terrain


class Front(NamedTuple):
    bids: np.ndarray  # [node]: its cheapest hop so far; −∞ if it is accepted or out of bounds
    bidders: np.ndarray  # [node]: the node that this hop starts from
    heap: np.ndarray  # [place]: a node; heap[0] is their number
    keys: np.ndarray  # [place]: that node's bid again, near those that it is compared with
    slots: np.ndarray  # [node]: its place in the heap, or 0
    is_moved: np.ndarray  # [node]: whether it lies off the lattice
    offers: np.ndarray  # scratch: the bids for a row of nodes


def make_front(terrain: Terrain, allowed: np.ndarray, bidders: np.ndarray) -> Front:
    count, (rows, columns) = len(allowed), terrain.wall.shape
    x, y = terrain.places.T.reshape(2, rows, columns)
    return Front(
        bids=np.where(allowed, np.inf, -np.inf),
        bidders=bidders,
        heap=np.zeros(count + 1, np.uint32),
        keys=np.empty(count + 1),
        slots=np.zeros(count, np.uint32),
        is_moved=((x != np.arange(rows)[:, None]) | (y != np.arange(columns))).ravel(),
        offers=np.empty(2 * LONGEST_REACH + SPAN),
    )


@kernel_part
def lower_bid(front: Front, node: uint64, bid: float, bidder: int) -> None:
    place = uint64(front.slots[node])
    if place == 0:
        front.heap[0] += 1
        place = uint64(front.heap[0])
    while place > 1 and front.keys[place >> uint64(1)] > bid:
        above = place >> uint64(1)
        _put(front, place, front.heap[above], front.keys[above])
        place = above
    _put(front, place, node, bid)
    front.bids[node], front.bidders[node] = bid, bidder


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
def _put(front: Front, place: int | uint64, node: int | uint64, bid: float) -> None:
    front.heap[uint64(place)], front.keys[uint64(place)] = node, bid
    front.slots[uint64(node)] = place
