"""The family tree of a watched run at any moment. `entries` is its journal up to then."""

from typing import NamedTuple

import numpy as np

from ..engine.kernels import kernel


class Tree(NamedTuple):
    """For each entry."""

    places: np.ndarray  # from 0 to 1, in an order in which no branches cross
    lasts: np.ndarray  # the level up to which a living replica descends from it; −∞ if none does


def living(entries: np.ndarray) -> np.ndarray:
    """The entries that no level so far has killed."""
    if not len(entries):
        return np.empty(0, np.int64)
    last, scores = entries[-1], entries["score"]
    return np.flatnonzero((scores > last["level"]) | (last["iteration"] == 0))


def family_scores(entries: np.ndarray) -> np.ndarray:
    """The highest score in each first replica's family, ascending. It dies out at that level."""
    best = np.full(np.count_nonzero(entries["parent"] < 0), -np.inf)
    np.maximum.at(best, entries["ancestor"], entries["score"])
    return np.sort(best)


def lay_out(entries: np.ndarray, alive: np.ndarray) -> Tree:
    """The living take two thirds of the room, however many have died."""
    dead_width = 0.5 * max(len(alive), 1) / max(len(entries) - len(alive), len(alive), 1)
    widths = np.full(len(entries), dead_width)
    lasts = np.full(len(entries), -np.inf)
    widths[alive], lasts[alive] = 1, entries["score"][alive]
    places = np.empty(len(entries))
    _stack(entries, widths, widths.copy(), places, lasts)
    return Tree(places / (widths.sum() or 1), lasts)


@kernel
def _stack(
    entries: np.ndarray,
    widths: np.ndarray,
    spans: np.ndarray,
    places: np.ndarray,
    lasts: np.ndarray,
) -> None:
    """A parent lies at the bottom of its family's span, and its latest child next to it."""
    for entry in range(len(entries) - 1, -1, -1):
        parent = entries[entry].parent
        if parent >= 0:
            spans[parent] += spans[entry]
            if lasts[entry] > -np.inf:
                lasts[parent] = max(lasts[parent], entries[entry].level)
    taken = 0.0
    for entry in range(len(entries)):
        parent, span = entries[entry].parent, spans[entry]
        if parent < 0:
            bottom, taken = taken, taken + span
        else:
            spans[parent] -= span
            bottom = spans[parent]
        places[entry] = bottom + widths[entry] / 2
        spans[entry] = bottom + span  # from now on, the top of its free room
