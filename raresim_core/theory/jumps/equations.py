"""What the master equation gives, with a horizon or without."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ..cancelling import Checkpoint
from .network import Limits, Network


class Entered(NamedTuple):
    """For each level, means over all paths where they first pass it; 0 on those that never do."""

    reached: np.ndarray  # of 1, so this is p_l
    chance: np.ndarray  # of q, which should be p
    square: np.ndarray  # of q²/p
    steps: np.ndarray  # of the steps that are still to come


class Equations(ABC):
    """The solution on a network. A path that leaks counts as failed.

    Attributes:
        probability: p. The true one is larger by at most the sum of `leaked`.
        rounding: About the relative error that rounding has made in it.
        occupation: The mean time that a path spends in each state.
        times: Those at which `chances` and `steps` are given, ascending; only 0 without a horizon.
    """

    problem: Problem
    network: Network
    limits: Limits
    probability: float
    rounding: float
    occupation: np.ndarray
    times: np.ndarray

    @property
    def leaked(self) -> np.ndarray:
        """The chance that a path leaks from each state."""
        return self.occupation * self.network.leaks

    @property
    def error(self) -> float:
        """A bound on the relative error of p."""
        return float(self.leaked.sum() / self.probability + self.rounding)

    @property
    @abstractmethod
    def chances(self) -> np.ndarray:
        """[time, state]: the committor q."""

    @property
    @abstractmethod
    def steps(self) -> np.ndarray:
        """[time, state]: the mean number of jumps until the path ends."""

    @property
    @abstractmethod
    def level_work(self) -> float:
        """What one level costs in `entered`, as `Limits` counts it."""

    @abstractmethod
    def entered(self, scores: np.ndarray, levels: np.ndarray, checkpoint: Checkpoint) -> Entered:
        """A path passes a level by a jump to a score strictly above it, or by the event.

        `scores` is laid out like `chances`, and the start's is above none of the levels.
        """

    def weights(self, chances: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A row for each field of `Entered`."""
        return np.array([np.ones(len(steps)), chances, chances / self.probability * chances, steps])
