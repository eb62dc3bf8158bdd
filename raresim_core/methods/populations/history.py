"""The generations of a watched run. When they outgrow their room, every second one goes."""

from functools import reduce
from typing import NamedTuple

import numpy as np

MOST_NUMBERS = 4_000_000
FEWEST_GENERATIONS, MOST_GENERATIONS = 16, 4096


class Generation(NamedTuple):
    """The walkers at the end of an interval, before they are resampled."""

    time: float
    points: np.ndarray  # as `Chain.read` gives them
    scores: np.ndarray
    log_weights: np.ndarray
    fates: np.ndarray  # 1 in the event, −1 where a path has failed, and else 0
    parents: np.ndarray  # places in the generation that was kept before it
    log_arrived: float  # ln of the weight that has reached the event, up to and with these
    log_failed: float


class History:
    def __init__(self) -> None:
        self.generations: list[Generation] = []
        self.stride = 1  # intervals from one that is kept to the next
        self._skipped = 0
        self._numbers = 0

    def add(self, generation: Generation) -> None:
        """The latest is always kept, until the next takes its place."""
        if self._skipped:
            generation = _across(self._pop(), generation)
        self.generations.append(generation)
        self._numbers += _size(generation)
        self._skipped = (self._skipped + 1) % self.stride
        count = len(self.generations)
        is_full = self._numbers > MOST_NUMBERS or count >= MOST_GENERATIONS
        if is_full and count >= FEWEST_GENERATIONS and count % 2 == 0 and not self._skipped:
            self.generations = list(map(_across, self.generations[::2], self.generations[1::2]))
            self._numbers = sum(map(_size, self.generations))
            self.stride *= 2

    def _pop(self) -> Generation:
        self._numbers -= _size(self.generations[-1])
        return self.generations.pop()


def _across(dropped: Generation, following: Generation) -> Generation:
    return following._replace(parents=dropped.parents[following.parents])


def _size(generation: Generation) -> int:
    return generation.points.size + 3 * len(generation.scores)


def coarsened(generations: list[Generation], most: int) -> list[Generation]:
    """At most so many, evenly spaced up to the last, each with its parents in the one before."""
    stride = -(-len(generations) // most)
    firsts = range(0, len(generations), stride)
    return [reduce(_across, generations[first : first + stride]) for first in firsts]


def lineages(generations: list[Generation]) -> list[np.ndarray]:
    """For each generation, the walkers in it from whom one of the last descends."""
    found = [np.arange(len(generations[-1].parents))]
    for generation in generations[:0:-1]:
        found.append(np.unique(generation.parents[found[-1]]))
    return found[::-1]
