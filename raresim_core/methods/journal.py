"""The journal of a watched run: an entry for each path, with all that it takes to walk it again."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.kernels import kernel_part
from ..engine.passes import BLOCK
from ..engine.walkers import Walkers

ENTRY = np.dtype(
    [
        ("parent", "i4"),  # the entry that it was copied from, or −1
        ("replaces", "i4"),  # the entry that was killed to make room for it, or −1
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


def make_journal(rows: int, room: int) -> Journal:
    return Journal(np.zeros(room, ENTRY), np.zeros((room, 4), np.uint64), np.zeros((room, rows)))


def grown(journal: Journal) -> Journal:
    """A copy with twice the room. Readers of the old one are not disturbed."""
    return Journal(*(np.concatenate([array, np.zeros_like(array)]) for array in journal))


@kernel_part
def note_start(journal: Journal, walkers: Walkers, lane: Any, parent: int, replaces: int, ancestor: int) -> None:
    if len(journal.entries):
        entry = journal.entries[lane.paths]
        entry.parent, entry.replaces, entry.ancestor = parent, replaces, ancestor
        entry.iteration, entry.level, entry.log_weight = lane.iterations, lane.level, lane.log_weight
        for word in range(4):
            journal.streams[lane.paths, word] = walkers.streams[word, 0]
        for row in range(len(walkers.start)):
            journal.starts[lane.paths, row] = walkers.trace[row, BLOCK, 0]


@kernel_part
def note_end(journal: Journal, lane: Any) -> None:
    if len(journal.entries):
        journal.entries[lane.paths].score = lane.best
        journal.entries[lane.paths].steps = lane.age
