"""How high each path of a watched run had got by a given time."""

import math

import numpy as np

from ...engine.kernels import kernel
from ...engine.passes import BLOCK
from ...engine.walkers import Walkers, height_at, move, place
from ...methods.replicas.machinery.journal import Journal


def scores_by(run, times: np.ndarray) -> np.ndarray:
    """[entry, time]: the highest score on the entry's whole path up to each of these times, which ascend."""
    journal, walkers = run._batch.climb.journal, run._walkers
    jumps = run.problem.model.dynamics == "jump"
    clock_row = run.chain.clock_row
    found = np.full((len(run.entries), len(times)), -math.inf)
    _walk_again(
        journal, walkers, clock_row, times if jumps else np.round(times / run.problem.dt), found
    )
    return found


@kernel
def _walk_again(
    journal: Journal, walkers: Walkers, clock_row: int, times: np.ndarray, found: np.ndarray
) -> None:
    """A copy branches at its parent's highest point so far, so only earlier times need the parent."""
    for entry in range(len(found)):
        start = journal.starts[entry]
        for column in range(len(times)):
            inherited = times[column] < start[clock_row]
            found[entry, column] = (
                found[journal.entries[entry].parent, column]
                if inherited
                else height_at(walkers, start)
            )
        for word in range(4):
            walkers.streams[word, 0] = journal.streams[entry, word]
        place(walkers, 0, start, BLOCK)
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
