"""The population of one run, as a kernel sees it.

It has two generations: the present one, and the one that it was copied from. A copy holds only its
parent's place until it has walked, so resampling moves no state.
"""

from typing import NamedTuple

import numpy as np

from ....engine.kernels import call, kernel_part, njit
from ....engine.walkers import Walkers
from ...lanes import Runs

MEMBER = np.dtype(
    [
        ("time", "f8"),  # or +∞ once the event has happened, and −∞ once it cannot
        ("score", "f8"),
        ("log_weight", "f8"),
        ("share", "f8"),  # its weight over the largest in its bin
        ("parent", "i4"),
        ("bin", "i4"),  # or NO_BIN
        ("fate", "i4"),  # in the last interval: 1 if it arrived, −1 if it failed, and else 0
    ],
    align=True,
)
NO_BIN = -1  # it leaves no copy

BIN = np.dtype(
    [
        ("log_top", "f8"),  # of the largest weight in it
        ("total", "f8"),  # of the shares
        ("scale", "f8"),  # the copies that are due to a share of 1
        ("mark", "f8"),  # the copies that are due so far, plus one random number
        ("first", "i8"),  # the place of its first copy
    ]
)


class Tally:
    """How a run stands, as a kernel sees the one item of an array of `TALLY`."""

    side: int  # of the arrays, on which the present generation lies
    size: int
    most: int  # the largest size so far
    sent: int  # how many have set out in this interval
    busy: int  # lanes
    pause: float  # the time at which this interval ends
    last_pause: float  # of the last that has ended
    log_arrived: float  # ln of the weight that has reached the event
    log_failed: float


def record_type(declared: type) -> np.dtype:
    fields = declared.__annotations__.items()
    return np.dtype([(name, "f8" if kind is float else "i8") for name, kind in fields])


TALLY = record_type(Tally)


class Clock(NamedTuple):
    row: int
    tick: float  # the time that 1 in that row stands for
    interval: float
    slack: float  # half a time step, so that rounding cannot move a pause
    end: float  # of the run; or +∞
    takes_back: bool  # a step is one jump, which can be undone if it comes after a pause


class Crowd(NamedTuple):
    """All that a kernel needs to walk a population. The SIMD lanes are walkers of the same run."""

    walkers: Walkers
    runs: Runs
    score: int  # the address of its code
    score_constants: np.ndarray
    clock: Clock
    first_size: int
    watched: bool  # then the kernel returns after each interval
    tally: np.ndarray  # [1]
    members: np.ndarray  # [side, walker]
    states: np.ndarray  # [side, walker, row]
    arrivals: np.ndarray  # for a watcher: where each walker was before it was recycled
    bins: np.ndarray
    claims: np.ndarray  # [walker, and one more]: scratch, for resampling
    riders: np.ndarray  # [lane]: the walker in it, or −1
    counted: np.ndarray  # [lane]: its moves that the run's steps already hold
    bounds: np.ndarray  # [low or high, lane]: the times between which nothing happens
    cursor: np.ndarray  # [step of the block × lanes, a bit for each lane that is out of bounds]
    budget: np.ndarray  # [1]: the blocks of steps left before the kernel must return


# With no reference counts, a routine may return a view only if numba pastes it into its caller.
@njit(inline="always")
def present(crowd: Crowd) -> np.ndarray:
    tally = crowd.tally[0]
    return crowd.members[tally.side, : tally.size]


@njit(inline="always")
def state_of(crowd: Crowd, walker: int) -> np.ndarray:
    return crowd.states[crowd.tally[0].side, walker]


@kernel_part
def score_at(crowd: Crowd, state: np.ndarray) -> float:
    call(crowd.score, (state, crowd.score_constants, crowd.walkers.answer))
    return crowd.walkers.answer[0]
