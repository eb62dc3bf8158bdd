"""Record points: the states at which a path's score made a new high.

A copy can branch nowhere else, so nothing else is kept, and memory follows the number of replicas
and not the time simulated. A path's records lie in a chain of pages, from a pool that lanes share.
"""

from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ....engine.kernels import kernel_part, natural
from ....engine.routines import vector_part
from ....engine.vectors import Array
from ....engine.walkers import aligned
from ...lanes import Lane, Record

PAGE = 16
FETCHED_LINES = 8  # of the cache: a page of a model in two variables
LEAST_GROWTH = 2**16  # pages times rows, so that large states do not take a pool far too large


class Records(NamedTuple):
    points: np.ndarray  # [page · PAGE + place]: the state, then the height
    links: np.ndarray  # [page]: the next page of its path, or the next free page
    free: np.ndarray  # [the first free page, how many are free]


def make_records(rows: int) -> Records:
    return Records(np.zeros((0, rows + 1)), np.zeros(0, np.int32), aligned((2,), np.int64))


def grow(records: Records, least: int) -> None:
    """In place, so that the old pool and the new never take memory together."""
    old = len(records.links)
    new = old + max(least, old // 8, min(256, LEAST_GROWTH // records.points.shape[1]))
    records.points.resize((new * PAGE, records.points.shape[1]), refcheck=False)
    records.links.resize(new, refcheck=False)
    records.links[old:] = np.arange(old + 1, new + 1)
    records.links[-1] = records.free[0]
    records.free[:] = old, records.free[1] + new - old


@kernel_part
def take_page(records: Records) -> int:
    page = natural(records.free[0])
    records.free[0] = records.links[page]
    records.free[1] -= 1
    records.links[page] = -1
    _fetch(records, records.free[0])
    return page


@kernel_part
def _fetch(records: Records, page: int) -> None:
    """The pool is larger than the cache, so a page is asked for as soon as it is known."""
    _fetch_numbers(records.points, page * PAGE * records.points.shape[1])


@vector_part
def _fetch_numbers(numbers: Array, first: ir.Value) -> None:
    for line in range(FETCHED_LINES):
        (numbers + first + 8 * line).prefetch()


@kernel_part
def release_page(records: Records, page: int) -> int:
    """Returns the page that followed it."""
    following = records.links[page]
    records.links[page] = records.free[0]
    records.free[0] = page
    records.free[1] += 1
    return following


@kernel_part
def next_record(records: Records, lane: Lane) -> int:
    """Room for one more record of the lane's path."""
    if lane.filled == PAGE:
        page = take_page(records)
        records.links[lane.page] = page
        lane.page, lane.filled = page, 0
    lane.filled += 1
    return natural(lane.page * PAGE + lane.filled - 1)


@kernel_part
def first_above(records: Records, replica: Record, level: float) -> int:
    """Its first record strictly above the level. Levels only rise, so earlier pages are freed."""
    last = records.points.shape[1] - 1
    page = natural(replica.page)
    _fetch(records, page)
    while records.links[page] >= 0:
        _fetch(records, records.links[page])
        if records.points[natural((page + 1) * PAGE - 1), last] > level:
            break
        page = replica.page = natural(release_page(records, page))
    place = page * PAGE
    while records.points[natural(place), last] <= level:
        place += 1
    return place
