"""What some runs came to, as plain data: a row for each, and their mean."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..problem import Problem

LN10 = math.log(10)
LARGEST_LOG = 709  # of a float
FEW_RUNS = 20  # fewer than this tell little of their own spread


class Failure(NamedTuple):
    """Why a run gave no estimate, and what to do about it.

    Attributes:
        run: The index of that run.
        status: "unfinished" or "diverged".
        message: The cause and the remedy, in words.

    Examples:
        >>> rs.run(rs.load("double-well"), seed=1, max_steps=1000).failure.status
        'unfinished'
    """

    run: int
    status: str
    message: str


class Stop(NamedTuple):
    """Where a run failed, from which `failures.explain` tells why."""

    run: int
    row: np.void
    state: np.ndarray  # as `Chain.read` gives it
    age: int  # the steps of the path that was walking


class Mean(NamedTuple):
    log: float | None  # ln of its size; None if there is no estimate
    sign: float
    ratios: np.ndarray  # each run's estimate over the mean; empty if the mean is 0


def rarity_of(rows: np.ndarray) -> float:
    """−ln p. A rate has a unit, so its p is the chance of one cycle, or in one crossing's time."""
    log_chance = float(np.logaddexp.reduce(rows["log_estimate"])) - math.log(len(rows))
    if rows["flux"].any():
        log_chance -= math.log(rows["flux"].mean())
    elif rows["duration"].any():
        log_chance += math.log(rows["duration"][rows["duration"] > 0].mean())
    return max(-log_chance, 0.0)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The rows of some runs. If one failed there is no estimate: dropping it would be a bias."""

    problem: Problem
    rows: np.ndarray  # see `lanes.ROW`
    failure: Failure | None = None

    @cached_property
    def mean(self) -> Mean:
        """The runs' mean, taken relative to the largest so that it cannot underflow."""
        if self.failure is not None or not len(self.rows):
            return Mean(None, 1.0, np.empty(0))
        logs, signs = self.rows["log_estimate"], np.where(self.rows["negative"], -1, 1)
        top = float(logs.max())
        scaled = signs * np.exp(logs - max(top, -1e308))
        mean = float(scaled.mean())
        if not mean:
            return Mean(-math.inf, 1.0, np.empty(0))
        return Mean(top + math.log(abs(mean)), math.copysign(1, mean), scaled / mean)

    @property
    def ratios(self) -> np.ndarray:
        return self.mean.ratios

    @property
    def estimate(self) -> float | None:
        log, sign, _ = self.mean
        return None if log is None else sign * math.exp(min(log, LARGEST_LOG))

    @property
    def log10_estimate(self) -> float | None:
        log, sign, ratios = self.mean
        return log / LN10 if log is not None and len(ratios) and sign > 0 else None

    @property
    def rarity(self) -> float:
        """−ln p, which is the least relative variance that splitting can have."""
        return rarity_of(self.rows) if len(self.ratios) else 0.0

    @property
    def steps(self) -> int:
        return int(self.rows["steps"].sum())

    @property
    def extinct_runs(self) -> int:
        return int(self.rows["extinct"].sum())


class Trust(NamedTuple):
    """How far an outcome's error bar can be believed."""

    relative_error: float | None  # None where it cannot be told
    unmixed: str  # why the runs have not settled, or nothing
    skewed: bool  # a few runs carry the mean
    doubted: bool  # that, or they vary far less than predicted
