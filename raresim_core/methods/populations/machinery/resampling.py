"""Replace the walkers of each bin by copies of equal weight, which keep the bin's own.

A walker's expected number of copies is in proportion to its weight, so any mean over walkers keeps
its expectation. One random number serves a whole bin (systematic resampling), so that number is
within one of what is expected: a heavy walker splits, and light ones merge.
"""

import math

from ....engine.kernels import kernel_part
from ....engine.streams import uniform
from .crowd import NO_BIN, Crowd, present
from .walking import next_interval


@kernel_part
def log_sum(one: float, other: float) -> float:
    top = max(one, other)
    return top + math.log1p(math.exp(min(one, other) - top)) if top > -math.inf else top


@kernel_part
def weigh_bins(crowd: Crowd) -> None:
    """A bin's weight is then exp(log_top) · total."""
    for one in crowd.bins:
        one.log_top, one.total = -math.inf, 0.0
    for member in present(crowd):
        if member.bin != NO_BIN:
            one = crowd.bins[member.bin]
            one.log_top = max(one.log_top, member.log_weight)
    for member in present(crowd):
        if member.bin != NO_BIN:
            one = crowd.bins[member.bin]
            member.share = math.exp(member.log_weight - one.log_top)
            one.total += member.share


@kernel_part
def resample(crowd: Crowd, copies: int) -> None:
    """After `weigh_bins`: go on with so many walkers in each bin that has any."""
    members, size = present(crowd), 0
    for one in crowd.bins:
        if one.total > 0:
            one.scale, one.mark = copies / one.total, uniform(crowd.walkers.streams, 0)
            one.first = size
            size += copies
    # How many copies a walker gets is hard for a processor to guess. So each claims the next
    # place, and the last to claim it keeps it, with all that follow unclaimed.
    claims = crowd.claims
    for place in range(size):
        claims[place] = 0
    for walker in range(len(members)):
        if members[walker].bin != NO_BIN:
            one = crowd.bins[members[walker].bin]
            taken = int(one.mark)
            claims[one.first + taken if taken < copies else size] = walker
            one.mark += members[walker].share * one.scale
    for one in crowd.bins:
        if one.total > 0:
            log_weight, walker = one.log_top - math.log(one.scale), 0
            for place in range(one.first, one.first + copies):
                walker = max(walker, claims[place])
                _copy(crowd, walker, place, log_weight)
    next_interval(crowd, size)


@kernel_part
def carry_over(crowd: Crowd) -> None:
    """Go on with each walker that has a bin, as it is."""
    members, size = present(crowd), 0
    for walker in range(len(members)):
        if members[walker].bin != NO_BIN:
            _copy(crowd, walker, size, members[walker].log_weight)
            size += 1
    next_interval(crowd, size)


@kernel_part
def _copy(crowd: Crowd, walker: int, place: int, log_weight: float) -> None:
    side = crowd.tally[0].side
    parent, copy = crowd.members[side, walker], crowd.members[1 - side, place]
    copy.time, copy.score, copy.fate = parent.time, parent.score, 0
    copy.parent, copy.log_weight = walker, log_weight
