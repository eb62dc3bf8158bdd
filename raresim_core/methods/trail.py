"""The states that a watched run of particles has been in, as far as there is room."""

from typing import NamedTuple

import numpy as np

from ..engine.kernels import kernel_part
from ..engine.walkers import Walkers

MOST_NUMBERS = 4_000_000


class Trail(NamedTuple):
    """With no room it stands for a run that is not watched."""

    rows: np.ndarray  # a state, then the algorithm's own notes
    filled: np.ndarray  # [1]
    stride: int  # steps or blocks from one row to the next

    @property
    def kept(self) -> np.ndarray:
        return self.rows[: self.filled[0]]


def make_trail(columns: int, watched: bool, stride: int) -> Trail:
    room = MOST_NUMBERS // columns if watched else 0
    return Trail(np.zeros((room, columns)), np.zeros(1, np.int64), max(stride, 1))


@kernel_part
def mark(trail: Trail, walkers: Walkers, step: int) -> int:
    """Keep the first lane's state at this step of the block. Returns its row, or −1 if full."""
    place = trail.filled[0]
    if place >= len(trail.rows):
        return -1
    for row in range(len(walkers.start)):
        trail.rows[place, row] = walkers.trace[row, step, 0]
    trail.filled[0] += 1
    return place
