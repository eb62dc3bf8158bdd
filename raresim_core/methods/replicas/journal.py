"""The journal of a watched run: an entry for each path, with all it takes to walk that again."""

from typing import NamedTuple

import numpy as np

from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.walkers import Walkers, height_at, move, place
from ..lanes import Lane

ENTRY = np.dtype(
    [
        ("parent", "i4"),  # the entry that it was copied from, or −1
        ("replaces", "i4"),  # the entry that was killed to make room for it, or −1
        ("replica", "i4"),  # which of the N it is
        ("ancestor", "i4"),
        ("iteration", "i4"),
        ("level", "f8"),  # of its iteration
        ("log_weight", "f8"),  # ln of the probability of passing that level
        ("score", "f8"),
        ("steps", "i8"),
    ]
)


class Journal(NamedTuple):
    """Arrays of no length stand for a run that is not watched."""

    entries: np.ndarray
    streams: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def make_journal(rows: int, room: int) -> Journal:
    return Journal(
        entries=np.zeros(room, ENTRY),
        streams=np.zeros((room, 4), np.uint64),
        starts=np.zeros((room, rows)),
        ends=np.zeros((room, rows)),
    )


def grown(journal: Journal) -> Journal:
    """A copy with twice the room. Readers of the old one are not disturbed."""
    return Journal(*(np.concatenate([array, np.zeros_like(array)]) for array in journal))


@kernel_part
def note_start(
    journal: Journal, walkers: Walkers, lane: Lane, parent: int, replaces: int, ancestor: int
) -> None:
    if len(journal.entries):
        entry = journal.entries[lane.paths]
        entry.parent, entry.replaces = parent, replaces
        entry.replica, entry.ancestor = lane.replica, ancestor
        entry.iteration = lane.iterations
        entry.level, entry.log_weight = lane.level, lane.log_weight
        for word in range(4):
            journal.streams[lane.paths, word] = walkers.streams[word, 0]
        for row in range(len(walkers.start)):
            journal.starts[lane.paths, row] = walkers.trace[row, BLOCK, 0]


@kernel_part
def note_end(journal: Journal, walkers: Walkers, lane: Lane) -> None:
    if len(journal.entries):
        journal.entries[lane.paths].score = lane.best
        journal.entries[lane.paths].steps = lane.age
        for row in range(len(walkers.start)):
            journal.ends[lane.paths, row] = walkers.trace[row, lane.stop, 0]


@kernel
def replay(
    journal: Journal,
    walkers: Walkers,
    entry: int,
    stride: int,
    points: np.ndarray,
    peak: np.ndarray,
) -> None:
    """Walk an entry's whole path again, through its forebears', as far as `points` has room.

    Row i gets the state and the height after i · stride steps, and the last row those at the end.
    `peak` gets them at the entry's highest point.
    """
    rows = len(walkers.start)
    length = int(journal.starts[entry, rows - 1]) + journal.entries[entry].steps
    end = until = min(length, (len(points) - 1) * stride)
    score = journal.entries[entry].score
    while entry >= 0:
        _rewind(journal, walkers, entry)
        began = clock = int(journal.starts[entry, rows - 1])
        step, height = BLOCK, height_at(walkers, journal.starts[entry])
        while clock <= until:
            if clock % stride == 0 or clock == end:
                _copy_point(walkers, step, height, points[(clock + stride - 1) // stride])
            if height == score:
                _copy_point(walkers, step, height, peak)
            if step == BLOCK:
                move(walkers)
            clock, step = clock + 1, step % BLOCK + 1
            height = walkers.heights[step - 1, 0]
        entry, until = journal.entries[entry].parent, min(began - 1, until)


@kernel
def replay_scores(
    journal: Journal, walkers: Walkers, clock_row: int, times: np.ndarray, found: np.ndarray
) -> None:
    """Fill found[entry, time] with the highest score on the entry's whole path up to that time.

    A copy branches at its parent's highest point so far, so only earlier times need the parent.
    """
    for entry in range(len(found)):
        start, parent = journal.starts[entry], journal.entries[entry].parent
        for column in range(len(times)):
            inherited = times[column] < start[clock_row]
            found[entry, column] = found[parent, column] if inherited else height_at(walkers, start)
        _rewind(journal, walkers, entry)
        for taken in range(journal.entries[entry].steps):
            step = taken % BLOCK + 1
            if step == 1:
                move(walkers)
            clock = walkers.trace[clock_row, step, 0]
            if clock > times[-1]:
                break
            for column in range(len(times)):
                if clock <= times[column]:
                    found[entry, column] = max(found[entry, column], walkers.heights[step - 1, 0])


@kernel_part
def _rewind(journal: Journal, walkers: Walkers, entry: int) -> None:
    """Give the first lane the state and the random stream that the entry started with."""
    for word in range(4):
        walkers.streams[word, 0] = journal.streams[entry, word]
    place(walkers, 0, journal.starts[entry], BLOCK)


@kernel_part
def _copy_point(walkers: Walkers, step: int, height: float, point: np.ndarray) -> None:
    for row in range(len(walkers.start)):
        point[row] = walkers.trace[row, step, 0]
    point[len(walkers.start)] = height
