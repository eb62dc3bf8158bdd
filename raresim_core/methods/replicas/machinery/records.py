"""Record points: the states at which a path's score made a new high.

A copy can branch nowhere else, so nothing else is kept, and memory follows the number of replicas
and not the time simulated. A path's records lie in a chain of pages, from a pool that lanes share.
"""

from typing import NamedTuple

import numpy as np

from ....engine.kernels import kernel_part
from ...lanes import Lane, Record

PAGE = 16
LEAST_GROWTH = 2**16  # pages times rows, so that large states do not take a pool far too large


class Records(NamedTuple):
    points: np.ndarray  # [page · PAGE + place]: the state, then the height
    links: np.ndarray  # [page]: the next page of its path, or the next free page
    free: np.ndarray  # [the first free page, how many are free]


def make_records(rows: int) -> Records:
    return Records(np.zeros((0, rows + 1)), np.zeros(0, np.int32), np.zeros(16, np.int64))


def grow(records: Records, least: int) -> None:
    """In place, so that the old pool and the new never take memory together."""
    old = len(records.links)
    new = old + max(least, old // 8, min(256, LEAST_GROWTH // records.points.shape[1]))
    records.points.resize((new * PAGE, records.points.shape[1]), refcheck=False)
    records.links.resize(new, refcheck=False)
    records.links[old:] = np.arange(old + 1, new + 1)
    records.links[-1] = records.free[0]
    records.free[:2] = old, records.free[1] + new - old


@kernel_part
def take_page(records: Records) -> int:
    page = records.free[0]
    records.free[0] = records.links[page]
    records.free[1] -= 1
    records.links[page] = -1
    return page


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
    return lane.page * PAGE + lane.filled - 1


@kernel_part
def first_above(records: Records, replica: Record, level: float) -> int:
    """Its first record strictly above the level. Levels only rise, so earlier pages are freed."""
    last = records.points.shape[1] - 1
    while (
        records.links[replica.page] >= 0
        and records.points[(replica.page + 1) * PAGE - 1, last] <= level
    ):
        replica.page = release_page(records, replica.page)
    place = replica.page * PAGE
    while records.points[place, last] <= level:
        place += 1
    return place
